"""No refutation rests on a float, unless the user names the solver; and then every claim says so."""

import random
from dataclasses import replace
from fractions import Fraction
from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st
from programs.samples import COIN, MODELS, WAITING, bounded, grid, is_solution, random_point, random_program, term
from support import EXAMPLES

import pyglue
from pyglue.cli.arguments import build_parser
from pyglue.cli.messages import Fields, File, Text
from pyglue.core.program import Constraint, Program, Term
from pyglue.core.proof import Open, Proof, both
from pyglue.logic.formulas import Comparison
from pyglue.programs.deciding import Decider
from pyglue.programs.decision import Infeasible
from pyglue.programs.floating import is_well_conditioned
from pyglue.programs.points import node_values
from pyglue.programs.solvers.answer import Answer
from pyglue.programs.solvers.highs import Highs
from pyglue.programs.spatial import refute
from pyglue.runtime.progress import Progress


@pytest.fixture(scope="module")
def auto():
    with Decider() as decider:
        yield decider


def test_two_ends_combine_to_the_weaker():
    assert both(Proof.EXACT, Proof.NUMERICAL) is both(Proof.NUMERICAL, Proof.EXACT) is Proof.NUMERICAL
    assert both(Proof.EXACT, Open("why")) == both(Open(), Open("why")) == both(Open("why"), Proof.EXACT) == Open("why")


@pytest.mark.parametrize(
    "program",
    [
        bounded(COIN, "2 >= 0.2501"),
        bounded(COIN, "5 <= 2", "0 >= 0.6"),
        bounded(COIN, "5 >= 3", "0 <= 0.6"),
        bounded(grid(3, [0, 1, 3]), "0 >= 0.5", "9 >= 0.5"),
    ],
)
def test_branch_and_bound_refutes_exactly(program):
    assert refute(program, 100).proof is Proof.EXACT


@given(st.randoms(use_true_random=False))
def test_branch_and_bound_never_refutes_a_planted_point(rng):
    program = random_program(rng)
    program = replace(program, rewards=frozenset(range(rng.choice([0, len(program.equations)]))))
    values = node_values(program, random_point(program, rng, rng.choice([9, 10**12])))
    exactly = [
        Constraint(node, way, value) for node, value in enumerate(values) for way in (Comparison.GE, Comparison.LE)
    ]
    assert isinstance(
        refute(replace(program, constraints=rng.sample(exactly, rng.randint(1, len(exactly)))), 0.05), Open
    )


def test_auto_proves_what_a_solver_says_or_leaves_it_open(monkeypatch):
    monkeypatch.setattr("pyglue.programs.solvers.registry.Backend.ask", lambda *_: Answer("infeasible"))
    monkeypatch.setattr("pyglue.programs.deciding.Attempt._exactly", lambda *_: None)
    monkeypatch.setattr("pyglue.programs.deciding.Attempt._near_hints", lambda *_, **__: None)
    with Decider(seconds=100) as decider:
        assert decider.decide(bounded(COIN, "2 >= 0.26")) == Infeasible(Proof.EXACT, (0,))
        assert "cannot settle" in decider.decide(bounded(COIN, "3 >= 1/2", "3 <= 1/2")).reason


def test_a_reward_that_scip_cannot_reach_is_found():
    mdp = pyglue.load_model(MODELS / "corridor.lp")
    assert pyglue.solve(mdp, WAITING, prune=False, rules=MODELS / "mixing.lp").verdict == "sat"


@pytest.mark.slow
def test_a_completion_that_scip_cannot_reach_is_found(monkeypatch):
    monkeypatch.setattr("pyglue.questions.completions._SECONDS", 600)
    mdp = pyglue.load_model(MODELS / "corridor.lp")
    assert pyglue.check(mdp, f"!({WAITING})", pyglue.Policy(mdp, None, {})) is False


@pytest.mark.parametrize("solver", ["auto", "scip", "highs"])
def test_rewards_of_any_size_are_decided(solver):
    with Decider(solver) as decider:
        for size in map(Fraction, ["1e15", "2e20", "1e400", "1e-400"]):
            mixed = Program([(0, 1)], [(term(size, p=0), term(3 * size, p=1))], [], frozenset({0}))
            lopsided = replace(mixed, equations=[(term(size, p=0), term(3, p=1))])
            middle = 2 if size < 1 else 4
            for program in (
                bounded(mixed, f"0 >= {size * 13 / 11}", f"0 <= {size * 13 / 11}"),
                bounded(lopsided, f"0 >= {middle}", f"0 <= {middle}"),
            ):
                assert is_solution(program, decider.decide(program).point)
            waiting = replace(COIN, equations=[*COIN.equations[:5], (term(size), term(p=0, x=5))])
            assert decider.decide(bounded(waiting, f"5 >= {3 * size}", "0 <= 1/2")).proof is Proof.EXACT
            program = bounded(COIN, f"5 >= {size}")
            assert is_solution(program, decider.decide(program).point)


@pytest.mark.parametrize("size", ["1e20", "1e400", "1e-400"])
def test_a_large_program_takes_rewards_of_any_size(auto, size):
    chances = grid(8, [0, 1, 8, 9, 10])
    equations = [tuple(t if t.node is not None else term(size) for t in terms) for terms in chances.equations]
    program = replace(chances, equations=equations, rewards=frozenset(range(len(equations))))
    program = bounded(program, f"0 >= {node_values(program, random_point(program, random.Random(1)))[0]}")
    assert is_solution(program, auto.decide(program).point)


def test_a_row_that_highs_refuses_is_not_passed_over():
    with pytest.raises(FloatingPointError, match="refuses"):
        Highs().solve(bounded(Program([(0, 1)], [(term("1e16", p=0),)], [], frozenset({0})), "0 >= 2"), 10)


@pytest.fixture
def report(monkeypatch, tmp_path):
    """Runs a command with a named solver whose refutations are all numerical. Gives the JSON, text and page."""
    decide = Decider.decide

    def numerically(self, *arguments):
        decision = decide(self, *arguments)
        is_named = isinstance(decision, Infeasible) and self.choice.name != "auto"
        return replace(decision, proof=Proof.NUMERICAL) if is_named else decision

    def messages(command, *arguments):
        options = build_parser().parse_args(
            [command, str(EXAMPLES / "fork.lp"), "--solver=z3", "--no-prune", *arguments]
        )
        return list(import_module(f"pyglue.cli.{command}").run(options, Progress()))

    def run(*arguments):
        fields = [one.fields for one in messages(*arguments, "--json") if isinstance(one, Fields)]
        plain = messages(*arguments, *([] if "--count" in arguments else ["--html", str(tmp_path / "page.html")]))
        texts = ("\n".join(one.text for one in plain if isinstance(one, kind)) for kind in (Text, File))
        return {name: value for some in fields for name, value in some.items()}, *texts

    monkeypatch.setattr(Decider, "decide", numerically)
    return run


TOO_MUCH = 'P>1/2 [ F "a" ] & P>=1/2 [ F "b" ]'
ONLY_LEFT = f'({TOO_MUCH}) | P>=1 [ F "a" ]'


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "-f", TOO_MUCH],
        ["solve", "-f", TOO_MUCH, "--memory", "find:2"],
        ["solve", "-f", ONLY_LEFT, "-n", "0"],
        ["solve", "-f", ONLY_LEFT, "--count"],
        ["solve", "-f", ONLY_LEFT, "--select", "permissive"],
        ["solve", "-f", 'P>=1/2 [ F "b" ]', "--maximize", 'P=? [ F "a" ]'],
        [
            "tradeoff",
            "-f",
            'P>=1/2 [ F "b" ]',
            "--maximize",
            'P=? [ F "a" ]',
            "--maximize",
            'P=? [ F "b" ]',
            "--points=2",
        ],
    ],
)
def test_a_numerical_refutation_shows_in_every_form(report, arguments):
    fields, text, page = report(*arguments)
    assert fields["proof"] == "numerical" and "numerical" in text
    assert "\nsat (numerical)" not in text
    assert "numerical" in page or "--count" in arguments


@pytest.mark.slow
def test_each_claim_of_an_explanation_names_its_proof(report):
    fields, text, page = report("explain", "--effort=600", "-f", TOO_MUCH.replace("P>1/2", "P>=3/4"), "--deterministic")
    assert fields["would_help_proof"] == {"randomisation": "numerical", "memory": "exact"}
    assert all("Randomisation would not help (numerical)." in form for form in (text, page))
    fields, text, page = report("explain", "--effort=600", "-f", TOO_MUCH.replace("P>1/2", "P>=3/4"))
    assert fields["core_proof"] == "numerical" and [one["exact"] for one in fields["thresholds"]] == [False, False]
    assert all("No memory of 2 modes is enough (numerical)" in form for form in (text, page))
    fields, text, page = report("explain", "--effort=600", "-f", ONLY_LEFT)
    assert fields["claims_proof"] == "numerical" and "floating-point" in text and "floating-point" in page


def test_stationary_equations_of_two_barely_linked_halves_are_ill_conditioned():
    """The halves are alike, so an error that is the same in each equation does not tip the balance between them."""
    rare, one = Fraction(1, 10**4), Fraction(1)
    # The states 1, 2 and 3, 4 are the halves, and a run gets to state 0 between them only by two rare steps in a row.
    equations = [(Term(one, None, None), *(Term(-one, None, node) for node in range(1, 5)))]
    for near, far in (1, 2), (3, 4):
        equations.append((Term(one / 2, None, 0), Term(rare, None, far)))
        equations.append((Term(1 - rare, None, near), Term(1 - rare, None, far)))
    program = Program([], equations, [Constraint(2, Comparison.GE, one / 2)])
    assert sum(node_values(program)[1:3]) == sum(node_values(program)[3:]) and not is_well_conditioned(program)
