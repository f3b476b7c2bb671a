"""`solver=` with an object, and `unaided`."""

import threading
import warnings
from collections import Counter

import pytest
from support import EXAMPLES

import pyglue
from pyglue import Answer, InputError, InputWarning
from pyglue.programs.solvers.scip import Scip

FORK, PAPER = (pyglue.load_model(EXAMPLES / name) for name in ("fork.lp", "paper.lp"))
BOTH = 'P>=0.3 [ F "a" ] & P>=0.6 [ F "b" ]'


class Counting:
    def __init__(self, answer):
        self.answer, self.programs = answer, []

    def solve(self, program, seconds):
        self.programs.append(program)
        return self.answer(program, seconds)


def content(program):
    return tuple(program.distributions), tuple(program.equations), tuple(program.constraints)


def always(*answer, **more):
    return Counting(lambda *_: Answer(*answer, **more))


@pytest.mark.parametrize(
    ("mdp", "formula"),
    [
        (FORK, 'P>=0.6 [ F "a" ] & P>=0.6 [ F "b" ]'),
        (PAPER, 'P>=0.6 [ F "a" ]'),
        (pyglue.load_model(EXAMPLES / "warehouse.lp", {"n": 2}), 'P>=0.9 [ X "shelf" ] | P<0.05 [ X !"shelf" ]'),
    ],
)
def test_unaided_the_solver_gets_the_program_of_every_answer_set_as_it_is(mdp, formula):
    solver = always("infeasible")
    result = pyglue.solve(mdp, formula, solver=solver, unaided=True)
    programs = [candidate.program for candidate in pyglue.answer_sets(mdp, formula)]
    assert programs and Counter(map(content, solver.programs)) == Counter(map(content, programs))
    assert (result.verdict, result.proof) == ("unsat", "numerical")


def test_unaided_no_other_method_finds_a_policy():
    easy = 'P>=0.7 [ F "a" ] & P>=0.1 [ F "b" ]'
    assert pyglue.solve(FORK, easy, solver=always("gave up"), prune=False).verdict == "sat"
    for solver in (always("gave up"), always("infeasible", local=True)):
        result = pyglue.solve(FORK, easy, solver=solver, unaided=True)
        assert result.verdict == "unknown" and result.reason.startswith("Counting")


def test_unaided_a_policy_comes_from_the_solvers_point_and_is_exact():
    result = pyglue.solve(FORK, BOTH, solver=Scip(), unaided=True)
    assert (result.verdict, result.proof) == ("sat", "exact")
    assert pyglue.check(FORK, BOTH, result.policy) is True


@pytest.mark.parametrize("formula", ['P>0 [ F "a" ]', 'P>=0.4 [ F "a" ]'])
def test_unaided_a_program_without_a_free_probability_can_have_a_solution(formula):
    assert pyglue.solve(PAPER, formula, solver=Scip(), unaided=True, deterministic=True).verdict == "sat"


@pytest.mark.parametrize("verdict", ["borderline", "feasible"])
def test_unaided_a_point_that_only_seems_a_solution_is_settled_exactly(verdict):
    result = pyglue.solve(FORK, 'P>1/2 [ F "a" ] & P>1/2 [ F "b" ]', solver=always(verdict, (0.5, 0.5)), unaided=True)
    assert (result.verdict, result.proof) == ("unsat", "exact")


def test_an_exception_is_a_warning_once_for_each_question():
    solver = Counting(lambda program, _: {}[len(solver.programs)])
    with warnings.catch_warnings(record=True, action="always") as heard:
        result = pyglue.solve(FORK, maximize='P=? [ F "a" ]', formula=BOTH, gap=0.02, solver=solver, prune=False)
    (warning,) = heard
    assert result.verdict == "sat" and len(solver.programs) > 1
    assert warning.category is InputWarning and f"KeyError: 1 ({__file__}:" in str(warning.message)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_an_object_of_a_local_class_works_under_a_time_limit(monkeypatch, method):
    class Local:
        def solve(self, program, seconds):
            return Answer("feasible", [1 / 3, 2 / 3][: program.action_count]) if program.action_count else 1 / 0

    monkeypatch.setenv("PCTLSYNTH_START_METHOD", method)
    with pytest.warns(InputWarning, match="ZeroDivisionError"):
        result = pyglue.solve(FORK, f'{BOTH} | P=1/2 [ F "a" ]', n=0, solver=Local(), unaided=True, time_limit=100)
    assert result.verdict == "sat"


def test_an_object_that_cannot_be_copied_is_refused_where_a_copy_is_needed(monkeypatch):
    solver = always("gave up")
    solver.lock = threading.Lock()
    assert pyglue.solve(FORK, BOTH, solver=solver).verdict == "sat"
    monkeypatch.setenv("PCTLSYNTH_START_METHOD", "spawn")
    for settings in ({"time_limit": 100}, {"workers": 2}):
        with pytest.raises(InputError, match=r"Counting cannot be pickled.*lock"):
            pyglue.solve(FORK, BOTH, solver=solver, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": Counting}, r"write Counting\(\)"),
        ({"solver": None}, "this NoneType lacks"),
        ({"solver": lambda program, seconds: None}, "this function lacks"),
        ({"solver": type("Short", (), {"solve": lambda self, program: None})()}, r"solve\(program, seconds\)"),
        ({"solver": "absent.py:Mine"}, "there is no file absent.py"),
        ({"unaided": True}, "needs a numeric solver"),
        ({"solver": Scip(), "calculus": "published"}, "solver=Scip: .* z3 only"),
    ],
)
def test_what_is_no_solver_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        pyglue.solve(FORK, BOTH, **settings)


def test_a_solver_can_turn_its_program_into_other_forms():
    pyglue.solve(FORK, BOTH, solver=(solver := always("gave up")), prune=False)
    (program,) = solver.programs
    assert len(pyglue.to_pyomo(program).p) == 2 and pyglue.export_program(program, "smt2").endswith("(check-sat)\n")
