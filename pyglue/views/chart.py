"""The axes and points of a chart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

from pyglue.core.arrays import nearest_float
from pyglue.core.numbers import Algebraic, Enclosure, Value
from pyglue.questions.tradeoff import TradeoffPoint

LEFT, RIGHT, TOP, BOTTOM = 76, 620, 24, 400
_LARGEST = 1e300
"""Greater values are not drawn, so that the ends of an axis can be rounded outwards without overflow."""


@dataclass(frozen=True)
class Sample:
    x: float
    y: Value | Enclosure | None
    """None where there is no policy."""
    is_proved: bool = True
    bound: Value | None = None
    number: int | None = None


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    is_proved: bool
    bound: float | None
    number: int | None


@dataclass(frozen=True)
class Line:
    name: str
    dots: list[Dot]
    crosses: list[float]
    """The places along the axis where there is no policy."""


@dataclass(frozen=True)
class Chart:
    lines: list[Line]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    is_whole: bool
    """Whether no point is left out for an infinite or enormous value."""
    frame: tuple[int, int, int, int] = LEFT, RIGHT, TOP, BOTTOM

    @property
    def dots(self) -> list[Dot]:
        return [dot for line in self.lines for dot in line.dots]


def as_float(value: Value | Enclosure) -> float:
    return nearest_float(value.lower if isinstance(value, Algebraic | Enclosure) else value)


def chart_of(points: Sequence[TradeoffPoint]) -> Chart | None:
    samples = [Sample(as_float(p.values[0]), p.values[1], p.optimal, number=n) for n, p in enumerate(points, 1)]
    return chart_of_lines({"": samples})


def chart_of_lines(lines: Mapping[str, Sequence[Sample]], answers: tuple[str, str] | None = None) -> Chart | None:
    """None if there is no point to draw. `answers` are the names of the heights 0 and 1, if there are no others."""
    given = [sample for line in lines.values() for sample in line]
    drawn = list(filter(_is_drawn, given))
    if not (heights := [as_float(y) for one in drawn for y in (one.y, one.bound) if y is not None and _fits(y)]):
        return None
    across = _Axis([one.x for one in drawn], LEFT, RIGHT)
    up = _Axis([-0.4, 1.4] if answers else heights, BOTTOM, TOP)

    def line(name: str, samples: Sequence[Sample]) -> Line:
        dots, crosses = [], []
        for one in filter(_is_drawn, samples):
            if one.y is None:
                crosses.append(across.place(one.x))
            else:
                bound = up.place(as_float(one.bound)) if one.bound is not None and _fits(one.bound) else None
                dots.append(Dot(across.place(one.x), up.place(as_float(one.y)), one.is_proved, bound, one.number))
        return Line(name, dots, crosses)

    y_ticks = [(up.place(height), name) for height, name in enumerate(answers)] if answers else up.ticks
    return Chart([line(*item) for item in lines.items()], across.ticks, y_ticks, len(drawn) == len(given))


def _is_drawn(sample: Sample) -> bool:
    return _fits(sample.x) and (sample.y is None or _fits(sample.y))


def _fits(value: Value | Enclosure) -> bool:
    return abs(as_float(value)) < _LARGEST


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
