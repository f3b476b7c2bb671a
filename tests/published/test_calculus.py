"""The published calculus does what the paper says, including where that is wrong."""

from fractions import Fraction
from math import prod

import clingo
import pytest
import z3
from command import run, run_json
from hypothesis import assume, given, settings
from strategies import mdps, state_formulas
from support import EXAMPLES

from pyglue import InputError, LimitError, Limits, check, load_model, solve
from pyglue.core.proof import Proof
from pyglue.core.space import PolicySpace
from pyglue.errors import with_keywords
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_formula
from pyglue.programs.decision import Infeasible
from pyglue.programs.formats import equations, number, probabilities
from pyglue.published.solving import decide_raw
from pyglue.questions import published as search
from pyglue.questions.published import MISSED, REJECTED, published_programs, published_text
from pyglue.runtime.progress import Progress
from pyglue.search.request import Request
from pyglue.tableau.options import Options

PAPER = (EXAMPLES / "paper.lp").read_text()
LOOP = "init(s). trans(s,stay,s,1). ap(b)."
COIN = 'init(heads). trans((heads;tails),toss,(heads;tails),"1/2"). label(heads,a).'


@pytest.fixture
def model(tmp_path):
    def load(text):
        (path := tmp_path / "model.lp").write_text(text)
        return load_model(path)

    return load


@pytest.fixture
def in_process(monkeypatch):
    """Starting z3's process takes far longer than these programs do."""
    monkeypatch.setattr(search, "_decide", lambda _, program, seconds, __: decide_raw(program, seconds))


def problem(mdp, formula, limits=DEFAULT_LIMITS):
    return PolicySpace.of(mdp, limits), Request(formula=parse_formula(formula, {}), options=Options(limits=limits))


def admitted_values(program, root):
    """The least and greatest x[root] that the equations and FORCE admit. Constraints 0 and 1 are the formula's."""
    forced = [f"(assert ({sign} x{node} {number(value)}))" for node, sign, value in program.constraints[2:]]
    ends = []
    for direction in (z3.Optimize.minimize, z3.Optimize.maximize):
        optimiser = z3.Optimize()
        optimiser.from_string("".join([*probabilities(program), *equations(program), *forced]))
        end = direction(optimiser, z3.Real(f"x{root}"))
        assert optimiser.check() == z3.sat
        ends.append(Fraction(str(end.value())))
    return tuple(ends)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "path", "true_value", "admitted", "nodes"),
    [
        (PAPER.replace("trans(s1,alpha1,s1,1).", ""), "F G a", Fraction(1, 2), (Fraction(1, 2), Fraction(1, 2)), 129),
        (LOOP, "F X b", 0, (0, 1), 20),
        (COIN, "F G a", 0, (0, 1), 574),
        (COIN, "G F (a & X a)", 1, (0, 1), 11344),
    ],
    ids=["paper", "F X b", "F G a", "G F (a & X a)"],
)
def test_the_values_that_force_admits(model, text, path, true_value, admitted, nodes):
    mdp = model(text)
    assert check(mdp, f"P=? [ {path} ]") == true_value
    programs = [program for _, program in published_programs(*problem(mdp, f"P>=1/3 [ {path} ]"), Progress())]
    guessed_true = max(programs, key=lambda program: len(program.equations))
    assert admitted_values(guessed_true, guessed_true.constraints[1].node) == admitted
    # Outside the path formula's tree are the root and its ✓-ed child.
    assert len(guessed_true.equations) - 2 == nodes


def test_the_worked_example_gives_every_support_with_beta():
    status, result = run_json("solve", EXAMPLES / "paper.lp", "-f", "P>=0.3 [ F G a ]", "--calculus=published", "-n0")
    assert (status, result["exhausted"]) == (0, True)
    assert sorted(sorted(p["choices"][0]["actions"]) for p in result["policies"]) == [["alpha1", "beta"], ["beta"]]
    assert [list(values.values()) for values in result["achieved"]] == [["1/2"], ["1/2"]]


@pytest.mark.parametrize("formula", ["P>1/2 [ F G a ]", "P>0 [ F a ] & P<1/2 [ F G a ]"])
def test_the_worked_example_admits_no_value_but_a_half(model, in_process, formula):
    result = solve(model(PAPER), formula, calculus="published")
    assert (result.verdict, result.proof) == ("unsat", "exact")


def test_a_rejected_policy_is_never_sat(model, in_process):
    result = solve(model(COIN), "P>=0.3 [ F G a ]", calculus="published")
    assert (result.verdict, result.reason, result.policies) == ("unknown", REJECTED, [])


def test_no_solution_is_not_unsat_unless_confirmed(model, monkeypatch):
    monkeypatch.setattr(search, "_decide", lambda *_: Infeasible(Proof.EXACT, ()))
    result = solve(model(PAPER), "P>=0.3 [ F G a ]", calculus="published")
    assert (result.verdict, result.reason) == ("unknown", with_keywords(MISSED))


def test_an_undecided_program_is_not_unsat(model):
    result = solve(model(PAPER), "P>1/2 [ F G a ]", calculus="published", solver_time_limit=1e-9)
    assert result.verdict == "unknown" and "z3 gave up" in result.reason


@pytest.mark.parametrize("formula", ["P=1/3 [ X (!a & X a) ]", "P=1/5 [ X a ]", "P=1/7 [ X (!a & X X a) ]"])
def test_probabilities_are_solved_for(model, in_process, formula):
    mdp = model("init(s). trans(s,wait,s,1). trans(s,go,t,1). trans(t,stay,t,1). label(t,a).")
    assert solve(mdp, formula, calculus="published").verdict == solve(mdp, formula).verdict
    assert solve(mdp, formula, calculus="published", deterministic=True).verdict == "unsat"


@pytest.mark.slow
@settings(max_examples=25)
@given(mdps(max_states=3, memory=True), state_formulas(depth=2))
def test_it_agrees_with_the_graph_calculus_or_says_unknown(mdp, formula):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_decide", lambda _, program, seconds, __: decide_raw(program, seconds))
        ours = solve(mdp, str(formula), n=0, deterministic=True)
        theirs = solve(mdp, str(formula), n=0, deterministic=True, calculus="published", limits=Limits(nodes=300))
    assume("Limits(nodes=" not in (theirs.reason or ""))

    def completions(result):
        modes = len(mdp.memory.modes) if mdp.memory else 1
        sizes = {(mode, state): len(choices) for mode in range(modes) for state, choices in enumerate(mdp.choices)}
        return sum(prod(size for pair, size in sizes.items() if pair not in p.choices) for p in result.policies)

    assert theirs.verdict in (ours.verdict, "unknown")
    assert completions(theirs) == completions(ours) if theirs.exhausted else completions(theirs) <= completions(ours)


def test_stock_clingo_finds_the_same_answer_sets(model):
    asked = problem(model(PAPER), "P>=0.3 [ F P>=1 [ G a ] ]")
    messages = []
    control = clingo.Control(["0"], logger=lambda _, message: messages.append(message))
    control.add(published_text(*asked))
    control.ground()
    with control.solve(yield_=True) as handle:
        stock = sorted(sorted(map(str, answer.symbols(shown=True))) for answer in handle)
    assert stock and not messages
    assert stock == sorted(atoms for atoms, _ in published_programs(*asked, Progress()))


def test_a_large_tree_is_refused():
    done = run("solve", EXAMPLES / "warehouse.lp", "-f", "P>=0.3 [ F dock ]", "--calculus=published")
    assert done.returncode == 3 and "raise --max-nodes" in done.stdout


def test_the_limit_counts_nodes(model):
    mdp = model(COIN)
    assert next(published_programs(*problem(mdp, "P>0 [ F G a ]", Limits(nodes=576)), Progress()))
    with pytest.raises(LimitError, match="more than 575 nodes"):
        next(published_programs(*problem(mdp, "P>0 [ F G a ]", Limits(nodes=575)), Progress()))


def test_a_deep_tree_is_refused(model):
    ring = model(r"init(0). trans(S,step,(S+1)\300,1) :- S=0..299. ap(a).")
    with pytest.raises(LimitError, match="too deep"):
        next(published_programs(*problem(ring, "P>0 [ F a ]", Limits(nodes=5000)), Progress()))


def test_rewards_and_other_solvers_are_refused(model):
    mdp = model(PAPER + "reward(cost,s1,beta,1).")
    with pytest.raises(InputError, match="no rule for the reward"):
        solve(mdp, 'R{"cost"}<=2 [ F a ]', calculus="published")
    with pytest.raises(InputError, match="no rule for long-run averages"):
        solve(mdp, "P>0 [ F S>=0.5 [ a ] ]", calculus="published")
    with pytest.raises(InputError, match="z3 only"):
        solve(mdp, "P>0 [ F a ]", calculus="published", solver="scip")
