"""Optimal long-run averages, and totals that cycles earn, against Storm's: on models with many end components."""

from fractions import Fraction
from functools import partial
from random import Random

import pytest
from generated import distribution, seeded
from promises import some_policy
from storm import prism_text, storm_value

import pyglue


def rings(random):
    """Each ring is periodic, has shortcuts within it, and may lead on to later rings."""
    transitions, sizes = {}, [random.randint(1, 4) for _ in range(random.randint(2, 6))]
    for size in sizes:
        ring = range(len(transitions), len(transitions) + size)
        later = range(ring.stop, sum(sizes))
        for state in ring:
            transitions[state] = actions = {"x": {ring[(state - ring.start + 1) % size]: Fraction(1)}}
            if random.random() < 0.6:
                actions["y"] = distribution(random, random.choices(ring, k=2))
            if later and (state == 0 or random.random() < 0.5):
                actions["z"] = distribution(random, [*random.choices(later, k=2), random.choice([*ring, *later])])
    return transitions


class Problem:
    def __init__(self, seed, folder, transitions=None):
        self.random = random = Random(seed)
        self.transitions = transitions = transitions or rings(random)
        labels = {name: random.sample(list(transitions)[1:], 1 + len(transitions) // 3) for name in "ab"}
        costs = {s: {a: random.choice([0, 0, 1, 2, 5]) for a in actions} for s, actions in transitions.items()}
        self.labels, self.costs = labels, costs
        self.text, self.folder = prism_text(transitions, labels, {}, costs), folder

    def load(self):
        (file := self.folder.getbasetemp() / "averages.nm").write_text(self.text)
        self.solve = partial(pyglue.solve, mdp := pyglue.load_model(file), memory="auto")
        self.storm = partial(storm_value, self.text, folder=self.folder)
        return mdp


@pytest.mark.parametrize("query", ['R{"cost"}=? [ LRA ]', 'LRA=? [ "a" ]'])
@pytest.mark.parametrize("way", ["min", "max"])
@seeded
def test_the_best_average_is_storms(tmp_path_factory, way, query, seed):
    mdp = (problem := Problem(f"{way} {seed}", tmp_path_factory)).load()
    optimum, result = problem.storm(query.replace("=?", f"{way}=?")), problem.solve(**{f"{way}imize": query})
    assert (result.value, result.bound, result.attained, result.scope) == (optimum, optimum, True, "any memory")
    assert pyglue.check(mdp, query, result.policy) == optimum
    assert pyglue.solve(mdp, **{f"{way}imize": query}).value == optimum
    beyond = query.replace("=?", f"{'>' if way == 'max' else '<'}{optimum}")
    assert problem.solve(beyond).verdict == "unsat"


@pytest.mark.slow
@pytest.mark.parametrize("part", [Fraction(3, 10), Fraction(7, 10), 1])
@seeded
def test_the_least_average_under_a_bound_is_storms(tmp_path_factory, part, seed):
    """Storm's `multi` need not end on these models. By duality, its best average with a fine for missing "a" tells."""
    from scipy.optimize import minimize_scalar

    mdp = (problem := Problem(f"{part} {seed}", tmp_path_factory)).load()
    low, high = (problem.storm(f'LRA{way}=? [ "a" ]') for way in ("min", "max"))
    bound = f'S>={(share := low + (high - low) * part)} [ "a" ]'

    def dual(fine):
        fine = Fraction(fine).limit_denominator(10**7)
        fines = {state: fine for state in problem.transitions if state not in problem.labels["a"]}
        text = prism_text(problem.transitions, problem.labels, fines, problem.costs)
        return float(storm_value(text, "Rmin=? [ LRA ]", tmp_path_factory) - fine * (1 - share))

    optimum = -minimize_scalar(lambda fine: -dual(fine), bounds=(0, 1000), method="bounded").fun
    result = problem.solve(bound, minimize='R{"cost"}=? [ S ]')
    assert pyglue.check(mdp, bound, result.policy)
    assert [float(result.value), float(result.bound)] == pytest.approx([optimum] * 2, abs=1e-4)


@seeded
def test_a_recurring_goal_costs_nothing_in_the_limit(tmp_path_factory, seed):
    """Where every state can reach every other, ever rarer tours come as close to the best average as one likes."""
    random, size = Random(seed), 7
    ring = {
        s: {"x": {(s + 1) % size: 1}, "y": distribution(random, random.choices(range(size), k=2))} for s in range(size)
    }
    ring[random.randrange(size)]["z"] = {random.randrange(size): 1}
    mdp = (problem := Problem(seed, tmp_path_factory, ring)).load()
    optimum, tours = problem.storm('R{"cost"}min=? [ LRA ]'), 'P>=1 [ (G F "a") & (G F "b") ]'
    result = problem.solve(tours, minimize='R{"cost"}=? [ S ]')
    assert result.bound == optimum <= result.value <= optimum + Fraction(1, 10**6)
    assert result.attained == (result.value == optimum) and pyglue.check(mdp, tours, result.policy)


@seeded
def test_the_most_that_cycles_earn_within_a_budget_is_that_of_the_lp(tmp_path_factory, seed):
    """Storm refuses this, so the LP over the expected number of times that each action is taken stands in."""
    from scipy.optimize import linprog

    random, end = Random(seed), 5
    transitions = {
        s: {a: distribution(random, random.choices(range(end), k=2)) for a in "xy"} | {"z": {end: 1}}
        for s in range(end)
    }
    for state in transitions:  # So every policy that goes on has a chance to come by every cycle.
        transitions[state]["x"] = {(state + 1) % end: 1}
    pairs = [(state, action) for state in transitions for action in "xyz"]
    gain, time = ({pair: random.choice(own) for pair in pairs} for own in ([0, 1, 3], [1, 2]))
    flows = [[(s == t) - float(transitions[s][a].get(t, 0)) for s, a in pairs] for t in range(end)]
    best = linprog([-gain[p] for p in pairs], [[time[p] for p in pairs]], [40], flows, [1] + [0] * (end - 1))
    rewards = {
        name: {state: {action: own[state, action] for action in "xyz"} for state in transitions}
        for name, own in (("gain", gain), ("time", time))
    }
    mdp = pyglue.mdp_from_dict(transitions | {end: {"x": {end: 1}}}, 0, {}, rewards)
    result = pyglue.solve(mdp, 'R{"time"}<=40 [ C ]', maximize='R{"gain"}=? [ C ]', memory="auto")
    assert [float(result.value), float(result.bound)] == pytest.approx([-best.fun] * 2, rel=1e-6)


@pytest.mark.parametrize("slack", [Fraction(1, 100), 0])
@seeded
def test_what_a_planted_policy_achieves_is_found_or_at_least_not_refuted(tmp_path_factory, slack, seed):
    """Storm has no average beside LTL. Without slack the search may stay undecided."""
    mdp = (problem := Problem(f"planted {seed}", tmp_path_factory)).load()
    random, paths = problem.random, ['G F "a"', 'F G !"b"', 'F "b"', 'G ("a" => F<=2 "b")', '(G F "a") & (G F "b")']
    planted, bounds = some_policy(random, mdp), []
    for query in [f"P=? [ {random.choice(paths)} ]", 'S=? [ "b" ]', 'R{"cost"}=? [ S ]']:
        value, is_lower = pyglue.check(mdp, query, planted), query[0] == "P" or random.random() < 0.5
        above = value + slack * (1 - value if query[0] == "S" else 1)
        bounds.append(query.replace("=?", f">={value * (1 - slack)}" if is_lower else f"<={above}"))
    result = problem.solve(formula := " & ".join(bounds))
    assert result.verdict == "sat" or (result.verdict == "unknown" and not slack)
    assert not result.policy or pyglue.check(mdp, formula, result.policy)
