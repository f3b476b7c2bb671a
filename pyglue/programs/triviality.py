"""Recognises programs that are too easy for comparing solvers. No verdict rests on this, so floats will do."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf

import networkx as nx

from pyglue.core.program import Program, Term
from pyglue.programs.points import fits_floats
from pyglue.programs.presolving import open_part, rescaled

_MARGIN = 1e-9
Range = tuple[float, float]


def nontrivial_part(program: Program) -> Program | None:
    """The presolved program, or None if presolve or one pass of interval arithmetic settles it."""
    if not (program.distributions and program.constraints) or isinstance(part := open_part(program), list):
        return None
    presolved = rescaled(part[0].program)
    return None if fits_floats(presolved) and _ranges_settle(presolved) else presolved


def _ranges_settle(program: Program) -> bool:
    ranges, all_hold = _ranges(program), True
    for node, comparison, threshold in program.constraints:
        least, greatest = ranges[node]
        margin = _MARGIN * abs(float(threshold))
        at_ends = [comparison.holds(end, float(threshold)) for end in (least - margin, greatest + margin)]
        if not any(at_ends):
            return True
        all_hold &= all(at_ends)
    return all_hold


def _ranges(program: Program) -> list[Range]:
    """Each node is visited once, after the nodes that it reads unless they lie on a cycle with it."""
    ranges = [(0.0, inf if node in program.rewards else 1.0) for node in range(len(program.equations))]
    group_of = {action: group for group in program.distributions for action in group}
    reads = {node: [x for _, _, x in terms if x is not None] for node, terms in enumerate(program.equations)}
    for node in nx.dfs_postorder_nodes(nx.DiGraph(reads)):
        terms = defaultdict[int | None, list[Term]](list)
        for term in program.equations[node]:
            terms[term.action].append(term)
        least, greatest = _sum(terms.pop(None, []), ranges)
        for group in {group_of[action] for action in terms if action is not None}:
            lows, highs = zip(*(_sum(terms[action], ranges) for action in group), strict=True)
            least, greatest = least + min(lows), greatest + max(highs)
        ranges[node] = max(ranges[node][0], least), min(ranges[node][1], greatest)
    return ranges


def _sum(terms: Iterable[Term], ranges: list[Range]) -> Range:
    ends = [sorted(float(c) * end for end in ((1, 1) if node is None else ranges[node])) for c, _, node in terms]
    return sum(low for low, _ in ends), sum(high for _, high in ends)
