"""The parts of a model that are worth showing: all of a small one, or the likeliest states."""

from itertools import islice

from pyglue.core.policy import Policy, PolicyState
from pyglue.questions.explanation.paths import likeliest_paths

_MOST_ARROWS_OF_A_WHOLE_MODEL = 40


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


def whole_model(policy: Policy) -> list[PolicyState] | None:
    """Every state that any policy reaches, the initial one first; None if they are too many to draw."""
    states, arrows = [(policy.start_mode, policy.mdp.initial)], 0
    for mode, state in states:
        for _, successors in policy.mdp.choices[state]:
            if (arrows := arrows + len(successors)) > _MOST_ARROWS_OF_A_WHOLE_MODEL:
                return None
            ahead = [(after, target) for after in policy.next_modes(mode, state) for target, _ in successors]
            states += [pair for pair in ahead if pair not in states]
    return states
