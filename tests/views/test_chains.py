"""Storm checks the exported chains, and must find the values worked out here by hand."""

import re
from fractions import Fraction

import pytest

from pyglue.core.memory import Memory
from pyglue.core.policy import Policy
from pyglue.core.starts import initial_states
from pyglue.logic.formulas import Atom, Eventually, ProbabilityQuery
from pyglue.readers.building import mdp_from_dict
from pyglue.readers.loading import load_model
from pyglue.views.export.drn import to_drn
from pyglue.views.export.formats import POLICY_FORMATS

stormpy = pytest.importorskip("stormpy")

WALK = """mdp
const int N = 2; const double p = 1/3; const bool on = true;
formula top = node=N;
module induced_chain
  node : [-1..N] init 0;
  [up] node>=0 & !top -> p : (node'=node+1) + 1-p : (node'=-1);
  [jump] node=0 -> (node'=N);
  [end] node<0 | top -> true;
endmodule
rewards "cost" [up] true : 1; [jump] true : 5; endrewards
"""


@pytest.fixture
def storm_value(tmp_path):
    def value(kind, text, query):
        (path := tmp_path / f"chain.{kind}").write_text(text)
        if kind == "drn":
            model, parsed = stormpy.build_model_from_drn[stormpy.Rational](path), stormpy.parse_property(query)
        else:
            program = stormpy.parse_prism_program(path)
            parsed = stormpy.parse_property(query, program)
            model = stormpy.build_model[stormpy.Rational](program, parsed)
        result = stormpy.model_checking(model, parsed, environment=stormpy.environments.exact())
        return Fraction(str(result[model.initial_states[0]]).split()[0])

    return value


@pytest.fixture
def walk(tmp_path):
    (path := tmp_path / "walk.nm").write_text(WALK)
    return Policy(load_model(path), None, {})


@pytest.mark.parametrize("kind", ["drn", "prism"])
@pytest.mark.parametrize("risk", [Fraction(1, 3), Fraction(1, 10**30 + 1)])
def test_memory_rewards_and_awkward_labels(storm_value, kind, risk):
    transitions = {
        "s\n": {"risk": {"won": "1/2", "lost": "1/2"}, "wait": {"s\n": 1}, "cheat": {"jail": 1}},
        **{state: {"stay": {state: 1}} for state in ("won", "lost", "jail")},
    }
    labels = {"at(1,2)": ["won"], "over": ["won", "lost"], "jailed": ["jail"], "min": ["lost"]}
    mdp = mdp_from_dict(transitions, "s\n", labels, {"": {"s\n": {"wait": 3}}})
    policy = Policy(
        mdp, Memory(("second", "first"), 1, {(1, 0): 0}), {(1, 0): {0: risk, 1: 1 - risk}, (0, 0): {0: Fraction(1)}}
    )
    text = POLICY_FORMATS[kind](policy)
    assert storm_value(kind, text, 'P=? [ X "at_1_2" ]') == risk / 2
    assert storm_value(kind, text, 'P=? [ F "at_1_2" ]') == Fraction(1, 2)
    assert storm_value(kind, text, 'P=? [ F "jailed" ]') == 0
    assert storm_value(kind, text, 'R=? [ F "over" ]') == 3 * (1 - risk)


def test_the_prism_chain_takes_the_original_properties(storm_value, walk):
    text = POLICY_FORMATS["prism"](walk)
    assert storm_value("prism", text, "P=? [ F top & on ]") == Fraction(5, 9)
    assert storm_value("prism", text, "P=? [ X node=N-1 ]") == Fraction(1, 6)
    assert storm_value("prism", text, 'R{"cost"}=? [ F top | node<0 ]') == Fraction(19, 6)
    assert storm_value("prism", text, 'P=? [ F "deadlock" ]') == 0


@pytest.mark.parametrize("kind", ["drn", "prism"])
def test_a_periodic_chain_keeps_its_averages(storm_value, kind):
    transitions = {"in": {"work": {"out": 1}, "rest": {"out": 1}}, "out": {"back": {"in": 1}}}
    mdp = mdp_from_dict(transitions, "in", {"home": ["in"]}, {"cost": {"in": {"work": 3}, "out": {"back": 1}}})
    text = POLICY_FORMATS[kind](Policy(mdp, None, {(0, 0): {0: Fraction(1, 3), 1: Fraction(2, 3)}}))
    assert storm_value(kind, text, 'S=? [ "home" ]') == Fraction(1, 2)
    assert storm_value(kind, text, 'R{"cost"}=? [ S ]') == 1


def test_conditions_become_labels_in_drn(storm_value, walk):
    text = to_drn(walk, ProbabilityQuery(Eventually(Atom("node=N", quoted=False))))
    assert '// "node_eq_N" stands for node=N' in text
    assert storm_value("drn", text, 'P=? [ F "node_eq_N" ]') == Fraction(5, 9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["drn", "prism"])
def test_we_read_our_own_chains(tmp_path, walk, kind):
    (path := tmp_path / f"chain.{kind}").write_text(POLICY_FORMATS[kind](walk))
    chain = load_model(path)
    assert chain.rewards["cost"][chain.initial] == (3,)


@pytest.mark.parametrize("kind", ["drn", "prism"])
def test_a_set_of_initial_states_stays_one(tmp_path, storm_value, kind):
    (path := tmp_path / "walk.nm").write_text(WALK.replace(" init 0", "") + "init node=0 | node=1 endinit")
    text = POLICY_FORMATS[kind](Policy(load_model(path), None, {}))
    assert "(start)" not in text
    assert storm_value(kind, text, "R=? [ C<=1 ]") in (1, 3)
    (path := tmp_path / f"chain.{kind}").write_text(text)
    chain = load_model(path)
    assert sorted(chain.rewards["cost"][state] for state in initial_states(chain)) == [(1,), (3,)]


def test_a_drawing_has_an_arrow_to_each_initial_state():
    mdp = mdp_from_dict({"a": {"go": {"b": 1}}, "b": {"stay": {"b": 1}}}, {"a": "1/3", "b": "2/3"})
    text = POLICY_FORMATS["dot"](Policy(mdp, None, {}))
    assert "(start)" not in text
    assert re.findall(r'start -> n\d \[label="(.*)"\]', text) == ["1/3", "2/3"]
