"""The part of a model that is worth drawing."""

from dataclasses import dataclass
from itertools import islice

from pyglue.core.policy import Policy, PolicyState
from pyglue.questions.explanation.paths import likeliest_paths

_MOST_STATES, _MOST_ARROWS = 24, 120
_MOST_ARROWS_OF_A_WHOLE_MODEL = 40


@dataclass(frozen=True)
class Excerpt:
    states: list[PolicyState]
    """The initial state comes first."""
    whole: bool
    """Whether it has every state that any policy reaches, so that the unused actions can be drawn too."""
    complete: bool
    """Whether it has every state that this policy reaches."""


def excerpt_of(policy: Policy) -> Excerpt:
    if (everything := _everything(policy)) is not None:
        return Excerpt(everything, whole=True, complete=True)
    likeliest = likeliest_states(policy, _MOST_STATES + 1)
    shown, steps = likeliest[:_MOST_STATES], {state: steps_from(policy, state) for state in likeliest}
    while sum(target in steps[source] for source in shown for target in shown) > _MOST_ARROWS:
        shown.pop()
    return Excerpt(shown, whole=False, complete=shown == likeliest)


def steps_from(policy: Policy, source: PolicyState) -> dict[PolicyState, float]:
    steps: dict[PolicyState, float] = {}
    for (place, mode), share in policy.outcomes(*source).items():
        for state, probability in policy.mdp.choices[source[1]][place].successors:
            steps[mode, state] = steps.get((mode, state), 0) + float(share) * float(probability)
    return steps


def likeliest_states(policy: Policy, most: int) -> list[PolicyState]:
    """Orders states by the probability of the likeliest path to them, so each is a successor of an earlier one."""

    def edges(state: PolicyState) -> list[tuple[int, PolicyState, float]]:
        return [(edge, *step) for edge, step in enumerate(sorted(steps_from(policy, state).items()))]

    return [path.end for path in islice(likeliest_paths([(policy.start_mode, policy.mdp.initial)], edges), most)]


def _everything(policy: Policy) -> list[PolicyState] | None:
    states, arrows = [(policy.start_mode, policy.mdp.initial)], 0
    for mode, state in states:
        for _, successors in policy.mdp.choices[state]:
            if (arrows := arrows + len(successors)) > _MOST_ARROWS_OF_A_WHOLE_MODEL:
                return None
            ahead = [(after, target) for after in policy.next_modes(mode, state) for target, _ in successors]
            states += [pair for pair in ahead if pair not in states]
    return states
