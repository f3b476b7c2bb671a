"""Shows a policy's answer set as a tableau, with each node's value and the published name of its rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from textwrap import shorten

from pyglue.checker.checker import Checker
from pyglue.core.numbers import Value, show_value
from pyglue.core.policy import Policy
from pyglue.core.starts import START
from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.logic.closure import RewardTest
from pyglue.logic.formulas import Formula, ProbabilityQuery
from pyglue.logic.starts import failing
from pyglue.programs.points import node_values
from pyglue.questions.explanation.findings import Derivation, Line
from pyglue.questions.given import moves_of, space_around
from pyglue.runtime.progress import Progress
from pyglue.search.confirmation import truths_under
from pyglue.search.search import Search
from pyglue.tableau.answer import AnswerSet, Node
from pyglue.tableau.expansion import CROSSED
from pyglue.tableau.gamma import Gamma
from pyglue.tableau.options import Options

MOST_LINES = 300
_MOST_MEMBERS, _WIDEST_MEMBER = 6, 160  # A line shows this many formulas, of this many characters each.
_MOST_STATES, _MOST_NODES = 20_000, 400_000
_RULES = {"true": "⊤", "cross": "✗", "and": "∧", "not_and": "¬∧", "until": "U", "not_until": "¬U", "not_next": "¬X"}


@dataclass(eq=False)
class _Branch:
    node: Node
    via: str = ""
    depth: int = 0
    rule: str = ""
    remark: str = ""
    is_hidden: bool = False
    """Whether the node belongs to the added start state, which leads to the initial states and is not shown."""
    address: tuple[int, ...] = ()
    """Which child to take at each step from the root. Sorting by it lists each branch before those below it."""


def derive(policy: Policy, checker: Checker, formula: Formula, limits: Limits, progress: Progress) -> Derivation:
    """The derivation of the formula or, if the policy fails it, of its negation."""
    formula = formula if checker.holds(formula) else failing(formula, policy.mdp.start)
    if len(checker.reachable()) > _MOST_STATES:
        return Derivation(str(formula), [], f"not built, as the policy reaches more than {_MOST_STATES} states")
    try:
        space = space_around(policy, limits)
        with Search(space, formula, Options(limits=limits), progress) as search:
            if len(checker.reachable()) * len(search.expansion.sets.members) > _MOST_NODES:
                return Derivation(str(formula), [], f"not built, as it may have more than {_MOST_NODES} nodes")
            answer = _answer_set_of(search, policy, checker)
    except LimitError as error:
        return Derivation(str(formula), [], f"not built, as {error}")
    branches, expanded = _Reader(answer, policy).tree()
    branches.sort(key=lambda branch: branch.address)
    branches = [branch for branch in branches if not branch.is_hidden] or branches
    numbers = {branch: number for number, branch in enumerate(branches, 1)}
    values = _values_of(answer, policy, checker, [branch.node for branch in branches])
    lines = [
        Line(
            number=numbers[branch],
            depth=branch.depth,
            via=branch.via,
            state=space.name(branch.node[0]),
            formulas=_shown(answer, branch.node[1]),
            value=value,
            rule=branch.rule,
            remark=f"by node {numbers[expanded[branch.node]]}" if branch.rule == "blocked" else branch.remark,
        )
        for branch, value in zip(branches, values, strict=True)
    ]
    cut = sum(line.rule == "cut" for line in lines)
    return Derivation(str(formula), lines, f"cut below {cut} nodes, to stay within {MOST_LINES} lines" if cut else "")


def _shown(answer: AnswerSet, formulas: int) -> str:
    if formulas == CROSSED:
        return "{false}"
    members = sorted(answer.expansion.sets.members[formulas], key=abs)
    texts = [str(answer.problem.closure.formula(member)) for member in members[:_MOST_MEMBERS]]
    texts += [f"… {len(members) - _MOST_MEMBERS} more"] if len(members) > _MOST_MEMBERS else []
    return "{" + ", ".join(shorten(text, _WIDEST_MEMBER, placeholder=" …") for text in texts) + "}"


class _Reader:
    def __init__(self, answer: AnswerSet, policy: Policy) -> None:
        self._answer, self._policy = answer, policy
        self._expansion, self._problem = answer.expansion, answer.problem

    def tree(self) -> tuple[list[_Branch], dict[Node, _Branch]]:
        """Returns all branches, and the one that expands each node. Breadth first search cuts only deep nodes."""
        branches = [_Branch(self._answer.root, is_hidden=self._policy.mdp.start != "state")]
        expanded: dict[Node, _Branch] = {}
        for branch in branches:
            if branch.node in expanded:
                branch.rule = "blocked"
                continue
            rule, remark, children = self._rule(branch.node)
            if children and len(branches) + len(children) > MOST_LINES:
                rule, remark, children = "cut", "", []
            branch.rule, branch.remark = rule, remark
            branches += [self._child(branch, place, node, via) for place, (via, node) in enumerate(children)]
            if children:
                expanded[branch.node] = branch
        return branches, expanded

    def _child(self, parent: _Branch, place: int, node: Node, via: str) -> _Branch:
        if not parent.is_hidden:
            return _Branch(node, via, parent.depth + 1, address=(*parent.address, place))
        via = via.replace(START, "start") if self._policy.mdp.start == "distribution" else "start"
        return _Branch(node, via, is_hidden=node[0] == parent.node[0], address=(*parent.address, place))

    def _rule(self, node: Node) -> tuple[str, str, list[tuple[str, Node]]]:
        (q, formulas), expansion = node, self._expansion
        if formulas == CROSSED:
            return "✗", "the formulas contradict each other", []
        if formulas in expansion.checked:
            return "✓", "", []
        key = expansion.key(q, formulas)
        if key in expansion.tests:
            return self._test(q, *expansion.tests[key])
        if key in expansion.poised:
            return self._poised(node)
        steps = expansion.steps[key]
        remark = "the labels never change again" if self._problem.letters[key[0]].steady else ""
        return _RULES[steps[0][0]], remark, [("", (q, child)) for rule, child in steps if rule != "cross"]

    def _test(self, q: int, literal: int, rest: int) -> tuple[str, str, list[tuple[str, Node]]]:
        shown = self._problem.closure.formula(literal)
        holds = (q, literal) in self._answer.guesses
        if abs(literal) in self._problem.averages:
            reason, opened = self._average(q, literal, holds)
        else:
            via = "P, for missing the goal" if isinstance(self._problem.tests[abs(literal)], RewardTest) else "P"
            reason, opened = "", [(via, self._answer.opened_by((q, literal)))]
        if holds:
            return "P, P⊤", f"{shown} holds{reason}", [*opened, ("", (q, rest))]
        return "P, P✗", f"{shown} fails{reason}", opened

    def _average(self, q: int, literal: int, holds: bool) -> tuple[str, list[tuple[str, Node]]]:
        """What a guess about a long-run average rests on, and the nodes of its condition in the bottom components."""
        answer = self._answer
        side = "against it" if holds else "in its favour"
        is_settled = (q, literal if holds else -literal) in answer.settled
        reason = f", since no step {side} recurs" if is_settled else ", by the stationary equations"
        if (condition := self._expansion.conditions.get(abs(literal))) is None:
            return reason, []
        return reason, [("in the long run", (r, condition)) for r in answer.reached_from([q]) if r in answer.bottoms]

    def _poised(self, node: Node) -> tuple[str, str, list[tuple[str, Node]]]:
        q, expansion, space = node[0], self._expansion, self._problem.space
        key, shares = expansion.key(*node), moves_of(self._policy, space, q)
        moves = [(space.moves[q][move], shares[move]) for move in self._answer.support[q]]
        rules = ["A", "X", "pay"] if expansion.poised[key] in expansion.owing else ["A", "X"]
        taken = ", ".join(c.action + ("" if p == 1 else f" {show_value(p)}") for c, p in moves)
        children = [
            (f"{choice.action} {show_value(p)}", (successor, expansion.successor(*node, move)))
            for move, (choice, _) in zip(self._answer.support[q], moves, strict=True)
            for successor, p in choice.successors
        ]
        if key in expansion.yes_loops:
            rest, twin = expansion.yes_loops[key]
            children = [("rest", (q, rest)), ("twin", (q, twin)), *children]
            rules.append("Yes-Loop")
        elif key in expansion.no_loops:
            rules.append("No-Loop")
        if node not in self._answer.positive:
            rules.append("FORCE")
        return ", ".join(rules), f"the policy takes {taken}", children


def _answer_set_of(search: Search, policy: Policy, checker: Checker) -> AnswerSet:
    """The policy must satisfy the search's formula. The checker says where each P-formula holds."""
    space = search.space
    reached = map(space.numbers.__getitem__, checker.reachable())
    facts = search.facts(space.used({q: moves_of(policy, space, q) for q in reached}))
    tableau = search.ground(facts, truths_under(search, checker, facts))
    with tableau.solving([]) as handle:
        answer = next(map(tableau.read, handle), None)
    assert answer, "the calculus has no answer set for a policy that the checker passes"
    return answer


def _values_of(answer: AnswerSet, policy: Policy, checker: Checker, nodes: Sequence[Node]) -> list[Value]:
    """Solves Gamma, the equations of the answer set. A node without a variable there gets the sum of its leaves."""
    if not policy.is_rational:
        return [_by_checker(answer, checker, node) for node in nodes]
    leaves = [list(_leaves(answer, node)) for node in nodes]
    gamma, space = Gamma(answer, [leaf for group in leaves for leaf in group]), answer.problem.space
    shares = {variable: moves_of(policy, space, q)[move] for (q, move), variable in gamma.variables.items()}
    values = node_values(gamma.program, [p for _, p in sorted(shares.items()) if isinstance(p, Fraction)])
    return [sum((values[gamma.nodes[leaf]] for leaf in group), Fraction(0)) for group in leaves]


def _leaves(answer: AnswerSet, node: Node) -> Iterator[Node]:
    q, waiting = node[0], [node[1]]
    while waiting:
        if (formulas := waiting.pop()) != CROSSED:
            steps = answer.expansion.steps.get(answer.expansion.key(q, formulas), [])
            waiting += (child for _, child in steps)
            if not steps:
                yield q, formulas


def _by_checker(answer: AnswerSet, checker: Checker, node: Node) -> Value:
    """This serves a policy with irrational probabilities, since we solve Gamma only over the rationals."""
    if node[1] == CROSSED:
        return Fraction(0)
    pair = answer.problem.space.pairs[node[0]]
    return checker.values(ProbabilityQuery(answer.expansion.sets.formula(node[1])), [pair])[pair]
