"""Problems far beyond blind enumeration. They test that steering and pruning decide them, not how fast."""

from fractions import Fraction
from random import Random

import pytest
import z3
from oracle import solved
from support import EXAMPLES

import pyglue
from pyglue.core.proof import Open, Proof
from pyglue.logic.parser import parse_formula
from pyglue.programs.decision import Feasible, Infeasible

DETOUR = 'P>={} [ F ("shelf" & P>=0.5 [ F G "dock" ]) ] & P>=0.9 [ F "dock" ]'


def warehouse(n):
    return pyglue.load_model(EXAMPLES / "warehouse.lp", {"n": n})


@pytest.mark.parametrize("path", ['F G "shelf"', '!"pit" U "shelf"'])
def test_the_optimum_is_met_and_not_passed(path):
    mdp = warehouse(7)
    bound = pyglue.solve(mdp, maximize=f"P=? [ {path} ]").bound
    assert pyglue.solve(mdp, f"P>{bound} [ {path} ]").verdict == "unsat"
    assert pyglue.solve(mdp, f"P>={bound} [ {path} ]").verdict == "sat"


@pytest.mark.slow
def test_two_bounds_on_their_pareto_front():
    mdp = warehouse(6)
    formula = 'P>=1/3 [ F "pit" ] & P{}2/3 [ F "dock" ]'
    policy = pyglue.solve(mdp, formula.format(">=")).policy
    assert pyglue.check(mdp, 'P=? [ F "pit" ]', policy) == Fraction(1, 3)
    result = pyglue.solve(mdp, formula.format(">"))
    assert (result.verdict, result.proof) == ("unsat", "exact")


@pytest.mark.slow
@pytest.mark.parametrize("deterministic", [True, False])
def test_a_nested_bound_on_a_grid(deterministic):
    assert pyglue.solve(warehouse(10), DETOUR.format(0.8), deterministic=deterministic).verdict == "sat"


def test_a_front_with_thousands_of_digits():
    rare = Fraction(1, 10**100)
    ladder = {step: {"on": {step + 1: rare, "l": 1 - rare}} for step in range(50)}
    ends = {"s": {"left": {0: 1}, "right": {50: 1}}, "l": {"stay": {"l": 1}}, 50: {"stay": {50: 1}}}
    mdp = pyglue.mdp_from_dict(ladder | ends, "s", {"a": ["l"], "b": [50]})
    assert pyglue.solve(mdp, 'P>1/2 [ F "a" ] & P>=1/2 [ F "b" ]').verdict == "unsat"


def test_a_probability_with_thousands_of_digits():
    rare = Fraction(1, 10**5000)
    mdp = pyglue.mdp_from_dict({"s": {"go": {"s": 1 - rare, "t": rare}}, "t": {"stay": {"t": 1}}}, "s", {"a": ["t"]})
    assert pyglue.check(mdp, 'P=? [ X "a" ]') == rare


@pytest.mark.slow
def test_a_narrow_window_without_randomising():
    formula = 'P>=0.426 [ F "pit" ] & P<=0.43 [ F "pit" ]'
    assert pyglue.solve(warehouse(6), formula, deterministic=True).verdict == "sat"


def test_what_was_met_stays_met_while_a_nested_bound_is_asked():
    mdp = pyglue.mdp_from_dict(
        {"s": {"left": {"l": 1}, "right": {"r": 1}}, "l": {"on": {"r": 1}}, "r": {"stay": {"r": 1}, "off": {"t": 1}}}
        | {"t": {"stay": {"t": 1}}},
        "s",
        {"a": ["l"], "b": ["t"]},
    )
    formula = parse_formula('P>=1 [ G P<1/2 [ F "b" ] ] & P>=1/2 [ F "a" ]')
    assert solved(mdp, formula, "numeric").verdict == "sat"


@pytest.mark.parametrize("seed", range(4))
def test_satisfiability_agrees_with_z3(seed):
    random, variables = Random(seed), range(1, 21)
    clauses = [[random.choice([v, -v]) for v in random.sample(variables, 3)] for _ in range(92)]
    moves = {f"v{v}": {"yes": {v: 1}, "no": {-v: 1}} for v in variables}
    ends = {literal: {"stay": {literal: 1}} for v in variables for literal in (v, -v)}
    start = {"s": {"go": {f"v{v}": "1/20" for v in variables}}}
    mdp = pyglue.mdp_from_dict(start | moves | ends, "s", {f"c{i}": clause for i, clause in enumerate(clauses)})
    solver = z3.Solver()
    solver.add([z3.Or([z3.Bool(abs(literal)) == (literal > 0) for literal in clause]) for clause in clauses])
    formula = " & ".join(f'P>0 [ F "c{i}" ]' for i in range(len(clauses)))
    assert pyglue.solve(mdp, formula, deterministic=True).verdict == str(solver.check())


@pytest.mark.parametrize(
    ("decision", "expected"),
    [
        (Open("it gave up"), ("unknown", None)),
        (Infeasible(Proof.NUMERICAL, ()), ("unsat", "numerical")),
        (Feasible((Fraction(1, 2), Fraction(1, 2))), ("unknown", None)),
    ],
)
def test_the_verdict_is_only_as_good_as_the_solver(monkeypatch, decision, expected):
    monkeypatch.setattr("pyglue.programs.deciding.Decider.decide", lambda *_: decision)
    result = pyglue.solve(pyglue.load_model(EXAMPLES / "fork.lp"), 'P>=1/3 [ F "a" ] & P>=2/3 [ F "b" ]')
    assert (result.verdict, result.proof) == expected
