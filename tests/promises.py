"""Tiny problems with promises, each with a planted policy that is hard to beat."""

from fractions import Fraction
from itertools import product
from math import inf

from generated import distribution

import pyglue
from pyglue.checker.checker import Checker
from pyglue.core.memory import Memory
from pyglue.logic.parser import parse_formula, parse_query

DRAWN = 12
PATHS = [
    'F<=2 "a"',
    'F<=3 "b"',
    'X "a"',
    'F "a"',
    '!"b" U "a"',
    'G<=2 !"b"',
    'G !"b"',
    'G F "a"',
    '(X "a") | (F<=3 "b")',
]
REWARDS = ['F "end"', 'F ("a" | "end")', "C<=3", "Cdiscount=0.8", "Cdiscount=0.5", "C", "I=2"]
DEEPER = ['F<=2 ("a" & P>=1/3 [ X "b" ])', 'G<=2 P<=1/2 [ X "b" ]', 'X (P>1/2 [ F<=2 "a" ] <=> "b")', "F R<=3 [ C<=2 ]"]
PROBABILITIES, COSTS = [("P", path) for path in PATHS], [("R", goal) for goal in REWARDS]
FORMS = {
    "probability": {},
    "reward": {"inner": COSTS},
    "two promises": {"promises": 2, "inner": PROBABILITIES + COSTS},
    "two levels": {"inner": [("P", path) for path in DEEPER]},
    "outer bound below 1": {
        "shapes": ["G {}", "G<=3 {}", '{} U "end"', 'F ("t" & {})', 'G ({} <=> !"b")'],
        "sure": False,
    },
    "further threshold": {"further": True},
    "start distribution": {"start": {0: Fraction(1, 3), 1: Fraction(2, 3)}},
    "each start": {"start": [0, 1]},
}


def tiny_model(random, start):
    size = random.randint(3, 4)
    ends = [size, size + 1]
    targets = [*range(size), *range(size), *ends[: random.randint(0, 2)]]
    transitions = {
        state: {action: distribution(random, random.choices(targets, k=random.randint(1, 3))) for action in "xy"}
        for state in range(size)
    }
    costs = {state: {action: random.choice([0, 0, 1, 2, 5]) for action in "xy"} for state in transitions}
    labels = {name: {*random.sample(range(size), random.randint(1, 2))} for name in "abtu"}
    labels |= {"end": ends, "a": labels["a"] | {size}, "b": labels["b"] | {size + 1}}
    return pyglue.mdp_from_dict(transitions | {end: {"x": {end: 1}} for end in ends}, start, labels, {"cost": costs})


def some_policy(random, mdp):
    pairs = list(product(range(modes := random.randint(2, 3)), range(len(mdp.names))))
    memory = Memory(tuple("lmn"[:modes]), 0, {pair: random.randrange(modes) for pair in pairs})

    def choose(count):
        return distribution(random, random.sample(range(count), min(count, random.choice([1, 1, 1, 2]))))

    return pyglue.Policy(mdp, memory, {pair: choose(len(mdp.choices[pair[1]])) for pair in pairs})


def deterministic_policies(mdp):
    for places in product(*(range(len(enabled)) for enabled in mdp.choices)):
        yield pyglue.Policy(mdp, None, {(0, state): {place: Fraction(1)} for state, place in enumerate(places)})


class Quantity:
    """A query, signed so that more is better."""

    def __init__(self, random, kinds):
        (self.operator, self.body), self.sign = random.choice(kinds), random.choice([1, -1])
        self.query = parse_query(f"{self.operator}=? [ {self.body} ]")

    def of(self, checker):
        return self.sign * checker.value(self.query, least=self.sign > 0)

    def worst(self, checker, trigger):
        triggered = checker.truths(parse_formula(trigger), checker.reachable())
        values = checker.values(self.query, [pair for pair, holds in triggered.items() if holds]).values()
        return min((self.sign * value for value in values), default=-inf)

    def at_least(self, value):
        return f"{self.operator}{'>=' if self.sign > 0 else '<='}{abs(value)} [ {self.body} ]"


def planted(random, inner=PROBABILITIES, promises=1, shapes=("G {}", '{} W "b"'), sure=True, further=False, start=0):
    """A formula, an objective, and the best of the policies that satisfy the formula; or None."""
    mdp, goal = tiny_model(random, start), Quantity(random, PROBABILITIES + 2 * COSTS)
    policies = [*(some_policy(random, mdp) for _ in range(DRAWN)), *deterministic_policies(mdp)]
    checkers = list(map(Checker, policies))
    owed = {trigger: Quantity(random, inner) for trigger in ['"t"', '"u"'][:promises]}
    worst = {one: [quantity.worst(one, trigger) for trigger, quantity in owed.items()] for one in checkers}
    careful = random.choice(sorted(checkers, key=lambda one: sum(worst[one]))[-len(checkers) // 3 :])
    if any(abs(value) == inf for value in worst[careful]):
        return None
    kept = (
        f"({trigger} => {one.at_least(value)})"
        for (trigger, one), value in zip(owed.items(), worst[careful], strict=True)
    )
    path = random.choice(shapes).format(f"({' & '.join(kept)})")
    parts = [f"P>={1 if sure else max(one.value(parse_query(f'P=? [ {path} ]')) for one in checkers[:3])} [ {path} ]"]
    if further and abs(value := (other := Quantity(random, PROBABILITIES + COSTS)).of(careful)) < inf:
        parts.append(other.at_least(value))
    formula = " & ".join(parts)
    best = max((one for one in checkers if one.holds(parse_formula(formula))), key=goal.of)
    return (formula, goal, policies[checkers.index(best)]) if abs(goal.of(best)) < inf else None
