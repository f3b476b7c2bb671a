"""What `explain` returns."""

from pyglue.core.arguments import checked
from pyglue.errors import with_keywords
from pyglue.views.findings import Findings
from pyglue.views.maps.grid import Axes
from pyglue.views.wording import problem_sections, sections_text

_ROWS = 40  # A printed table has at most this many rows.


class Explanation(Findings):
    """A part is None if it does not apply, or if the time limit came first."""

    def __str__(self) -> str:
        """The summary and, if there is no policy, the conflict and its repairs."""
        if not self.conflict:
            return repr(self)
        return f"{self!r}\n{with_keywords(sections_text(problem_sections(self), _ROWS))}"

    @checked
    def html(self, map: Axes = None) -> str:
        """One self-contained page. `map` names the two variables of its map."""
        from pyglue.views.pages import explanation_page

        return explanation_page(self, map)
