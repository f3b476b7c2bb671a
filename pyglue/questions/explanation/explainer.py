"""Explains a verdict. It decides which further questions to ask, and shares the work among them."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Literal

from pyglue.checker.checker import Checker
from pyglue.core.chain import Chain
from pyglue.core.mdp import Mdp
from pyglue.core.observation import require_observable_changes
from pyglue.core.policy import Policy
from pyglue.core.proof import End, Open, Proof, Scope
from pyglue.core.space import Distributions, Move, PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import And, Formula
from pyglue.questions.completions import Judgement, judge
from pyglue.questions.explanation.claims import ActionAnalysis
from pyglue.questions.explanation.cores import conflicts
from pyglue.questions.explanation.derivation import derive
from pyglue.questions.explanation.findings import Account, Finding, Remedies, Reply, Use, Why, WhyNot, use_of
from pyglue.questions.explanation.leeway import LeewayAnalysis
from pyglue.questions.explanation.places import asked_about, mode_named, moves_named
from pyglue.questions.explanation.questions import Questions
from pyglue.questions.explanation.subformulas import subformulas
from pyglue.questions.explanation.why import places_of
from pyglue.questions.explanation.why import why as why_at
from pyglue.questions.given import moves_of, space_around
from pyglue.runtime.progress import Progress
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.request import Request, at_least_as_good
from pyglue.search.restriction import Restriction
from pyglue.search.results import Event, Finished, Found, Result
from pyglue.search.search import Search, Solution

Reader = Literal["terminal", "page", "program"]
_FORBIDDEN_EXPLAINED = 3  # This many forbidden moves are explained without being asked about.
_PARTS_IF_BRIEF = 10  # A brief explanation spends one in this many parts of the effort on finding a policy.
_LEAST_SECONDS_FOR_RUNS = 2
_MOST_STATES_FOR_FULL_DETAIL = 2000
_PARTS_FOR_AN_ASIDE = 5  # Each side question gets one in this many parts of the effort.
_MOST_MOVES_WITH_FREE_MODES = 200_000


def soft_limit(time_limit: float | None) -> Budget:
    """Ends a fifth before the user's time limit, since a step under way must finish and the answer must be written."""
    return UNLIMITED if time_limit is None else Budget.by_the_clock(0.8 * time_limit)


class Explainer:
    """The questions after the verdict share `effort` seconds of work, and all end at the `limit`."""

    def __init__(
        self,
        mdp: Mdp,
        request: Request,
        progress: Progress,
        effort: float,
        limit: Budget,
        given: Policy | None,
        why_not: Sequence[object] | None,
        why: object = None,
        *,
        reader: Reader = "program",
    ) -> None:
        self._mdp, self._request, self._progress, self._given = mdp, request, progress, given
        self._effort, self._limit, self._why_not, self._limits = effort, limit, why_not, request.options.limits
        self._latest: tuple[Policy | None, Questions] | None = None
        self._chooses_memory = request.options.any_memory or bool(request.most_modes)
        if given and given.memory and mdp.observations:
            require_observable_changes(mdp, given.memory, Chain.reachable(given).pairs(), given.next_modes)
        if why_not is not None:
            self._named_before_synthesis()  # A misspelt name should not wait for the synthesis.
        self._why = None if why is None else asked_about(mdp, why)
        if self._why and self._why[0] is not None and (given or not self._chooses_memory):
            mode_named(given.memory if given else mdp.memory, self._why[0])
        self._aside = effort / _PARTS_FOR_AN_ASIDE
        """The work for the failing runs, and for each forbidden action that is explained without being asked about."""
        is_large = len(mdp.names) > _MOST_STATES_FOR_FULL_DETAIL
        self._is_brief = (why is not None and is_large) or (reader == "terminal" and (why, why_not) != (None, None))
        """Whether to omit the derivation and the claims, which take far longer than the answer and would bury it."""
        self._wants_exact_values = not is_large or (reader == "program" and not self._is_brief)

    def of_given_policy(self) -> Iterator[Event | Finding]:
        """Yields how the given policy fares, and then whether the problem has a policy at all."""
        assert self._given
        policy, formula, options = self._given, self._request.formula, self._request.options
        yield from self._reasons(policy)
        with self._progress.phase("checking"):
            judgement = judge(policy, formula, self._limits)
        wins_as_it_stands = judgement.holds and not judgement.checker.left_out
        yield self._account(policy, judgement, formula)
        if not self._is_brief:
            yield derive(policy, judgement.checker, formula, self._limits, self._progress)
        questions = self._questions(policy)
        is_of_the_kind = not options.rules and (policy.is_deterministic or not options.deterministic)
        has_the_memory = bool(policy.memory) or not questions.space.memory
        if wins_as_it_stands and is_of_the_kind and has_the_memory:
            yield from (Found(policy), Finished(Open()))
            return
        known = [questions.space.weights(_distributions(questions.space, policy))] if has_the_memory else []
        budget = self._limit.at_most(self._effort).share(_PARTS_IF_BRIEF if self._is_brief else 2)
        found = self._of_problem().ask(formula, budget, *known)
        if isinstance(found, Solution):
            yield from (Found(found.policy), Finished(Open()))
        else:
            yield Finished(found, options.scope)

    def of_result(self, result: Result) -> Iterator[Finding]:
        request, formula = self._request, self._request.formula
        if not result.policies and isinstance(result.end, Proof):
            yield from self._of_unsatisfiable(
                self._limit.at_most(self._effort), result.end, result.scope is Scope.ANY_MEMORY
            )
        if not (winner := result.policy):
            return
        if request.goal and result.value is not None:
            formula = And((formula, at_least_as_good(request.goal, result.value)))
        checker = Checker(winner)
        if not self._given:
            yield from self._reasons(winner)
            yield self._account(winner, Judgement(checker, True), formula)
        questions, budget = self._questions(winner), self._limit.at_most(self._effort)
        answers: dict[Move, Distributions | End] = {}
        moves = self._moves_asked_about(winner)
        for place, move in enumerate(moves):
            answers[move] = yield from _why_not(questions, formula, move, budget.share(len(moves) - place + 0.5))
        if self._is_brief:
            return
        if not self._given:
            left = budget.remaining  # The derivation is not charged to the effort.
            yield derive(winner, checker, formula, self._limits, self._progress)
            budget = self._limit.at_most(left)
        with Search(questions.space, formula, questions.options, self._progress) as search:
            analysis = ActionAnalysis(search, _distributions(questions.space, winner))
            for move, answer in answers.items():
                if not isinstance(answer, Open):
                    analysis.learn(move, answer)
            yield from analysis.claims(budget)
        for move, proof in analysis.forbidden[: _FORBIDDEN_EXPLAINED if self._why_not is None else 0]:
            if (seconds := min(budget.remaining, self._aside)) > 1:
                yield from _conflicts_of(questions, formula, move, budget.at_most(seconds), proof)

    def _reasons(self, policy: Policy) -> list[Why]:
        """Answers --why, and gives the first part of the answer to --why-not."""
        formula, goal, found = self._request.formula, self._request.goal, list[Why]()
        seconds = max(self._aside, _LEAST_SECONDS_FOR_RUNS)
        with self._progress.phase("checking"):
            if self._why:
                name, states = self._why
                mode = None if name is None else mode_named(policy.memory, name)
                found += why_at(policy, formula, goal, places_of(policy, mode, states), seconds=seconds)
            if moves := self._moves_asked_about(policy):
                space = self._questions(policy).space
                (q, place), named = moves[0], {space.pairs[q] for q, _ in moves}
                mode = space.pairs[q][0] if len(named) == 1 and policy.memory else None
                places = places_of(policy, mode, [space.pairs[q][1]])
                found += why_at(policy, formula, goal, places, space.moves[q][place].action, seconds)
        return found

    def _moves_asked_about(self, policy: Policy) -> list[Move]:
        if self._why_not is None:
            return []
        return moves_named(self._questions(policy).space, self._why_not, needs_mode=not self._chooses_memory)

    def _account(self, policy: Policy, judgement: Judgement, formula: Formula) -> Account:
        with self._progress.phase("checking"):
            values = subformulas(policy, judgement.checker, formula, exactly=self._wants_exact_values)
        return Account(policy, judgement.holds, values, judgement.completions, judgement.gap)

    def _of_unsatisfiable(self, budget: Budget, proof: Proof, any_memory: bool) -> Iterator[Finding]:
        request, questions = self._request, self._of_problem()
        if request.most_modes and not self._given:
            questions = replace(questions, space=self._free(request.most_modes))
        randomisation, with_memory = None, self._with_any_memory()
        if request.options.deterministic:
            randomising = replace(questions, options=replace(request.options, deterministic=False))
            randomisation = randomising.satisfiable(request.formula, budget.share(5))
        # The verdict's own proof may be numerical, though an exact one is at hand.
        found = proof if any_memory and proof is Proof.EXACT else self._reply(with_memory, budget.share(3))
        found = proof if any_memory and isinstance(found, Open) else found
        modes = 1 + (len(questions.space.memory.modes) if questions.space.memory else 1)
        if isinstance(found, Solution):
            yield Remedies(randomisation, "yes", found.space.mode_count, any_memory=True)
            # Memory is the remedy then, and repairs that do without it are slow to find.
            yield from conflicts(questions, request.formula, budget.share(3), proof)
        elif isinstance(found, Proof):
            yield Remedies(randomisation, found, modes, any_memory=True)
            further = None if request.options.any_memory else with_memory
            yield from conflicts(questions, request.formula, budget, proof, further, found)
        else:
            yield Remedies(randomisation, found, modes)
            yield from conflicts(questions, request.formula, budget.share(1.25), proof)
            yield Remedies(randomisation, self._with_modes(questions, modes, budget), modes)
        if self._why_not is not None:
            yield from (WhyNot(use, proof) for use in self._named_before_synthesis())

    def _named_before_synthesis(self) -> list[Use]:
        """Resolves the names of --why-not. A memory that is still to be found has no modes to name."""
        assert self._why_not is not None
        space, names = self._questions(self._given).space, self._why_not
        if self._chooses_memory and not self._given:
            space, names = self._memoryless(), names[1:] if len(names) == 3 else names
        return [use_of(space, move) for move in moves_named(space, names, needs_mode=not self._chooses_memory)]

    def _with_any_memory(self) -> Questions | None:
        options = self._request.options
        if not options.any_memory and (options.rules or not options.prune):
            return None
        return Questions(self._memoryless(), replace(options, any_memory=True), self._progress)

    def _reply(self, questions: Questions | None, budget: Budget) -> Solution | End:
        budget = replace(budget, exhaustive=self._request.options.any_memory)
        try:
            return questions.ask(self._request.formula, budget) if questions else Open()
        except LimitError:
            return Open()

    def _with_modes(self, questions: Questions, modes: int, budget: Budget) -> Reply:
        # Rules name the modes of a given memory, and no budget can interrupt a huge grounding.
        if questions.options.rules or modes**2 * len(self._mdp.transitions.actions) > _MOST_MOVES_WITH_FREE_MODES:
            return Open()
        try:
            return replace(questions, space=self._free(modes)).satisfiable(self._request.formula, budget)
        except LimitError:
            return Open()

    def _free(self, modes: int) -> PolicySpace:
        return PolicySpace.with_free_modes(self._mdp, modes, self._limits)

    def _memoryless(self) -> PolicySpace:
        return PolicySpace.with_memory(self._mdp, None, self._limits)

    def _of_problem(self) -> Questions:
        with_memory = self._with_any_memory() if self._request.options.any_memory else None
        return with_memory or self._questions(self._given)

    def _questions(self, policy: Policy | None) -> Questions:
        """Asks about the policies with this one's memory, or else with the model's. The latest result is cached."""
        if not self._latest or self._latest[0] is not policy:
            options, limits = self._request.options, self._limits
            has_own = policy and (policy.memory or options.any_memory)
            space = space_around(policy, limits) if policy and has_own else PolicySpace.of(self._mdp, limits)
            self._latest = policy, Questions(space, replace(options, any_memory=False), self._progress)
        return self._latest[1]


def _distributions(space: PolicySpace, policy: Policy) -> Distributions:
    listed = (space.numbers[pair] for pair in Checker(policy).reachable() if pair in policy.choices)
    return {q: moves_of(policy, space, q) for q in listed}


def _requiring(questions: Questions, move: Move) -> Questions:
    return replace(questions, restriction=Restriction(required=frozenset([move])))


def _why_not(
    questions: Questions, formula: Formula, move: Move, budget: Budget
) -> Generator[WhyNot, None, Distributions | End]:
    """Returns a winner that uses the move, if there is one."""
    space, (q, place) = questions.space, move
    found = _requiring(questions, move).ask(formula, budget.share(2))
    if isinstance(found, Solution):
        policy = space.policy({q: {place: Fraction(1)}} | found.distributions)
        for leeway in LeewayAnalysis(questions, formula, move, found.distributions).leeways(budget):
            yield WhyNot(use_of(space, move), "yes", policy, matters=q in found.distributions, leeway=leeway)
        return found.distributions
    if isinstance(found, Proof):
        yield from _conflicts_of(questions, formula, move, budget, found)
    else:
        yield WhyNot(use_of(space, move), found)
    return found


def _conflicts_of(questions: Questions, formula: Formula, move: Move, budget: Budget, proof: Proof) -> Iterator[WhyNot]:
    for conflict in conflicts(_requiring(questions, move), formula, budget, proof):
        yield WhyNot(use_of(questions.space, move), proof, conflict=conflict)
