"""`--tree`: a winner with a small decision tree, in place of the first that was found."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyglue.core.arrays import Floats, marks
from pyglue.core.chain import Chain
from pyglue.core.policy import Policy
from pyglue.core.space import PolicySpace
from pyglue.core.tree import Decision, Tree, TreePolicy, decisions_of, tree_of
from pyglue.errors import LimitError
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.request import Request
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution
from pyglue.search.steering.estimate import Estimator
from pyglue.search.steering.proposals import Proposal
from pyglue.search.steering.shrinking import Shrinking
from pyglue.search.steering.sketches import Sketch
from pyglue.search.timing import steps_taken

_MOST_LEAVES_SOUGHT = 128
_SECONDS_FOR_ANOTHER_WINNER = 5


def with_own_tree(policy: Policy) -> TreePolicy:
    return _with_tree(policy, tree_of(policy))


def _with_tree(policy: Policy, tree: Tree[Decision] | None) -> TreePolicy:
    return TreePolicy(policy.mdp, policy.memory, policy.choices, policy.draws, tree)


def smaller_winner(
    policy: TreePolicy, cost: Sequence[int], request: Request, progress: Progress, *, anew: bool = False
) -> tuple[Solution, TreePolicy] | None:
    """Finds a winner with the same memory, no greater cost and fewer leaves, or returns None.

    With `anew`, trees are also fitted to a second winner, because an optimal policy has no slack to give up.
    """
    most = min(policy.tree.leaves - 1, _MOST_LEAVES_SOUGHT) if policy.tree else _MOST_LEAVES_SOUGHT
    if most < 1:
        return None
    options = replace(request.options, any_memory=False)
    draws = {pair: policy.next_modes(*pair) for pair in policy.draws}
    with suppress(LimitError, TooLargeError):
        space = PolicySpace.with_memory(policy.mdp, policy.memory, options.limits, draws)
        with Search(space, request.formula, options, progress) as search:
            best = _shrunk(search, policy, cost, most)
            if anew and (most := best[1].tree.leaves - 1 if best and best[1].tree else most):
                budget = Budget.of(_SECONDS_FOR_ANOTHER_WINNER + 3 * progress.seconds_of_setup, exhaustive=False)
                if isinstance(other := Run(search, budget=budget, prompt=True).first(), Solution):
                    tree = tree_of(other.policy, most)
                    best = (other, _with_tree(other.policy, tree)) if tree else best
                    best = _shrunk(search, other.policy, cost, tree.leaves - 1 if tree else most) or best
            if best:
                steps_taken(search, best[0])
            return best
    return None


def _shrunk(search: Search, policy: Policy, cost: Sequence[int], most: int) -> tuple[Solution, TreePolicy] | None:
    if most < 1:
        return None
    space, progress, winner = search.space, search.progress, _weights(search.space, policy)
    root = search.root_bounds()
    if not root.disjuncts:
        return None
    disjunct = max(root.disjuncts, key=lambda one: Estimator(root.products, one.objectives)(winner).score)
    offers: list[tuple[Sketch, Proposal]] = []
    run = Run(search, wants_one=True)
    run.exhaustive.limit_cost(cost)

    def accepts(sketch: Sketch, proposal: Proposal) -> bool:
        """Only clingo knows the user's rules. Without any, the floats are seldom wrong, and the checks can wait."""
        offers.append((sketch, proposal))
        return not search.rules or bool(run.confirmed([proposal]))

    with progress.phase("steering"):
        shrinking = Shrinking(root, disjunct, winner, _mixtures(policy), UNLIMITED)
        shrinking.offer(most, accepts)
    for sketch, proposal in reversed(offers):
        if solution := run.confirmed([proposal]):
            listed = marks(space.moves.owner[solution.used], len(space))
            grown = None if solution.policy.draws else shrinking.tree(sketch, listed)
            # The exact step may have moved a probability, and then the grown tree is not this policy's.
            if grown and not (
                np.allclose(solution.weights, proposal.policy * listed[space.moves.owner], rtol=0, atol=1e-12)
                and {frozenset(one) for one in _mixtures(solution.policy)} <= set(map(frozenset, grown.nodes))
            ):
                grown = None
            if tree := tree_of(solution.policy, grown.leaves - (not grown.fallback) if grown else most) or grown:
                return solution, _with_tree(solution.policy, tree)
    return None


def _mixtures(policy: Policy) -> list[Decision]:
    counts = Counter(decisions_of(policy)[2])
    return [one for one, _ in counts.most_common() if len(one) > 1 and one[0].next_mode is None]


def _weights(space: PolicySpace, policy: Policy) -> Floats:
    """The probability of each move under the completed policy. The space must have the policy's memory."""
    chain = Chain(policy, (space.modes, space.states))
    owner, model = np.arange(chain.size).repeat(np.diff(chain.first_action)), space.mdp.transitions
    kept = np.flatnonzero(owner < len(space))
    q, places = owner[kept], chain.choices[kept] - model.first_choice[chain.states[owner[kept]]]
    for pair in policy.draws.keys() & space.numbers.keys() if policy.draws else ():
        own = q == space.numbers[pair]
        places[own] += np.searchsorted(policy.next_modes(*pair), chain.next_modes[kept][own]) * model.counts[pair[1]]
    weights = np.zeros(len(space.choices))
    weights[space.moves.first_choice[q] + places] = chain.shares.floats[kept]
    return weights
