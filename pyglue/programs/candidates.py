"""Turns approximate points into exactly verified ones."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from pyglue.programs.evaluation import violated
from pyglue.programs.program import Program
from pyglue.programs.rounding import Hint, Point, is_usable, roundings

if TYPE_CHECKING:
    from pyglue.programs.floating import FloatProgram

_SCREENED_NODES = 60
"""From this size on, floating point sorts out hopeless points before they are evaluated exactly."""
_SCREEN_TOLERANCE = 1e-9


class Candidates:
    """Tries points on one program, none of them twice."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._tried: set[Point] = set()
        self._screen: FloatProgram | None = None
        if len(program.equations) >= _SCREENED_NODES:
            from pyglue.programs import floating

            self._screen = floating.FloatProgram(program)

    def near(self, hints: Iterable[Hint]) -> Point | None:
        """The plainest solution among the roundings of the first hint that has one."""
        usable = (hint for hint in hints if is_usable(self._program, hint))
        return self.among(point for hint in usable for point in roundings(self._program, hint))

    def among(self, points: Iterable[Point]) -> Point | None:
        for point in points:
            if point not in self._tried:
                self._tried.add(point)
                if self._is_promising(point) and not violated(self._program, point):
                    return point
        return None

    def _is_promising(self, point: Point) -> bool:
        try:
            return self._screen is None or bool((self._screen.slacks(point) > -_SCREEN_TOLERANCE).all())
        except FloatingPointError:
            return True
