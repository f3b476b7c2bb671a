"""What an explanation adds to a map, by the numbers of modes, states and choices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyglue.core.policy import Policy, PolicyState
from pyglue.questions.explanation.findings import Claims, Conflict, Use, Why

_MOST_USES = 5000


@dataclass(frozen=True)
class Remarks:
    necessary: Sequence[tuple[PolicyState, int]]
    """Each entry ends with the number that the model gives the choice."""
    forbidden: Sequence[tuple[PolicyState, int]]
    asked: Sequence[PolicyState]
    failing: Sequence[PolicyState]
    """A failing run. Its last state is paired with the mode of the step before."""
    breaches: Sequence[int]
    """The states that break a nested bound, where there is no policy."""

    @classmethod
    def of(cls, policy: Policy, claims: Claims | None, why: Sequence[Why], conflict: Conflict | None) -> "Remarks":
        mdp = policy.mdp
        modes = {name: number for number, name in enumerate(policy.memory.modes if policy.memory else [None])}

        def place(state: str, mode: str | None) -> PolicyState:
            return modes[mode], mdp.state_number(state)

        def choices(uses: Sequence[Use]) -> Iterator[tuple[PolicyState, int]]:
            """An action that comes with a next mode has no direction of its own, and is left out."""
            for use in (use for use in uses[:_MOST_USES] if use.mode in modes):
                at = place(use.state, use.mode)
                own = range(*mdp.transitions.first_choice[at[1] : at[1] + 2])
                yield from ((at, choice) for choice in own if mdp.transitions.actions[choice] == use.action)

        run = next((run for one in why for run in one.runs if run.steps), None)
        steps = [*(step[:2] for step in run.steps), (run.end, run.steps[-1].mode)] if run else []
        asked = [place(one.state, one.mode) for one in why]
        thresholds = conflict.thresholds if conflict else ()
        breaches = [mdp.state_number(one.state) for bound in thresholds for one in bound.states]
        necessary, forbidden = (
            (list(choices(claims.necessary)), list(choices(claims.forbidden))) if claims else ([], [])
        )
        return cls(necessary, forbidden, asked, [place(*step) for step in steps], breaches)
