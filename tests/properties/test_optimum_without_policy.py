"""The optimum that `check` takes from one product, against the search for a policy and against Storm."""

from fractions import Fraction
from math import isinf
from random import Random

import pytest
from generated import seeded, some_policy, sparse
from storm import prism_text, storm_value

import pyglue
from pyglue.checker import systems
from pyglue.checker.checker import Checker
from pyglue.checker.equations import Unable
from pyglue.core.numbers import Enclosure
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import parse_query
from pyglue.questions import optima
from pyglue.runtime.work import seconds_since, work_done
from pyglue.search.bounds import quotient
from pyglue.search.bounds.iteration import ExactQuotient

KNOWN_TO_STORM = ['P=? [ F "a" ]', 'P=? [ !"b" U "a" ]', 'P=? [ G !"a" ]', 'R=? [ F "end" | "a" ]', 'R=? [ F "a" ]']
OTHERS = ['P=? [ F<=4 "a" ]', 'P=? [ F ("a" & X "b") ]', "R=? [ C<=3 ]", "R=? [ I=2 ]", "R=? [ Cdiscount=0.9 ]"]


def random_model(random, folder):
    """Some states can wait, which makes end components, and many rewards are 0."""
    model = sparse(random, random.randint(4, 16))
    for state, actions in model.transitions.items():
        if random.random() < 0.1:
            actions["wait"] = {state: Fraction(1)}
    rewards = {
        state: {action: random.choice([0, 0, 1, 3]) for action in actions}
        for state, actions in model.transitions.items()
    }
    text = prism_text(model.transitions, model.labels, {}, rewards)
    (file := folder.getbasetemp() / "optimum.nm").write_text(text)
    return pyglue.load_model(file), text


def optimum(mdp, query, maximise):
    return optima.optimum(mdp, parse_query(query), DEFAULT_LIMITS, maximise=maximise, exactly=False)


def gives_up(*_, **__):
    """Stands for `ExactQuotient.improve`, and finds it too costly."""
    raise Unable


@pytest.mark.parametrize("query", KNOWN_TO_STORM + OTHERS)
@seeded
def test_each_way_to_the_optimum_agrees_with_the_search_and_with_storm(tmp_path_factory, monkeypatch, query, seed):
    mdp, text = random_model(Random(f"{query} {seed}"), tmp_path_factory)
    for way in ("min", "max"):
        maximise = way == "max"
        exact = pyglue.solve(mdp, memory="auto", gap=0, **{f"{way}imize": query}).bound
        if query in KNOWN_TO_STORM:
            assert exact == storm_value(text, query.replace("=?", f"{way}=?"), folder=tmp_path_factory)
        assert optimum(mdp, query, maximise) == exact
        with monkeypatch.context() as patch:
            patch.setattr(systems, "_MANY_ROWS", 0)
            assert optimum(mdp, query, maximise) == exact
            patch.setattr(systems, "_SAME_VALUE", 0.3)  # The floats now guess wrongly which values are equal.
            assert optimum(mdp, query, maximise) == exact
            patch.setattr(quotient, "_MANY_CLASSES", 0)
            patch.setattr(quotient, "_WIDE_LAYER", 1)
            assert optimum(mdp, query, maximise) == exact
        with monkeypatch.context() as patch:
            patch.setattr(optima, "_SMALL_MODEL", 0)
            patch.setattr(optima, "DENSE", 0)  # The choices that lose are now dropped first.
            assert optimum(mdp, query, maximise) == exact
            patch.setattr(ExactQuotient, "improve", gives_up)
            found = optimum(mdp, query, maximise)
        if isinstance(found, Enclosure):
            assert not isinf(exact)
            assert found.lower <= exact <= found.upper <= found.lower + max(1, exact) / 10**6
            relaxation = optima._relaxation(mdp, parse_query(query), [mdp.initial], DEFAULT_LIMITS, maximise)
            ends = optima._ends_of_a_small_value(relaxation, maximise)
            assert ends is None or ends[0] <= exact <= ends[1]
        else:
            assert found == exact


@pytest.mark.parametrize("maximise", [True, False])
@pytest.mark.parametrize("query", ['P=? [ F "a" ]', 'P=? [ X F "a" ]', 'R=? [ F "a" | "lost" ]'])
@pytest.mark.parametrize("size", [12, 200])
def test_an_interval_keeps_the_digits_of_a_small_value(tmp_path, monkeypatch, size, query, maximise):
    """Which action is best changes along the walk, and matters only to values that are tiny."""
    (file := tmp_path / "walk.nm").write_text(
        f"""mdp module m x:[-1..{size}] init 0;
        [a] x>=0 & x<{size} -> 0.1:(x'=x+1) + 0.1:(x'=max(x-1,0)) + 0.8:(x'=-1);
        [b] x>=0 & x<{size} -> (1+mod(x,3))/20:(x'=x+1) + (19-mod(x,3))/20:(x'=-1);
        [] x=-1 | x={size} -> true;
        endmodule label "a" = x={size}; label "lost" = x=-1; rewards x={size}-1 : 3; endrewards"""
    )
    exact = optimum(mdp := pyglue.load_model(file), query, maximise)
    monkeypatch.setattr(ExactQuotient, "improve", gives_up)
    found, error = optimum(mdp, query, maximise), exact / 10**8
    assert 0 < exact < Fraction(1, 10**9)
    assert exact - error < found.lower <= exact <= found.upper < exact + error


def test_a_small_model_gets_its_exact_optimum_though_its_equations_are_not_cheap(tmp_path):
    (file := tmp_path / "grid.nm").write_text(
        """mdp module m x:[0..25]; y:[0..25]; lost:bool;
        [] !lost -> 0.3:(x'=min(x+1,25)) + 0.2:(y'=max(y-1,0)) + 0.1:(x'=max(x-1,0)) + 0.4:(lost'=true);
        [] !lost -> 0.2:(y'=min(y+1,25)) + 0.3:(x'=max(x-1,0)) + 0.1:(y'=max(y-1,0)) + 0.4:(lost'=true);
        [] lost -> true;
        endmodule"""
    )
    found = pyglue.check(pyglue.load_model(file), "Pmax=? [ F x+y=50 ]")
    assert isinstance(found, Fraction)
    assert float(found) == pytest.approx(5.95158262632e-26, rel=1e-10, abs=0)


@pytest.mark.parametrize("same_value", [1e-14, 0.3])
@seeded
def test_the_checker_gets_the_same_values_from_groups_of_equal_unknowns(
    tmp_path_factory, monkeypatch, same_value, seed
):
    mdp, _ = random_model(random := Random(seed), tmp_path_factory)
    policy = some_policy(random, mdp, deterministic=False)
    queries = [*KNOWN_TO_STORM, *OTHERS, 'P=? [ (F "a") & (G F "b") ]']
    plain = [Checker(policy).value(parse_query(query)) for query in queries]
    monkeypatch.setattr(systems, "_MANY_ROWS", 0)
    monkeypatch.setattr(systems, "_SAME_VALUE", same_value)
    assert [Checker(policy).value(parse_query(query)) for query in queries] == plain


def test_many_layers_with_tiny_gains_take_few_rounds_and_no_long_fractions(tmp_path):
    """In each layer the best choice gains about as much as policy iteration takes for rounding."""
    (file := tmp_path / "store.nm").write_text(
        """mdp module m n:[0..400] init 400; t:[0..12] init 2; age:[0..9];
        [cool] n>0 & t<12 & age<9 -> 0.85:(t'=max(t-2,0))&(n'=n-1) + 0.1:(age'=age+1) + 0.05:(t'=t+1);
        [idle] n>0 & t<12 -> 0.7:(t'=t+1)&(n'=n-1) + 0.3:(n'=n-1);
        [service] n>0 & t<12 & age>0 -> 0.8:(age'=0)&(t'=t+1) + 0.2:(t'=min(t+2,12));
        [end] n=0 | t=12 -> true;
        endmodule"""
    )
    mdp, start = pyglue.load_model(file), work_done()
    found = optimum(mdp, "P=? [ F t=12 ]", False)
    assert seconds_since(start) < 3
    assert float(found) == pytest.approx(8.2282876e-10, rel=1e-6, abs=0)  # This is what Storm finds.
