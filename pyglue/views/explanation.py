"""What `explain` returns."""

from pyglue.core.arguments import checked
from pyglue.views.findings import Findings
from pyglue.views.maps.grid import Axes


class Explanation(Findings):
    """A part is None if it does not apply, or if the time limit came first."""

    @checked
    def html(self, map: Axes = None) -> str:
        """One self-contained page. `map` names the two variables of its map."""
        from pyglue.views.pages import explanation_page

        return explanation_page(self, map)
