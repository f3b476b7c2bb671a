import re
import warnings
from dataclasses import replace
from fractions import Fraction

import pyomo.environ as pyo
import pytest
import z3
from programs.samples import COIN, bounded, grid, is_solution, term

from pyglue.core.program import Program
from pyglue.core.proof import Open, Proof
from pyglue.programs.comparison import compare
from pyglue.programs.deciding import Decider
from pyglue.programs.decision import Infeasible, status_of
from pyglue.programs.formats import PROGRAM_FORMATS
from pyglue.programs.presolving import presolve
from pyglue.programs.solvers.pyomo_form import to_pyomo
from pyglue.programs.triviality import nontrivial_part

NEAR_PEAK = bounded(COIN, "2 > 1/5", "0 > 3/5")
PLUG_INS = ["guessing", "denying", "crashing", "hanging", "raising", "babbling"]


def numbered(programs):
    return enumerate(presolve(program).program for program in programs)


@pytest.fixture
def plug_ins(tmp_path, monkeypatch):
    (metadata := tmp_path / "plug_ins-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: plug-ins\nVersion: 1\n")
    entries = [f"{name} = programs.plug_ins:{name.title()}" for name in PLUG_INS]
    (metadata / "entry_points.txt").write_text("\n".join(["[pctlsynth.solvers]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)


def test_a_plug_in_is_asked_first(plug_ins, capfd):
    with Decider("guessing") as decider:
        assert decider.decide(bounded(COIN, "0 >= 1/2")).point == (Fraction(1, 2),) * 2
        assert decider.calls == {"guessing": 1}
        assert status_of(decider.decide(bounded(COIN, "2 > 1/4"))) == "infeasible"
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "failure"),
    [
        ("denying", None),
        ("hanging", None),
        ("crashing", "it crashed"),
        ("raising", r"RuntimeError: no licence \(.*plug_ins.py:\d+, in solve\)"),
        ("babbling", "solve returned 'yes', which is not an Answer"),
    ],
)
def test_a_bad_plug_in_costs_only_its_own_answer(plug_ins, name, failure):
    with Decider(name, seconds=0.5) as decider, warnings.catch_warnings(record=True, action="always") as heard:
        assert is_solution(NEAR_PEAK, decider.decide(NEAR_PEAK).point)
    assert [bool(re.search(failure, str(one.message))) for one in heard] == [True] * bool(failure)


@pytest.mark.slow
def test_an_unconfirmed_refutation_counts_only_on_a_well_conditioned_program(plug_ins):
    program = bounded(grid(5, range(5, 20)), "0 >= 0.99", "0 <= 0.1")
    program = replace(program, distributions=[*program.distributions, (30, 31, 32)])

    def with_rare_term(coefficient):
        rare = term(coefficient, p=30, x=1)
        return replace(program, equations=[(*program.equations[0], rare), *program.equations[1:]])

    with Decider("denying", seconds=0.2) as decider:
        assert decider.decide(with_rare_term("1/100")) == Infeasible(Proof.NUMERICAL, (0, 1))
        decision = decider.decide(with_rare_term("1e-12"))
        assert isinstance(decision, Open) or decision.proof is Proof.EXACT


def test_any_pyomo_solver_can_be_named():
    with Decider("appsi_highs") as decider:
        program = bounded(COIN, "0 > 0.9")
        assert is_solution(program, decider.decide(program).point)
        assert decider.calls == {"appsi_highs": 1}


@pytest.mark.slow
def test_a_comparison_shows_each_solvers_own_verdict(plug_ins):
    programs = [NEAR_PEAK, bounded(COIN, "0 > 1/2", "1 >= 1/2"), bounded(COIN, "2 >= 0.3")]
    table = list(compare(numbered(programs), ["scip", "highs", "z3", "denying"], 10))
    assert [row.exact for row in table] == ["feasible", "infeasible", "infeasible"]
    assert [[run.verdict for run in row.runs[:3]] for row in table] == [
        ["feasible", "gave up", "feasible"],
        ["borderline", "borderline", "infeasible"],
        ["infeasible", "gave up", "infeasible"],
    ]
    assert [[run.solver for run in row.runs if run.disagrees] for row in table] == [["denying"], [], []]


def test_a_solver_is_wrong_only_beyond_what_floats_can_see(plug_ins):
    excused = [
        bounded(COIN, "2 > 1/4"),
        bounded(COIN, "0 < 1/2", "1 < 1/2"),
        bounded(COIN, "0 >= 1"),
        bounded(COIN, "4 <= 1/2"),  # Where p1 is 0, x4 = x4 is all that the equations say.
        bounded(COIN, "2 >= 0.250000001"),
    ]
    wrong = [bounded(COIN, "2 > 0.2501"), bounded(COIN, "5 >= 3", "0 < 1/2")]
    table = list(compare(numbered(excused + wrong), ["guessing"], 10))
    assert {row.exact for row in table} == {"infeasible"}
    assert [row.runs[0].disagrees for row in table] == [False] * len(excused) + [True] * len(wrong)


def test_a_local_search_is_neither_wrong_nor_solves(plug_ins):
    (row,) = compare([(1, NEAR_PEAK)], ["programs.plug_ins:Doubting"], 10)
    assert (row.exact, row.runs[0].disagrees, row.runs[0].solved) == ("feasible", False, False)


@pytest.mark.parametrize(
    ("bounds", "is_trivial"),
    [
        ([], True),
        (["4 >= 1/2"], True),
        (["0 >= 1/4", "6 >= 1/2"], True),
        (["6 < 1/2"], True),
        (["6 > 1/8"], False),
        (["6 < 1/2", "2 >= 0.3"], False),
        (["5 >= 1000"], False),
    ],
)
def test_trivial_programs_are_told_from_others(bounds, is_trivial):
    program = replace(COIN, equations=[*COIN.equations, (term("1/4", p=0, x=1), term("1/8", p=1))])
    assert (nontrivial_part(bounded(program, *bounds)) is None) == is_trivial


def test_the_text_form_uses_the_programs_names():
    equations = [(term("1/2", p=0, x=0), term(p=1)), (term(), term(-1, x=0)), ()]
    program = Program([(0, 1)], equations, [], node_name="uvw".__getitem__, action_name=["stay", "go"].__getitem__)
    assert PROGRAM_FORMATS["program"](bounded(program, "1 < 1/3")) == (
        "probabilities, each above 0\n  stay + go = 1\n\n"
        "equations\n  u = 1/2 * stay * u + go\n  v = 1 - u\n  w = 0\n\n"
        "constraints\n  v < 1/3\n"
    )


@pytest.mark.parametrize(("bound", "expected"), [("2 >= 1/4", z3.sat), ("2 > 1/4", z3.unsat)])
def test_the_smtlib_form_is_exact(bound, expected):
    solver = z3.Solver()
    solver.from_string(PROGRAM_FORMATS["smt2"](bounded(COIN, bound)))
    assert solver.check() == expected


def test_the_nl_form_is_the_pyomo_model():
    model = to_pyomo(NEAR_PEAK)
    sizes = [len(list(model.component_data_objects(kind))) for kind in (pyo.Var, pyo.Constraint)]
    assert list(map(int, PROGRAM_FORMATS["nl"](NEAR_PEAK).splitlines()[1].split()[:2])) == sizes == [9, 11]
