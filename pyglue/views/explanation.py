"""What `explain` returns, and the page of what `solve` returns. What draws them is imported only when needed."""

from pyglue.core.arguments import checked
from pyglue.core.mdp import Mdp
from pyglue.search.request import Request
from pyglue.search.results import Result
from pyglue.views.findings import Findings
from pyglue.views.maps.grid import Axes


class Explanation(Findings):
    """A part is None if it does not apply, or if the time limit came first."""

    @checked
    def html(self, map: Axes = None) -> str:
        """One self-contained page. `map` names the two variables of its map."""
        from pyglue.views.pages import explanation_page

        return explanation_page(self, map)


def page_of(mdp: Mdp, request: Request, result: Result, axes: Axes) -> str:
    from pyglue.views.pages import result_page

    return result_page(mdp, request, result, axes)
