"""The proposers: each turns a task into policies that may win it. `PROPOSERS`, at the end, lists them in their order.

Nothing here is trusted. A poor proposal costs work, and cannot change a verdict.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from math import floor, inf, log10

import numpy as np

from pyglue.core.arrays import Floats, Indices
from pyglue.runtime.work import Budget
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.pareto import ParetoApproximation
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.root import Disjunct, RootBounds
from pyglue.search.steering import tuning
from pyglue.search.steering.composition import compositions
from pyglue.search.steering.estimate import scale
from pyglue.search.steering.extraction import machine_of
from pyglue.search.steering.flows import circling, sparse_mixture
from pyglue.search.steering.lagrangian import Lagrangian
from pyglue.search.steering.mealy import MealyMachine
from pyglue.search.steering.optimiser import Optimiser
from pyglue.search.steering.pace import steps_of
from pyglue.search.steering.projection import policy_of, project
from pyglue.search.steering.promptness import Promptness
from pyglue.search.steering.proposals import Proposal, Screen


class Task:
    """What the proposers share about one disjunct of the formula."""

    def __init__(
        self,
        root: RootBounds,
        disjunct: Disjunct,
        twins: Indices,
        budget: Budget,
        known: Sequence[Floats] = (),
        *,
        prompt: bool,
        deterministic: bool,
    ) -> None:
        self.root, self.disjunct, self.twins, self.budget, self.known = root, disjunct, twins, budget, known
        self.prompt, self.deterministic, self.parameters = prompt, deterministic, root.products.parameters
        self.screen = Screen(root, disjunct, twins, budget, deterministic=deterministic)
        self.round = 0

    def composed_schedulers(self, *, deadlines: bool) -> Iterator[MealyMachine]:
        """With `deadlines` they count the steps of nested bounds, which takes many more modes."""
        if self.root.products.problem.nested or not deadlines:
            yield from compositions(self.root, self.disjunct, self.budget, deadlines=deadlines)

    def prompt_schedulers(self) -> Iterator[MealyMachine]:
        """Yields the prompt schedulers, and then the relaxation's own scheduler, however slow that is."""
        if not (self._promptness and (joint := self.disjunct.joint)):
            return
        yield from map(machine_of, self._promptness.mixtures)
        relaxation, pareto = joint
        mixed = [vertex for vertex, share in zip(pareto.vertices, pareto.shares, strict=True) if share]
        if any(vertex.cycle is not None for vertex in mixed):
            detours = [0, *_rare_detours(relaxation, pareto)]
            yield from filter(None, (circling(relaxation, pareto, detour) for detour in detours))
        elif mixed:
            yield from (machine_of(self._promptness.plain_mixture, one) for one in _tours(relaxation, pareto) or [0])

    @property
    def deadlines_are_costly(self) -> bool:
        """Whether a composition that counts steps would be large."""
        is_nested = bool(self.root.products.problem.nested)
        return is_nested and self.screen.estimator.cost > tuning.MOST_ENTRIES_FOR_EARLY_DEADLINES

    @property
    def most_prompt_steps(self) -> float:
        return self._promptness.limit if self._promptness else 0

    @cached_property
    def goal(self) -> Objective | None:
        """The bound that prices optimise, a reward if there is one. So a threshold is sought just as an optimum is."""
        numeric = [one for one in self.disjunct.objectives if one.sign or not one.sure]
        return max(numeric, key=lambda one: abs(one.sign), default=None)

    @cached_property
    def lagrangian(self) -> Lagrangian:
        others = [one for one in self.disjunct.objectives if one is not self.goal]
        return Lagrangian(self.root.products, self.goal, others, self.screen.safe)

    def priced(self, lagrangian: Lagrangian, start: Floats, enough: float) -> Iterator[Proposal]:
        optimiser = Optimiser(lagrangian, self.twins, self.budget, deterministic=self.deterministic)
        for candidate in optimiser.candidates(start, tuning.SECONDS_OF_ASCENT, enough):
            for proposal in self.screen.passing(candidate.policy):
                yield replace(proposal, denominator=candidate.denominator)
        if optimiser.latest:
            yield from self.screen.passing(optimiser.latest.policy, thoroughly=True)

    @cached_property
    def _promptness(self) -> Promptness | None:
        return self.disjunct.joint and Promptness(*self.disjunct.joint, self.budget)


def _tours(relaxation: Relaxation, pareto: ParetoApproximation) -> list[float]:
    """The probabilities to try for leaving the best average. There are none if that meets all recurring goals."""
    endings = (ending for vertex in pareto.vertices for ending in vertex.quotient.endings)
    needs_tours = any(ending.gates is not None and ending.gates.any() for ending in endings)
    return _rare_detours(relaxation, pareto) if needs_tours else []


def _rare_detours(relaxation: Relaxation, pareto: ParetoApproximation) -> list[float]:
    """Ever smaller probabilities, the first about as large as the slack. Under tight thresholds detours are free."""
    mean = np.array(pareto.shares, dtype=float) @ np.array([one.point for one in pareto.vertices], dtype=float)
    slack = min(mean[place] - relaxation.objectives[place].near for place in relaxation.weighable)
    places = 1 if pareto.tight else max(floor(-log10(max(slack, tuning.RAREST_DETOUR))), 1)
    return [10.0 ** -(places + more) for more in range(tuning.DETOURS_TRIED)]


def _known_policies(task: Task) -> Iterator[Proposal]:
    """The winners of a similar problem, such as one with a milder threshold."""
    for policy in task.known:
        yield from task.screen.passing(policy)


def _memoryless_optimum(task: Task) -> Iterator[Proposal]:
    """Proposes the relaxation's optimum if it needs no memory. Its values are known, so it is not evaluated again.

    On a large model this also saves the search for a prompt policy, if the optimum is prompt as it is.
    """
    joint, screen = task.disjunct.joint, task.screen
    if not joint or len(joint[1].vertices) != 1 or task.root.products.problem.nested or task.root.required.any():
        return
    relaxation, vertex, product = joint[0], joint[1].vertices[0], joint[0].product
    if task.prompt and product.eager.any() and product.graph.size < tuning.MOST_STATES_FOR_A_PROMPTER_POLICY:
        return
    used = product.by_move(vertex.choice_weights)
    needs_memory = np.count_nonzero(used) > np.count_nonzero(task.parameters.graph.total(used))
    if needs_memory or any(vertex.point[at] <= relaxation.objectives[at].threshold for at in relaxation.weighable):
        return
    policy = screen.completed(np.sign(used))
    steps = steps_of(relaxation, np.append(policy, 1)) if task.prompt else None
    if not steps or steps.total <= task.most_prompt_steps:
        yield Proposal(policy, lambda: screen.estimator.truths(screen.estimator(policy)), steps)


def _prices_for_haste(task: Task) -> Iterator[Proposal]:
    """Seeks a prompt policy under `observe/2`, where the relaxation's schedulers see more than a policy may.

    The goal is the probability of success in runs that may stop at any step.
    """
    joint, products, objectives = task.disjunct.joint, task.root.products, task.disjunct.objectives
    if not (task.prompt and joint and task.twins.max() + 1 < len(task.twins)):
        return
    waits = np.asarray(joint[0].product.eager.any(axis=0))
    eager = [one for place, one in enumerate(objectives) if waits[place] and not one.sign]
    if eager and (scheduler := next(task.prompt_schedulers(), None)):
        stop = 1 / max(task.most_prompt_steps, 2)
        lagrangian = Lagrangian(products, eager[0], objectives, task.screen.safe, goal_stop=stop)
        start = task.screen.completed(scheduler.projected()) + tuning.UNIFORM_SHARE_OF_A_START * task.screen.uniform
        yield from task.priced(lagrangian, start, inf)


def _compositions(task: Task) -> Iterator[Proposal]:
    """The best scheduler for each nested bound, one after the other, with its moves averaged over its modes.

    Those that count steps are costly on a large model, so there they wait until prices have had a round.
    """
    if not (task.prompt or task.root.products.problem.nested):
        return
    is_first_round = task.round == 0
    schedulers = [task.composed_schedulers(deadlines=False)] if is_first_round else []
    is_time_for_deadlines = not is_first_round if task.deadlines_are_costly else is_first_round
    if is_time_for_deadlines:
        schedulers.append(task.composed_schedulers(deadlines=True))
    for scheduler in chain(*schedulers):
        yield from task.screen.passing(scheduler.projected())


def _prompt_schedulers(task: Task) -> Iterator[Proposal]:
    """Schedulers of the relaxation that meet the thresholds in few steps, with their moves averaged over modes."""
    if task.prompt or task.root.products.problem.nested:
        for scheduler in task.prompt_schedulers():
            yield from task.screen.passing(scheduler.projected())


def _mixtures(task: Task) -> Iterator[Proposal]:
    """The mixture of Pareto vertices that meets the thresholds. One that randomises in few states comes first."""
    for relaxation, pareto in task.disjunct.approximations:
        pairs = [(float(share), vertex) for share, vertex in zip(pareto.shares, pareto.vertices, strict=True) if share]
        if len(pairs) > 1 and (sparse := sparse_mixture(pareto)) is not None:
            yield from task.screen.passing(project(relaxation.product, [(1, sparse)]), thoroughly=True)
        for detour in [0, *_tours(relaxation, pareto)] if len(pairs) > 1 or relaxation.has_averages else []:
            mixture = [(share, vertex.quotient.scheduler(vertex.policy, detour)) for share, vertex in pairs]
            yield from task.screen.passing(project(relaxation.product, mixture), thoroughly=True)


def _pareto_vertices(task: Task) -> Iterator[Proposal]:
    """The latest Pareto vertices, with their moves averaged in the same way, and then the uniform policy."""
    for _, pareto in task.disjunct.approximations:
        for vertex in reversed(pareto.vertices[-tuning.VERTICES_TRIED :]):
            yield from task.screen.passing(policy_of(vertex), thoroughly=True)
    yield from task.screen.passing(task.screen.uniform, thoroughly=True)


def _prices(task: Task) -> Iterator[Proposal]:
    """Puts a price on each bound. The first ascent starts from the uniform policy, and later ones from random ones."""
    goal, screen = task.goal, task.screen
    noise = screen.random.exponential(size=len(screen.uniform)) ** tuning.SPREAD_OF_STARTS if task.round > 1 else 1
    enough = goal.near / scale(goal) + tuning.SHIFT_OF_THRESHOLDS if goal else -inf
    return task.priced(task.lagrangian, screen.uniform * noise, enough)


def detours(task: Task, tolls: Floats) -> Iterator[Proposal]:
    """Yields policies that are prompt when each move costs its toll in extra steps. `--select diverse` uses them."""
    for mixture in Promptness(*joint, task.budget, tolls).mixtures if (joint := task.disjunct.joint) else ():
        for proposal in islice(task.screen.passing(machine_of(mixture).projected()), 1):
            yield replace(proposal, proposer="detours")


@dataclass(frozen=True)
class Proposer:
    name: str
    propose: Callable[[Task], Iterator[Proposal]]
    rounds: range = range(1)
    """The rounds of steering in which it is asked, counted from 0."""


PROPOSERS = [
    Proposer("known policies", _known_policies),
    Proposer("memoryless optimum", _memoryless_optimum),
    Proposer("prices for haste", _prices_for_haste),
    Proposer("compositions", _compositions, range(0, 3, 2)),
    Proposer("prompt schedulers", _prompt_schedulers),
    Proposer("mixtures", _mixtures),
    Proposer("Pareto vertices", _pareto_vertices),
    Proposer("prices", _prices, range(1, 1 + tuning.MOST_ROUNDS)),
]


def proposals_of_round(task: Task, number: int) -> Iterator[Proposal]:
    task.round = number
    for proposer in PROPOSERS:
        if number in proposer.rounds:
            yield from (replace(proposal, proposer=proposer.name) for proposal in proposer.propose(task))
