"""The nodes of a chain at which the formula is decided, so that the rest of a run no longer matters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from pyglue.core.arrays import Indices, Mask, entries, indices, marks
from pyglue.core.chain import Chain
from pyglue.errors import LimitError
from pyglue.logic.closure import TRUE, Closure
from pyglue.logic.formulas import Formula, ProbabilityQuery, Query, is_classical, path_of
from pyglue.logic.progression import FAILED, MET, Progression, Residual, UnansweredError
from pyglue.logic.reward_kinds import kind_of

_MOST_SPLITS, _MOST_PAIRS = 200_000, 200_000_000  # These limit the case splits, and the pairs of a residual and a node.


def path_judged(query: Query) -> Formula | None:
    """The path formula of a probability, or the one that ends the accumulation of a reward."""
    if isinstance(query, ProbabilityQuery):
        return query.path
    return path_of(query.goal) if kind_of(query.goal).has_goal else None


def decided_nodes(chain: Chain, queries: Sequence[Query]) -> Mask:
    """Marks the nodes at which every run from node 0 has decided all queries. If that is too hard, it marks none."""
    paths = {path_judged(query) for query in queries}
    is_over = np.full(chain.size, bool(paths) and None not in paths)
    try:
        for path in paths:
            if path is not None and is_over.any():
                is_over &= ~_Walk(chain).open_nodes(path)
    except LimitError:
        is_over[:] = False
    return is_over


class _Walk:
    """Follows the residuals along the chain. It tries both truths of a nested bound, as those depend on the policy."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._closure, self._splits = chain, Closure(chain.policy.mdp.costs), 0
        self._progression, self._truths = Progression(self._closure), cache(self._truths_of)

    def open_nodes(self, path: Formula) -> Mask:
        chain, first = self._chain, indices([0])
        is_open = marks(first, chain.size) & (chain.policy.mdp.start != "state")
        if abs(literal := self._closure.add(path)) == TRUE:
            return is_open
        names = self._closure.counted([literal], into_tests=False)
        spendings = chain.policy.mdp.costs.budgets.spendings(names).take(chain.choices[chain.action])
        seen: dict[Residual, Mask] = defaultdict(lambda: np.zeros(chain.size, dtype=bool))
        level = {self._progression.residual_of(literal): [chain.successors(first) if is_open[0] else first]}
        while level:
            ahead: dict[Residual, list[Indices]] = defaultdict(list)
            for residual, parts in level.items():
                nodes = np.unique(np.concatenate(parts))
                seen[residual][nodes := nodes[~seen[residual][nodes]]] = True
                for after, own in self._split(residual, nodes, frozenset([TRUE])):
                    if after not in (MET, FAILED):
                        is_open[own] = True
                        edges = entries(chain.first, own)[0]
                        for code in np.unique(codes := spendings.codes[edges]).tolist():
                            paid = self._progression.paid(after, spendings.table[code])
                            ahead[paid].append(chain.targets[edges[codes == code]])
                if len(seen) * chain.size > _MOST_PAIRS:
                    raise LimitError("too many residual formulas")
            level = ahead
        return is_open

    def _split(self, residual: Residual, nodes: Indices, known: frozenset[int]) -> Iterator[tuple[Residual, Indices]]:
        """Groups the nodes by the residual that is left after them."""
        self._splits += 1
        if self._splits > _MOST_SPLITS:
            raise LimitError("too many cases")
        if not len(nodes):
            return
        try:
            yield self._progression.advance(residual, known), nodes
        except UnansweredError as question:
            truths = self._truths(literal := question.args[0])
            for answer in (literal, -literal):
                own = nodes if truths is None else nodes[truths[nodes] == (answer == literal)]
                yield from self._split(residual, own, known | {answer})

    def _truths_of(self, literal: int) -> Mask | None:
        formula = self._closure.formula(literal)
        return self._chain.policy.mdp.atoms.where(formula)[self._chain.states] if is_classical(formula) else None
