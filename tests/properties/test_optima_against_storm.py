"""Our bounds against Storm's exact optimum of an LTL formula, which is over policies with any memory."""

from fractions import Fraction
from random import Random

import pytest
from generated import LITERALS, path, seeded, some_policy, sparse

import pyglue

stormpy = pytest.importorskip("stormpy")

GAP = Fraction(1, 10**6)
AMPLE_SECONDS = 120
"""Only a search that the root bound should have spared takes that long."""


def co_safety(random):
    return path(random, random.randint(1, 3), ("X {}", "F {}", "{} U {}", "{} U {}", "{} & {}", "{} | {}"))


def safety(random):
    return f"(!{co_safety(random)})"


def long_run(random, depth=2):
    if depth == 0 or random.random() < 0.3:
        return f"({random.choice(['G F', 'F G'])} {random.choice(LITERALS)})"
    return f"({long_run(random, depth - 1)} {random.choice('&|')} {long_run(random, depth - 1)})"


def one_operator(random):
    return path(random, 1, ("X {}", "F {}", "G {}", "{} U {}"))


def storm_maximum(model, formula, folder):
    commands = [
        f"[] s={state} -> " + " + ".join(f"{share}:(s'={target})" for target, share in successors.items()) + ";"
        for state, actions in model.transitions.items()
        for successors in actions.values()
    ]
    labels = [f'label "{name}" = {" | ".join(f"s={one}" for one in own)};' for name, own in model.labels.items()]
    lines = ["mdp", "module model", f"s:[0..{len(model.transitions)}] init 0;", *commands, "endmodule", *labels]
    (file := folder.getbasetemp() / "model.nm").write_text("\n".join(lines))
    program = stormpy.parse_prism_program(str(file))
    properties = stormpy.parse_properties(f"Pmax=? [ {formula} ]", program)
    built = stormpy.build_model[stormpy.Rational](program, properties)
    try:
        result = stormpy.model_checking(built, properties[0])
    except RuntimeError as error:
        if "acc-name" in str(error):
            pytest.skip("Storm cannot read the automaton that it made")
        raise
    return Fraction(str(result.get_value(built.initial_states[0])))


def problem(seed, make_formula, folder):
    """Most random optima are 0 or 1, which test little, so it draws again a few times."""
    random = Random(f"{make_formula.__name__} {seed}")
    for _ in range(8):
        model, formula = sparse(random, random.randint(6, 40)), make_formula(random)
        if 0 < (optimum := storm_maximum(model, formula, folder)) < 1:
            break
    return pyglue.mdp_from_dict(*model), formula, optimum


@pytest.mark.parametrize("fragment", [co_safety, safety, long_run])
@seeded
def test_more_than_the_optimum_is_refuted_where_the_relaxation_is_exact(tmp_path_factory, fragment, seed):
    mdp, formula, optimum = problem(seed, fragment, tmp_path_factory)
    threshold = min(optimum + Random(seed).choice([0, GAP]), 1)
    result = pyglue.solve(mdp, f"P>{threshold} [ {formula} ]", time_limit=AMPLE_SECONDS)
    assert (result.verdict, result.proof) == ("unsat", "exact")


@pytest.mark.parametrize("fragment", [one_operator, long_run])
@seeded
def test_the_bound_is_the_optimum_where_no_memory_is_needed(tmp_path_factory, fragment, seed):
    mdp, formula, optimum = problem(seed, fragment, tmp_path_factory)
    result = pyglue.solve(mdp, maximize=f"P=? [ {formula} ]", gap=GAP, time_limit=AMPLE_SECONDS)
    assert optimum - GAP <= result.value <= optimum <= result.bound <= optimum + GAP
    assert not result.attained or result.bound == optimum


def any_path(random):
    return path(random, random.randint(2, 3))


@seeded
def test_no_policy_beats_the_bound_of_any_formula(tmp_path_factory, seed):
    mdp, formula, optimum = problem(seed, any_path, tmp_path_factory)
    query, random = f"P=? [ {formula} ]", Random(seed)
    rivals = [some_policy(random, mdp, deterministic=True) for _ in range(10)]
    result = pyglue.solve(mdp, maximize=query, time_limit=2)
    best = max(pyglue.check(mdp, query, policy) for policy in [*rivals, *result.policies])
    assert best <= optimum
    assert result.verdict != "unsat" and (result.bound is None or best <= result.bound)
