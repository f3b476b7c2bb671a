"""A whole question to the synthesiser, in a form that can be sent to another process."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, get_args

from pyglue.core.numbers import Algebraic, Enclosure, Value
from pyglue.core.policy import Policy
from pyglue.errors import InputError
from pyglue.logic.formulas import TRUE, Comparison, Formula, Probability, Query, Reward, RewardQuery
from pyglue.logic.reward_kinds import infinite
from pyglue.tableau.options import Options

DEFAULT_GAP = Fraction(1, 10**6)
Selection = Literal["any", "minimal", "permissive", "diverse"]
Calculus = Literal["graph", "published"]


@dataclass(frozen=True)
class Goal:
    query: Query
    maximise: bool

    def __str__(self) -> str:
        return f"{'max' if self.maximise else 'min'} {self.query}"

    @property
    def watched(self) -> Probability | Reward:
        """The objective as a bound. Its threshold means nothing."""
        return self.query.bounded(Comparison.GE if self.maximise else Comparison.LE, Fraction(1, 2))


def no_better(goal: Goal, value: Value | Enclosure) -> Fraction | float:
    """The value itself or, if it is irrational or enclosed, the worse end of its interval."""
    return (value.lower if goal.maximise else value.upper) if isinstance(value, Algebraic | Enclosure) else value


def at_least_as_good(goal: Goal, value: Value | Enclosure) -> Formula:
    """The tightest bound on the goal that a policy with this value meets. For an irrational value it is looser."""
    value = no_better(goal, value)
    if isinstance(value, float):
        assert isinstance(goal.query, RewardQuery)
        return infinite(goal.query, 1 if value > 0 else -1) if goal.maximise == (value > 0) else TRUE
    return goal.query.bounded(Comparison.GE if goal.maximise else Comparison.LE, value)


@dataclass(frozen=True, kw_only=True)
class Request:
    formula: Formula
    options: Options = field(default_factory=Options)
    count: int = 1
    """How many policies are wanted; 0 for all."""
    selection: Selection = "any"
    goal: Goal | None = None
    gap: Fraction | None = None
    """The allowed distance from the optimum. By default it is 0 for deterministic policies and 1e-6 for others."""
    within: Fraction | None = None
    """With a goal, further policies may be worse than the best one by this share of its value."""
    most_modes: int | None = None
    """If this is given, the search also finds a memory, with at most this many modes."""
    tree: bool = False
    """Whether to prefer a policy with a small decision tree, even if it meets the thresholds by less."""
    calculus: Calculus = "graph"
    workers: int = 1
    scheduler: str | None = None
    known: Sequence[Policy] = ()
    """Policies of this model that are worth trying first, such as the winners of a similar formula."""

    @property
    def is_parallel(self) -> bool:
        return self.workers > 1 or self.scheduler is not None

    def __post_init__(self) -> None:
        uses = {
            "--maximize or --minimize": self.goal is not None,
            "--select": self.selection != "any" and self.within is None,
            "-j or --scheduler": self.is_parallel,
            "--calculus published": self.calculus == "published",
        }
        if self.calculus == "published":
            uses["--memory auto"] = self.options.any_memory
            uses |= {"--with": bool(self.options.rules), "--memory find:K": self.most_modes is not None}
        chosen = [name for name, used in uses.items() if used]
        nearby = "or give --select diverse with --within 0.05 for policies near the best"
        bounding = f"; bound the query in -f instead, {nearby}" if self.goal else ""
        problems = {
            "--within needs an objective and a number of policies, as in --minimize ... -n 3 --select diverse": (
                self.within is not None and (self.goal is None or self.count < 2 or self.selection != "diverse")
            ),
            "--within is a share of the best value, as in 0.05": self.within is not None and self.within < 0,
            "--within cannot be combined with --memory find:K": self.within is not None and bool(self.most_modes),
            " cannot be combined with ".join(chosen[:2]) + bounding: len(chosen) > 1,
            "an optimum is one policy, so -n does not apply; bound the query in -f to list more, " + nearby: (
                self.goal is not None and self.count != 1 and self.within is None
            ),
            "--select diverse needs the number of policies, as in -n 5": self.selection == "diverse" and self.count < 1,
            "--memory auto rests on the numeric code, so it cannot be combined with --no-prune": (
                self.options.any_memory and not self.options.prune
            ),
            "give either memory='auto' or find_memory": self.options.any_memory and self.most_modes is not None,
            "--tree gives one policy, so -n and --select do not apply": (
                self.tree and (self.count != 1 or self.selection != "any")
            ),
            "--tree rests on the numeric code, so it cannot be combined with --no-prune or --calculus published": (
                self.tree and (not self.options.prune or self.calculus == "published")
            ),
            "-n must not be negative": self.count < 0,
            "--gap must not be negative": self.gap is not None and self.gap < 0,
            "--scheduler needs an address, as in tcp://HOST:8786": self.scheduler == "",
            "-j must be at least 1": self.workers < 1,
            "--memory find:K needs a K of at least 1": self.most_modes is not None and self.most_modes < 1,
            f"there is no selection {self.selection!r}": self.selection not in get_args(Selection),
            f"there is no calculus {self.calculus!r}": self.calculus not in get_args(Calculus),
        }
        for message, applies in problems.items():
            if applies:
                raise InputError(message)
