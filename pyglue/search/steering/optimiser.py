"""The best policy that prices find for a disjunct: an ascent, and then the steps that finish its policy."""

from collections.abc import Iterator
from math import inf

from pyglue.core.arrays import Floats, Indices
from pyglue.runtime.work import Budget
from pyglue.search.steering import tuning
from pyglue.search.steering.ascent import Ascent
from pyglue.search.steering.finishing import Candidate, Finisher
from pyglue.search.steering.lagrangian import Lagrangian


class Optimiser:
    def __init__(self, lagrangian: Lagrangian, twins: Indices, budget: Budget, *, deterministic: bool) -> None:
        """Moves with the same number in `twins` keep the same probability."""
        self._lagrangian, self._twins, self._budget, self._deterministic = lagrangian, twins, budget, deterministic
        self._finisher = Finisher(lagrangian, twins, budget)
        self._best: Candidate | None = None
        self.latest: Candidate | None = None
        """Where the ascent has stopped, whether that is feasible or not."""

    def candidates(self, start: Floats, seconds: float, enough: float = inf) -> Iterator[Candidate]:
        """Policies that keep all promises in floats, the plainest first. The ascent takes about so many seconds.

        It ends early at a policy whose value for the goal is `enough`, and any more than that is spent on plainness.
        """
        ascent, finisher = Ascent(self._lagrangian, self._twins, start), self._finisher
        for margin in tuning.FIRST_MARGINS:
            if self._ascend(ascent, seconds, margin, enough):
                break
        if not (best := self._best):
            return
        if not self._deterministic:
            simpler = finisher.simplified(best, _least_value(best, enough))
            if rounded := finisher.rounded(simpler, _least_value(simpler, enough)):
                yield rounded
        yield best

    def _ascend(self, ascent: Ascent, seconds: float, margin: float, enough: float) -> bool:
        """Whether it has given a feasible policy that is worth keeping. One from its early rounds may be poor."""
        finisher, is_feasible, closest = self._finisher, False, None
        seconds = max(min(seconds, self._budget.remaining / 2), tuning.LEAST_SECONDS_OF_ASCENT)
        for number in ascent.rounds(seconds, margin, self._budget, sharpening=self._deterministic):
            self.latest = trial = finisher.judged(self._lagrangian.weights)
            if self._deterministic:
                trial = finisher.judged(ascent.decided(trial.weights, moves_too=True))
            elif trial.excess and trial.value >= enough and (number + 1) % tuning.ROUNDS_BETWEEN_FINISHES == 0:
                trial = self._finished(ascent, trial) or trial
            if (is_feasible := self._keeps(trial)) and trial.value >= enough:
                return True
            closest = trial if trial.excess and (not closest or trial.excess < closest.excess) else closest
        if self._deterministic:
            return self._best is not None
        # The last policy may break too many promises for the LP to mend, so the one that broke them least is tried too.
        ends = [self.latest] if closest is self.latest else [self.latest, closest]
        return is_feasible or any(self._keeps(self._finished(ascent, end)) for end in ends if end)

    def _keeps(self, trial: Candidate | None) -> bool:
        """Whether it keeps all promises. The best policy that does is remembered."""
        if not trial or trial.excess:
            return False
        self._best = trial if not self._best or trial.value > self._best.value else self._best
        return True

    def _finished(self, ascent: Ascent, near: Candidate) -> Candidate | None:
        return self._finisher.feasible(self._finisher.judged(ascent.decided(near.weights, moves_too=False)))


def _least_value(candidate: Candidate, enough: float) -> float:
    """What a plainer policy in place of the candidate must still achieve."""
    return enough if candidate.value >= enough else candidate.value - tuning.PRICE_OF_PLAINNESS * abs(candidate.value)
