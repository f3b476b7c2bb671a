"""Searching one cube in time slices, without forgetting anything between them."""

from collections.abc import Callable
from math import inf

from pyglue.questions.parallel.cubes import Cube
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import Budget
from pyglue.search.restriction import Restriction
from pyglue.search.run import Run, Solutions
from pyglue.search.search import Search

_UNRESUMABLE_PHASES = ("bounds", "steering", "programs")


class Slice(Budget):
    """A budget that lets work finish which would otherwise have to start again, or be left undecided."""

    def __init__(self, seconds: float, progress: Progress, cancelled: Callable[[], bool] = lambda: False) -> None:
        super().__init__(Budget.of(seconds).end)
        self._statistics, self._cancelled = progress.statistics, cancelled

    @property
    def remaining(self) -> float:
        if self._cancelled():
            return 0
        return inf if self._statistics.phase in _UNRESUMABLE_PHASES else super().remaining


class CubeRun(Run):
    """Each iteration goes on where the budget ended the one before, with all nogoods learnt so far."""

    def __init__(self, search: Search, cube: Cube) -> None:
        super().__init__(search, cube.restriction)
        # The coordinator has steered in the whole space, and doing so in each cube costs more than it finds.
        self.steers = False
        for support in cube.found:
            search.tableau.forbid([self.switch, *search.tableau.having(support)])

    def __iter__(self) -> Solutions:
        return self.resume()

    @property
    def is_finished(self) -> bool:
        """Whether nothing is left to try, though something may be undecided."""
        return self._exhausted

    def narrow(self, restriction: Restriction) -> None:
        """What was learnt about a cube holds for each part of it."""
        if restriction != self.restriction:
            self.restriction = restriction
            restriction.impose(self.search.tableau, self.switch)
