"""Values of policies on tiny models, and all their deterministic policies, by code that shares nothing with pyglue."""

from collections.abc import Callable
from fractions import Fraction
from math import inf
from typing import NamedTuple

import networkx as nx
from flint import fmpq, fmpq_mat

WON, LOST = "won", "lost"


class Model(NamedTuple):
    """Each field has an entry for each state."""

    actions: list[dict[str, dict[int, Fraction]]]
    labels: list[set[str]]
    state_costs: list[Fraction]
    action_costs: list[dict[str, Fraction]]


class Policy(NamedTuple):
    first_modes: dict
    outcomes: Callable
    """From a mode and a state to the probability of each pair of an action and a next mode."""


class Query(NamedTuple):
    """A monitor starts at 0, and reads the labels of each state in turn until it says WON or LOST."""

    operator: str
    body: str
    monitor: Callable = lambda progress, _: progress
    kind: str = "goal"

    def __str__(self):
        return f"{self.operator}=? [ {self.body} ]"


def _until(left, right):
    return lambda _, labels: WON if right in labels else 0 if left in (None, *labels) else LOST


def _both(progress, labels):
    progress |= ("a" in labels) + 2 * ("b" in labels)
    return WON if progress == 3 else progress


def _countdown(steps):
    return lambda count, _: WON if count == steps else count + 1


QUERIES = [
    Query("P", 'F "a"', _until(None, "a")),
    Query("P", '"b" U "a"', _until("b", "a")),
    Query("P", '"init" U "b"', _until("init", "b")),
    Query("P", '(F "a") & (F "b")', _both),
    Query("P", 'X X "b"', lambda count, labels: count + 1 if count < 2 else WON if "b" in labels else LOST),
    Query("P", 'F<=2 "a"', lambda count, labels: WON if "a" in labels else count + 1 if count < 2 else LOST),
    Query("P", 'G F "a"', lambda _, labels: int("a" in labels), "recurrence"),
    Query("P", 'G F "init"', lambda _, labels: int("init" in labels), "recurrence"),
    Query("R", 'F "end"', _until(None, "end")),
    Query("R", 'F ("end" & (X true))', lambda seen, labels: WON if seen else int("end" in labels)),
    Query("R", '((F "a") & (F "b")) | (F "end")', lambda seen, labels: WON if "end" in labels else _both(seen, labels)),
    Query("R", "C", kind="total"),
    Query("R", "C<=3", _countdown(3)),
    Query("R", "I=2", _countdown(3), "instant"),
    Query("R", "Cdiscount=0.5", kind="discounted"),
]


def values(model, policy, query, starts):
    """The query's value in each of these states."""
    graph, costs = nx.DiGraph(), {}

    def enter(progress, mode, state):
        node = query.monitor(progress, model.labels[state]), mode, state
        if node not in graph:
            graph.add_node(node)
            costs[node] = 0
            for (action, after), share in () if node[0] in (WON, LOST) else policy.outcomes(mode, state).items():
                if query.kind != "instant":
                    costs[node] += share * (model.state_costs[state] + model.action_costs[state][action])
                elif node[0] == 3:
                    costs[node] = model.state_costs[state]
                for target, probability in model.actions[state][action].items():
                    successor = enter(node[0], after, target)
                    before = graph.get_edge_data(node, successor, {"p": 0})["p"]
                    graph.add_edge(node, successor, p=before + share * probability)
        return node

    roots = {(mode, state): enter(0, mode, state) for mode in policy.first_modes for state in starts}
    known = {} if query.kind == "discounted" else _known_values(graph, query, costs)
    discount = Fraction(1, 2) if query.kind == "discounted" else 1
    solved = _solve(graph, known, costs if query.operator == "R" else dict.fromkeys(costs, 0), discount)
    return {state: sum(p * solved[roots[mode, state]] for mode, p in policy.first_modes.items()) for state in starts}


def _known_values(graph, query, costs):
    """Those of the bottom components, and the infinite ones."""
    known = {}
    for bottom in nx.attracting_components(graph):
        is_good = any(progress == (1 if query.kind == "recurrence" else WON) for progress, _, _ in bottom)
        if query.operator == "P":
            known |= dict.fromkeys(bottom, Fraction(is_good))
        elif is_good or (query.kind == "total" and not any(costs[node] for node in bottom)):
            known |= dict.fromkeys(bottom, Fraction(0))
        else:
            known |= dict.fromkeys(bottom | nx.ancestors(graph, min(bottom, key=str)), inf)
    return known


def _solve(graph, known, costs, discount):
    place = {node: number for number, node in enumerate(node for node in graph if node not in known)}
    left, right = fmpq_mat(len(place), len(place)), fmpq_mat(len(place), 1)
    for node, row in place.items():
        left[row, row], constant = 1, costs[node]
        for successor, edge in graph[node].items():
            if successor in known:
                constant += edge["p"] * known[successor]
            else:
                left[row, place[successor]] -= fmpq(*(discount * edge["p"]).as_integer_ratio())
        right[row, 0] = fmpq(*constant.as_integer_ratio())
    return known | dict(zip(place, (Fraction(str(value)) for value in left.solve(right).entries()), strict=True))


def reached(model, policy, starts):
    """The pairs of a mode and a state."""
    pairs = [(mode, state) for mode in policy.first_modes for state in starts]
    for mode, state in pairs:
        for action, after in policy.outcomes(mode, state):
            pairs += [(after, target) for target in model.actions[state][action] if (after, target) not in pairs]
    return pairs


def deterministic_policies(model, starts, first_mode, options, sight):
    """`options(mode, state)` lists pairs of an action and a next mode. States with one `sight` are treated alike."""

    def extended(table, seen, waiting):
        if not waiting:
            yield Policy({first_mode: 1}, lambda mode, state: {table[mode, sight[state]]: 1})
            return
        (mode, state), *rest = waiting
        for option in options(mode, state):
            if table.get((mode, sight[state]), option) == option:
                new = sorted({(option[1], target) for target in model.actions[state][option[0]]} - seen)
                yield from extended(table | {(mode, sight[state]): option}, seen | set(new), rest + new)

    pairs = [(first_mode, state) for state in starts]
    return extended({}, set(pairs), pairs)
