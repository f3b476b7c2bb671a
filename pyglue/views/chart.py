"""The axes and points of a trade-off chart."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

from pyglue.core.arrays import nearest_float
from pyglue.core.numbers import Algebraic, Enclosure
from pyglue.questions.tradeoff import TradeoffPoint

LEFT, RIGHT, TOP, BOTTOM = 76, 620, 24, 400
_LARGEST = 1e300
"""Greater values are not drawn, so that the ends of an axis can be rounded outwards without overflow."""


@dataclass(frozen=True)
class Dot:
    number: int
    x: float
    y: float
    optimal: bool


@dataclass(frozen=True)
class Chart:
    dots: list[Dot]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    frame: tuple[int, int, int, int] = LEFT, RIGHT, TOP, BOTTOM


def chart_of(points: Sequence[TradeoffPoint]) -> Chart | None:
    """Points with an infinite or enormous value are left out; None if that leaves none."""
    values = {
        number: [nearest_float(v.lower if isinstance(v, Algebraic | Enclosure) else v) for v in point.values]
        for number, point in enumerate(points, 1)
    }
    if not (finite := {number: pair for number, pair in values.items() if max(map(abs, pair)) < _LARGEST}):
        return None
    across = _Axis([x for x, _ in finite.values()], LEFT, RIGHT)
    up = _Axis([y for _, y in finite.values()], BOTTOM, TOP)
    dots = [Dot(n, across.place(x), up.place(y), points[n - 1].optimal) for n, (x, y) in finite.items()]
    return Chart(dots, across.ticks, up.ticks)


class _Axis:
    def __init__(self, values: Sequence[float], start: float, end: float) -> None:
        least = max((max(values) - min(values) or abs(values[0]) or 1) / 6, 1 / _LARGEST)
        step = next(s for factor in (1, 2, 5, 10) if (s := factor * 10.0 ** floor(log10(least))) >= least)
        first = floor(min(values) / step)
        last = max(ceil(max(values) / step), first + 1)
        self._low, self._start, self._scale = first * step, start, (end - start) / ((last - first) * step)
        self.ticks = [(self.place(k * step), f"{k * step:.8g}") for k in range(first, last + 1)]

    def place(self, value: float) -> float:
        return round(self._start + (value - self._low) * self._scale, 1)
