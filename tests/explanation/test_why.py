"""--why and the first part of --why-not: values, duties, failing runs, and how much an action can be taken."""

from fractions import Fraction
from itertools import product

import pytest
from command import run, run_json
from hypothesis import given
from hypothesis import strategies as st
from strategies import mdps, path_formulas, policies
from support import EXAMPLES, ROOT

from pyglue import InputError, load_model, load_policy, mdp_from_dict
from pyglue.api import explain
from pyglue.checker.checker import Checker
from pyglue.core.chain import Chain
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.policy import Policy
from pyglue.core.starts import starting_in
from pyglue.logic.formulas import FALSE, TRUE, And, Comparison, Probability, ProbabilityQuery
from pyglue.logic.parser import parse_formula
from pyglue.questions.explanation.decided import decided_nodes
from pyglue.questions.explanation.places import asked_about
from pyglue.questions.explanation.polarity import all_bounds
from pyglue.questions.explanation.runs import Runs
from pyglue.questions.explanation.why import why
from pyglue.views.wording import THERE_IS_MORE, lead_sections, sections_text

FAR = 'P>=0.9 [ F "far" ]'
REWARDS = ['F "a"', "C<=3", "Cdiscount=0.5", "C", 'X ((F "a") & (F "b"))']


@pytest.fixture(scope="module")
def holes():
    return load_model(EXAMPLES / "holes.nm", constants={"N": 4})


def unrolled(policy, mode, state, choice):
    """The Markov chain, written out, of the runs that begin with this choice."""
    mdp = policy.mdp
    pairs = list(product(range(len(mdp.memory.modes) if mdp.memory else 1), range(len(mdp.names))))
    nodes = [*((pair, policy.completed(*pair)) for pair in pairs), ((mode, state), {choice: 1})]
    choices, costs = [], []
    for (m, s), shares in nodes:
        ahead = {}
        for place, share in shares.items():
            for target, p in mdp.choices[s][place].successors:
                number = pairs.index((policy.next_mode(m, s), target))
                ahead[number] = ahead.get(number, 0) + share * p
        choices.append((Choice("go", tuple(ahead.items())),))
        costs.append((sum(share * mdp.rewards["cost"][s][place] for place, share in shares.items()),))
    labels = {name: {n for n, ((_, s), _) in enumerate(nodes) if s in states} for name, states in mdp.labels.items()}
    return Checker(
        Policy(Mdp(list(map(str, range(len(nodes)))), len(pairs), choices, labels, {"cost": costs}), None, {})
    )


@given(mdps(max_actions=3, memory=True, rewards=True), path_formulas(), st.sampled_from(REWARDS), st.data())
def test_values_are_those_of_the_chain_that_begins_with_the_action(mdp, path, reward, data):
    policy = data.draw(policies(mdp))
    formula = And((Probability(Comparison.GE, Fraction(1, 2), path), parse_formula(f"R<=2 [ {reward} ]")))
    places = list(policy.choices)[:: 1 + len(policy.choices) // 3]
    for (mode, state), answer in zip(places, why(policy, formula, None, places), strict=True):
        assert [one.action for one in answer.actions] == [one.action for one in mdp.choices[state]]
        for choice, one in enumerate(answer.actions):
            chain = unrolled(policy, mode, state, choice)
            assert one.values == {str(bound): chain.value(bound.query) for bound in all_bounds(formula)}


@given(mdps(max_actions=3, memory=True), st.data())
def test_values_and_the_failing_run_agree_with_listing_all_runs(mdp, data):
    policy, text = data.draw(policies(mdp)), 'P>=0.5 [ "a" U<=3 "b" ]'

    def runs(mode, state, shares, steps):
        """Each with its probability, and whether it meets the formula."""
        if state in mdp.labels["b"] or state not in mdp.labels["a"] or not steps:
            yield Fraction(1), state in mdp.labels["b"]
            return
        after = policy.next_mode(mode, state)
        for place, share in shares.items():
            for target, p in mdp.choices[state][place].successors:
                for rest, meets in runs(after, target, policy.completed(after, target), steps - 1):
                    yield share * p * rest, meets

    start = (policy.start_mode, mdp.initial)
    (answer,) = why(policy, parse_formula(text), None, [start])
    for choice, one in enumerate(answer.actions):
        assert one.values == {text: sum(p for p, meets in runs(*start, {choice: 1}, 3) if meets)}
    failures = [p for p, meets in runs(*start, policy.completed(*start), 3) if not meets]
    assert bool(failures) == any(not run.deviation for run in answer.runs)
    if failures:
        assert float(max(failures)) - 1e-12 <= answer.runs[0].probability <= float(sum(failures)) + 1e-12


def test_a_step_into_a_hole_is_shown_for_what_it_is():
    def sure(action, target):
        return Choice(action, ((target, Fraction(1)),))

    risky = Choice("east", ((2, Fraction(9, 10)), (3, Fraction(1, 10))))
    choices = [(sure("round", 3), sure("short", 1)), (risky, sure("north", 3)), (sure("stay", 2),), (sure("stay", 3),)]
    mdp = Mdp(["home", "edge", "hole", "far"], 0, choices, {"far": {3}})
    explanation = explain(mdp, FAR, why_not=("edge", "east"), effort=600)
    (lead,), (answer,) = explanation.why, explanation.why_not.values()
    assert [one.values[FAR] for one in lead.actions] == [Fraction(1, 10), 1]
    assert [(run.end, run.probability) for run in lead.runs] == [("hole", pytest.approx(0.9))]
    # Nine in ten of those who come here are lost, and one in ten may be.
    assert answer.leeway.reached == 1 and 0.11 < answer.leeway.visit <= Fraction(1, 9) <= answer.leeway.most_visit
    text = sections_text(lead_sections(explanation), 0)
    assert "east (0.1) is worse than" in text and "edge -east-> hole" in text and "more often than 0.112" in text


def test_equally_safe_actions_are_told_apart_by_their_steps(holes):
    (answer,) = explain(holes, 'P>=1 [ F "far" ]', why="x=3,y=1", effort=1e-9).why
    assert min(answer.actions, key=lambda one: one.steps).action == "north"


def test_the_greatest_probability_of_an_action_is_enclosed():
    mdp, formula = load_model(EXAMPLES / "fork.lp"), 'P>=2/3 [ F "a" ]'
    (answer,) = explain(mdp, formula, why_not=("s", "right"), effort=600).why_not.values()
    leeway = answer.leeway
    assert Fraction(33, 100) <= leeway.reached <= Fraction(1, 3) < leeway.refuted < Fraction(34, 100)
    assert leeway.policy.distribution("s")["right"] >= leeway.reached
    assert Checker(leeway.policy).holds(parse_formula(formula))


def test_what_is_owed_depends_on_the_way_here(holes):
    formula = 'P>=0.5 [ F ("pickup" & (F<=9 "far")) ]'
    moves = {"x=0,y=0": "east", "x=1,y=0": "east", "x=2,y=0": "east", "x=3,y=0": "north", "x=3,y=1": "north"}
    numbers = {choice.action: place for place, choice in enumerate(holes.choices[holes.initial])}
    policy = Policy(holes, None, {(0, holes.state_number(s)): {numbers[a]: Fraction(1)} for s, a in moves.items()})
    (answer,) = why(policy, parse_formula(formula), None, [(0, holes.state_number("x=3,y=1"))])
    assert answer.steps == 4 and 'F<=8 "far"' in answer.duties[0].owes
    assert all(one.owed_values[formula] > one.values[formula] for one in answer.actions if one.action == "north")


def test_a_drawn_mode_follows_the_action():
    mdp = load_model(EXAMPLES / "patrol.lp")
    policy = load_policy(ROOT / "tests" / "readers" / "fixtures" / "policy-format-2.json", mdp)
    (answer,) = why(policy, parse_formula(text := 'P>=1/3 [ G F "a" ]'), None, [(policy.start_mode, mdp.initial)])
    assert sum(one.share * one.values[text] for one in answer.actions) == Fraction(1, 3)


def test_the_added_start_state_is_not_seen():
    fork = load_model(EXAMPLES / "fork.lp")
    mdp = starting_in(fork, dict.fromkeys(range(len(fork.names)), Fraction(1, len(fork.names))))
    (answer,) = explain(mdp, 'P>=0.5 [ F<=1 "a" ]', why="s", effort=1e-9).why
    assert (answer.steps, answer.duties[0].owes) == (0, 'F<=1 "a"')
    assert [list(one.values.values()) for one in answer.actions] == [[1], [0]]
    with pytest.raises(InputError, match="no state"):
        asked_about(mdp, "(start)")


def test_a_large_chain_gets_enclosures():
    mdp = load_model(EXAMPLES / "holes.nm", constants={"N": 80})
    policy = Policy(mdp, None, {})
    (answer,) = why(policy, parse_formula(FAR), None, [(0, mdp.initial)])
    assert all(0 < one.values[FAR].lower < one.values[FAR].upper < 1e-9 for one in answer.actions)


@pytest.mark.parametrize("name", ["x=1,y=2", "y=2 & x=1", "(x = 1, y = 2)", {"y": 2, "x": 1}, ["x=1,", "y=2"]])
def test_a_state_may_be_written_in_several_ways(holes, name):
    assert asked_about(holes, name) == (None, [holes.state_number("x=1,y=2")])


@pytest.mark.parametrize(
    ("name", "message"),
    [("x=9,y=2", "no state x=9,y=2"), ("z=1", "no variable z"), (("m", "x=1"), "no memory"), ([], "give STATE")],
)
def test_bad_input(holes, name, message):
    with pytest.raises(InputError, match=f"^why: .*{message}"):
        explain(holes, FAR, why=name, effort=600)


def test_the_command_gives_the_answer_alone_but_programs_get_all():
    arguments = "explain", "--effort=600", EXAMPLES / "fork.lp", "-f", 'P>=1 [ F "a" ]', "--why", "s"
    (answer,) = (fields := run_json(*arguments)[1])["why"]
    assert fields["derivation"]["nodes"] and len(fields["necessary"]) == len(fields["forbidden"]) == 1
    assert (answer["state"], answer["mode"]) == ("s", None)
    values = {one["action"]: one["values"] for one in answer["actions"]}
    assert values == {"left": {'P>=1 [ F "a" ]': "1"}, "right": {'P>=1 [ F "a" ]': "0"}}
    titles = [line for line in run(*arguments).stdout.splitlines() if line[:1].strip()]
    assert titles[1:] == ["Why left in s?", THERE_IS_MORE.strip()]


@pytest.mark.parametrize("path", ['F "a"', 'F<=9 "a"', 'P>0 [ F "a" ] U "a"', 'X ("a" | X "a")'])
def test_a_visit_after_all_is_won_does_not_count(path):
    steps = {"s": {"go": {"a": Fraction(3, 4), "t": Fraction(1, 4)}}, "t": {"go": {"a": 1}}, "a": {"go": {"t": 1}}}
    mdp = mdp_from_dict(steps, "s", labels={"a": ["a"]})
    (answer,) = explain(mdp, f"P>=1 [ {path} ]", why="t", effort=600).why
    assert answer.visit == Fraction(1, 4)


def test_a_visit_counts_while_any_bound_is_open():
    mdp = load_model(EXAMPLES / "patrol.lp")
    left = Policy(mdp, None, {(0, mdp.initial): {0: Fraction(1, 3), 1: Fraction(2, 3)}})
    for more, visit in [("true", Fraction(2, 3)), ('P>=1 [ G F "a" ]', 1), ('P>=1 [ F ("a" & X X "a") ]', 1)]:
        assert explain(mdp, f'P>=1 [ F "a" ] & {more}', left, why="r", effort=600).why[0].visit == visit


@pytest.mark.parametrize("initial", [[0, 1], {0: Fraction(1, 3), 1: Fraction(2, 3)}])
def test_a_derivation_begins_in_the_initial_states(initial):
    mdp = starting_in(load_model(EXAMPLES / "patrol.lp"), initial)
    explanation = explain(mdp, 'P>=1/2 [ F "b" ]', why=mdp.names[1], effort=600)
    lines = explanation.derivation.lines
    assert [line.state for line in lines if line.depth == 0] == list(mdp.names[:2])
    assert "(start)" not in repr(lines) and explanation.why[0].visit > 0
    assert "3 states" in explanation.html()


@given(st.data(), mdps(memory=True), path_formulas())
def test_no_run_has_an_obligation_left_at_a_decided_node(data, mdp, path):
    chain = Chain.reachable(policy := data.draw(policies(mdp)))
    is_over, walks = decided_nodes(chain, [ProbabilityQuery(path)]), [([], 0)]
    runs = Runs(policy, Checker(policy), chain.pairs()[:1])
    for _ in range(4):
        edges = [(steps, node, (chain.sources == node).nonzero()[0].tolist()) for steps, node in walks]
        walks = [
            ([*steps, (node, edge)], target)
            for steps, node, own in edges
            for target, edge in {int(chain.targets[edge]): edge for edge in own}.items()
        ]
        assert all(runs.residual(path, steps) in (TRUE, FALSE) for steps, _ in walks if is_over[steps[-1][0]])
