"""The good prefixes of a co-safe formula, by derivatives of the formula as written."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product

from pyglue.logic import formulas as f
from pyglue.logic.formulas import Formula, is_classical

Obligation = tuple[Formula, bool]
"""A formula, and whether it has to hold or to fail."""
Residual = frozenset[frozenset[Obligation]]
"""What is left of a formula after a prefix. The run has to meet all obligations of one of these sets."""
DONE: Residual = frozenset([frozenset()])
LOST: Residual = frozenset()
Truth = Callable[[Formula], bool]
_Counted = f.Eventually | f.Always | f.Until | f.WeakUntil | f.Release
_STEP_TAKEN = f.Atom("the step of an X is taken", quoted=False)
"""True in a state that the run has really entered, and false when looking ahead, so no X is met before its step."""


class _UnknownError(Exception):
    """A valuation lacks the condition that is its argument."""


class Prefixes:
    """Conditions are independent, unless their fingerprints say that they are equal, opposite or constant."""

    def __init__(self, fingerprint: Callable[[Formula], bytes]) -> None:
        self._fingerprint = fingerprint
        self._is_sure = {DONE: True, LOST: False}

    def after(self, residual: Residual, truth: Truth) -> Residual:
        """The residual after one more state. It is DONE as soon as the prefix is good."""
        residual = _derivative(residual, lambda condition: condition is _STEP_TAKEN or truth(condition))
        path = {} if residual in self._is_sure else {residual: self._derivatives(residual)}
        while path:
            following = next(path[next(reversed(path))], None)
            if following is None:
                self._is_sure[path.popitem()[0]] = True
            elif following in path or not self._is_sure.get(following, True):
                self._is_sure |= dict.fromkeys(path, False)
                path.clear()
            elif following not in self._is_sure:
                path[following] = self._derivatives(following)
        return DONE if self._is_sure[residual] else residual

    def _derivatives(self, residual: Residual) -> Iterator[Residual]:
        waiting = [self._given(f.TRUE, True)]
        while waiting:
            known = waiting.pop()
            try:
                yield _derivative(residual, self._truth(known))
            except _UnknownError as unknown:
                waiting += (known | self._given(unknown.args[0], true) for true in (True, False))

    def _given(self, condition: Formula, true: bool) -> dict[bytes, bool]:
        return {self._fingerprint(condition): true, self._fingerprint(f.Not(condition)): not true}

    def _truth(self, known: Mapping[bytes, bool]) -> Truth:
        def truth(condition: Formula) -> bool:
            if condition is _STEP_TAKEN:
                return False
            if (true := known.get(self._fingerprint(condition))) is None:
                raise _UnknownError(condition)
            return true

        return truth


def residual_of(formula: Formula, holds: bool = True) -> Residual:
    return frozenset([frozenset([(formula, holds)])])


def conditions(formula: Formula) -> list[Formula]:
    """The maximal classical parts."""
    return [formula] if is_classical(formula) else [one for part in f.children(formula) for one in conditions(part)]


def _derivative(residual: Residual, truth: Truth) -> Residual:
    return _any(_all(_step(formula, holds, truth) for formula, holds in obligations) for obligations in residual)


def _step(formula: Formula, holds: bool, truth: Truth) -> Residual:
    if is_classical(formula):
        return DONE if truth(formula) == holds else LOST
    both, either = (_all, _any) if holds else (_any, _all)

    def now(part: Formula, true: bool = True) -> Residual:
        return _step(part, holds == true, truth)

    def later(counted: _Counted, at_the_end: bool) -> Residual:
        if counted.steps == 0:
            return DONE if at_the_end == holds else LOST
        return residual_of(replace(counted, steps=counted.steps and counted.steps - 1), holds)

    match formula:
        case f.Not(operand):
            return now(operand, False)
        case f.And(operands) | f.Or(operands):
            parts = [
                type(formula)(tuple(filter(is_classical, operands))),
                *(o for o in operands if not is_classical(o)),
            ]
            return (both if isinstance(formula, f.And) else either)(map(now, parts))
        case f.Implies(left, right):
            return either([now(left, False), now(right)])
        case f.Iff(left, right):
            return either(both([now(left, true), now(right, true)]) for true in (True, False))
        case f.Next(operand, steps):
            return _all(
                [residual_of(_STEP_TAKEN), residual_of(operand if steps == 1 else f.Next(operand, steps - 1), holds)]
            )
        case f.Eventually(operand):
            return either([now(operand), later(formula, False)])
        case f.Always(operand):
            return both([now(operand), later(formula, True)])
        case f.Until(left, right) | f.WeakUntil(left, right):
            return either([now(right), both([now(left), later(formula, isinstance(formula, f.WeakUntil))])])
        case f.Release(left, right):
            return both([now(right), either([now(left), later(formula, True)])])
    raise TypeError(f"not a co-safe formula: {formula!r}")


def _all(parts: Iterable[Residual]) -> Residual:
    result = DONE
    for part in parts:
        sets = (a | b for a, b in product(result, part))
        result = _any(frozenset([frozenset(d for d in s if not any(_is_harder(e, d) for e in s))]) for s in sets)
    return result


def _any(parts: Iterable[Residual]) -> Residual:
    sets = {obligations for part in parts for obligations in part}

    def implies(harder: frozenset[Obligation], easier: frozenset[Obligation]) -> bool:
        return all(
            obligation in harder or any(_is_harder(other, obligation) for other in harder) for obligation in easier
        )

    return frozenset(one for one in sets if not any(other != one and implies(one, other) for other in sets))


def _is_harder(obligation: Obligation, other: Obligation) -> bool:
    """Whether the two differ just in their step bounds, and the first asks for more."""
    (a, holds), (b, same) = obligation, other
    if holds != same or not isinstance(a, _Counted) or not isinstance(b, _Counted):
        return False
    if a.steps is None or b.steps is None or a.steps == b.steps or replace(a, steps=b.steps) != b:
        return False
    return (a.steps < b.steps) == (isinstance(a, f.Eventually | f.Until) == holds)
