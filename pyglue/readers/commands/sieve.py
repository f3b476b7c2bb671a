"""Rules out most of a model's guards in a state, without evaluating them.

Most guards are conjunctions with tests of single variables. A table takes a few neighbouring variables, and gives a bit
for each guard: 0 if those values make it false. Very many guards are first divided by their boxes, since a table's
entries grow with its guards.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, reduce
from operator import or_
from typing import Any

from pyglue.logic.expressions import Expression
from pyglue.readers.commands.boxes import best_cut, box_of, conjuncts
from pyglue.readers.commands.system import System

Sifter = Callable[[int], tuple[int, ...]]
"""From a state to the places of the guards that may hold or fail in it, in their order."""

_TABLE_BITS = 14
_MOST_GUARDS = 4096
_MOST_BOUNDS = 128
"""A table tries all the tests of a variable on each of its values, so they must be few."""


class _Table(dict[int, int]):
    """It is filled as its keys are met. A key is `state >> shift & mask`."""

    def __init__(self, shift: int) -> None:
        self.shift, self.mask = shift, 0
        self._fields: list[tuple[int, int, Callable[[int], int]]] = []

    def add(self, shift: int, width: int, ruled_out: Callable[[int], int]) -> None:
        self._fields.append((shift - self.shift, (1 << width) - 1, ruled_out))
        self.mask |= (1 << width) - 1 << shift - self.shift

    def __missing__(self, key: int) -> int:
        self[key] = ~reduce(or_, (ruled_out(key >> shift & mask) for shift, mask, ruled_out in self._fields))
        return self[key]


def sieve(system: System, shifts: Sequence[int], guards: Sequence[Expression]) -> Sifter:
    """Variable v has the bits of a state from `shifts[v]` to `shifts[v + 1]`."""
    boxes = list(map(box_of, guards))

    def divided(members: Sequence[int]) -> Sifter:
        cut = best_cut(boxes, members, 2 if len(members) > _MOST_GUARDS else _MOST_BOUNDS)
        if not cut:
            return _tabulated(system, shifts, guards, members)
        shift, end = shifts[cut.variable : cut.variable + 2]
        mask, last = (1 << end - shift) - 1, cut.value - system.variables[cut.variable].low
        below, above = divided(cut.below), divided(cut.above)

        def one_side(state: int) -> tuple[int, ...]:
            return below(state) if state >> shift & mask <= last else above(state)

        if not cut.across:
            return one_side
        across = divided(cut.across)
        return lambda state: tuple(sorted(one_side(state) + across(state)))

    return divided(range(len(guards)))


def _tabulated(system: System, shifts: Sequence[int], guards: Sequence[Expression], members: Sequence[int]) -> Sifter:
    tests: dict[str, Expression] = {}
    needed_by: dict[str, int] = defaultdict(int)
    possible = (1 << len(members)) - 1
    for place, member in enumerate(members):
        for test in conjuncts(guards[member]):
            if test.value is False:
                possible &= ~(1 << place)
            elif len(test.reads) == 1:
                tests[test.code] = test
                needed_by[test.code] |= 1 << place
    of_variable = defaultdict(list)
    for code, test in tests.items():
        of_variable[min(test.reads)].append((system.compiler.function(test), needed_by[code]))
    tables: list[_Table] = []
    for number, own in sorted(of_variable.items()):
        shift, end = shifts[number : number + 2]
        if not tables or end - tables[-1].shift > _TABLE_BITS:
            tables.append(_Table(shift))
        tables[-1].add(shift, end - shift, _ruling_out(own, system.variables[number].low))
    listed = lru_cache(maxsize=1 << 15)(lambda bits: tuple(members[place] for place in _ones(bits)))
    # This runs for every state, so the loop over the tables is written out.
    names = {f"t{number}": table for number, table in enumerate(tables)}
    lookups = "".join(f" bits &= {name}[s >> {table.shift} & {table.mask:#x}]\n" for name, table in names.items())
    namespace: dict[str, Any] = {**names, "possible": possible, "listed": listed}
    exec(f"def sift(s):\n bits = possible\n{lookups} return listed(bits)", namespace)
    sift: Sifter = namespace.pop("sift")
    return sift


def _ruling_out(tests: Sequence[tuple[Callable[[int], Any], int]], low: int) -> Callable[[int], int]:
    return cache(lambda field: reduce(or_, (bits for holds, bits in tests if not holds(field + low)), 0))


def _ones(bits: int) -> Iterator[int]:
    while bits:
        yield (lowest := bits & -bits).bit_length() - 1
        bits ^= lowest
