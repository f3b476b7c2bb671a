"""Synthesis by the published calculus. It is unsound, so its policies are checked and its refutations confirmed."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from pyglue.core.program import Program
from pyglue.core.proof import End, Open
from pyglue.core.space import PolicySpace, Support
from pyglue.errors import InputError
from pyglue.programs.choice import OUR_OWN
from pyglue.programs.decision import Decision, Feasible
from pyglue.programs.solvers.registry import run_in
from pyglue.published.expansion import PlainExpansion
from pyglue.published.gamma import TreeGamma
from pyglue.published.tree import Tree
from pyglue.questions.completions import judge
from pyglue.runtime.progress import Progress
from pyglue.runtime.worker import Worker
from pyglue.search.request import Request
from pyglue.search.restriction import AtLeast, Restriction
from pyglue.search.results import Event, Finished, Found, achieved
from pyglue.search.run import Run
from pyglue.search.search import Search, Solution

REJECTED = "the published calculus admits a policy that the checker rejects"
MISSED = "the published calculus misses a policy that --calculus graph finds"


def published_text(space: PolicySpace, request: Request) -> str:
    """The facts with the encoding, for stock clingo."""
    return PlainExpansion(space, request.formula, request.options).program_text()


def published_programs(space: PolicySpace, request: Request, progress: Progress) -> Iterator[tuple[list[str], Program]]:
    """The shown atoms and the program of each answer set. The equations need not have exactly one solution."""
    for gamma in _gammas(space, request, progress):
        yield gamma.chosen.atoms, gamma.program


def published_events(space: PolicySpace, request: Request, progress: Progress) -> Iterator[Event]:
    options = request.options
    if options.solver not in OUR_OWN:
        raise InputError(f"--solver {options.solver}: the programs of --calculus published are decided by z3 only")
    found: list[Support] = []
    rejected = undecided = ""
    with closing(Worker()) as worker:
        for gamma in _gammas(space, request, progress):
            # The equations may have many solutions, so one policy can pass under several guesses for the P-formulas.
            if any(_overlap(gamma.chosen.support, support) for support in found):
                continue
            decision = _decide(worker, gamma.program, options.solver_seconds, progress)
            if isinstance(decision, Open):
                undecided = f"z3 gave up: {decision.reason}"
            if not isinstance(decision, Feasible):
                continue
            policy = space.policy(gamma.distributions(decision.point))
            with progress.phase("checking"):
                # A wrong P-guess can hide a state that matters, so every completion has to pass.
                judgement = judge(policy, request.formula, options.limits)
            if not judgement.holds:
                progress.count("policies rejected by the checker")
                rejected = REJECTED
                continue
            if isinstance(judgement.completions, Open):
                undecided = f"not every completion of a policy could be checked: {judgement.completions.reason}"
                continue
            progress.count("policies")
            found.append(gamma.chosen.support)
            yield Found(policy)
            yield achieved(judgement.checker, request.formula, progress)
            if len(found) == request.count:
                yield Finished(Open(rejected))
                return
    reason = rejected or undecided
    yield Finished(Open(reason) if reason else _confirm_no_other(space, request, found, progress))


def _gammas(space: PolicySpace, request: Request, progress: Progress) -> Iterator[TreeGamma]:
    with progress.phase("grounding"):
        tree = Tree(PlainExpansion(space, request.formula, request.options), request.options)
    progress.count("tree nodes", len(tree.nodes))
    for chosen in tree.choose():
        progress.count("answer sets")
        yield TreeGamma(tree, chosen)


def _overlap(one: Support, other: Support) -> bool:
    return all(one[q] == other[q] for q in one.keys() & other.keys())


def _decide(worker: Worker, program: Program, seconds: float, progress: Progress) -> Decision:
    progress.count("programs by z3")
    with progress.phase("programs"):
        decision: Decision = run_in(worker, "pyglue.published.solving:decide_raw", program, seconds=seconds)
    return decision


def _confirm_no_other(space: PolicySpace, request: Request, found: Sequence[Support], progress: Progress) -> End:
    """The rule FORCE can fix a wrong value and lose a policy. So the graph calculus looks for one that was missed."""
    unlike = []
    for support in found:
        moves = {(q, move) for q in support if space.has_choice(q) for move in range(len(space.moves[q]))}
        used = frozenset((q, move) for q, move in moves if move in support[q])
        unlike.append(AtLeast(1, frozenset(moves - used), used))
    options = replace(request.options, whole=bool(found), encoding={})
    with Search(space, request.formula, options) as search, progress.phase("confirming"):
        other = Run(search, Restriction(counts=tuple(unlike))).first()
    return Open(MISSED) if isinstance(other, Solution) else other
