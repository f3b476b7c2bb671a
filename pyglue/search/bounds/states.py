"""The states of the automaton of some path formulas."""

from dataclasses import dataclass

from pyglue.logic.progression import FAILED, MET, Residual


@dataclass(frozen=True)
class AutomatonState:
    """What the automaton knows while it reads one state of the model."""

    literals: frozenset[int]
    """The propositions, and the nested P-formulas answered so far."""
    after: tuple[Residual, ...]
    """The residual of each path formula: what must hold from the next state on, or from this one while it `asks`."""
    asks: int = 0
    """The nested P-formula, or the coin of a discount, whose truth the automaton needs next. It is 0 if none."""
    monitors: tuple[tuple[Residual, ...], ...] = ()
    alarms: tuple[frozenset[int], ...] = ()
    """For each path formula, the monitors that have just been decided and restarted. See monitors.py."""

    @property
    def final(self) -> bool:
        return not self.asks and all(residual in (MET, FAILED) for residual in self.after)


class TooLargeError(Exception):
    """An automaton or a product exceeds its size limit. The search then goes on without it."""
