"""The checker against Storm in exact mode, on random policies and formulas."""

import math
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from strategies import BOUNDS, budgeted_untils, layered_mdps, mdps, path_formulas, policies, state_formulas

from pyglue.checker.checker import Checker
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.logic import formulas as f

stormpy = pytest.importorskip("stormpy")

random_policies = mdps(max_states=6, memory=True, rewards=True).flatmap(policies)
layered_policies = layered_mdps().flatmap(policies)


def as_prism(policy):
    """The induced chain, in which x is the state and m the mode."""
    mdp, memory = policy.mdp, policy.memory
    commands, rewards = [], []
    for (mode, state), chosen in policy.choices.items():
        after = memory.after(mode, state) if memory else 0
        steps = [
            f"{share * probability}:(x'={target})&(m'={after})"
            for action, share in chosen.items()
            for target, probability in mdp.choices[state][action].successors
        ]
        commands.append(f"[] x={state} & m={mode} -> {' + '.join(steps)};")
        earned = sum(share * mdp.rewards["cost"][state][action] for action, share in chosen.items())
        rewards.append(f"x={state} & m={mode} : {earned};")
    variables = f"x:[0..99] init 0; m:[0..1] init {memory.start if memory else 0};"
    return "\n".join(
        ["dtmc", "module chain", variables, *commands, "endmodule", 'rewards "cost"', *rewards, "endrewards"]
    )


def storm_value(policy, query, folder, numbers=stormpy.Rational):
    return storm_value_in(as_prism(policy), query, folder, numbers)


def storm_value_in(text, query, folder, numbers=stormpy.Rational):
    path = folder / "chain.pm"
    path.write_text(text)
    program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(query, program)
    model = stormpy.build_model[numbers](program, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return str(result.get_value(model.initial_states[0]))


def in_storm_syntax(formula, mdp):
    """Storm lacks W, R, => and <=>, and step bounds inside path formulas."""

    def text(part):
        return in_storm_syntax(part, mdp)

    if f.is_classical(formula):
        return "(" + " | ".join(["x<0", *(f"x={state}" for state in mdp.states_where(formula))]) + ")"
    match formula:
        case f.Not(operand):
            return f"(!{text(operand)})"
        case f.And(operands) | f.Or(operands):
            return "(" + (" & " if isinstance(formula, f.And) else " | ").join(map(text, operands)) + ")"
        case f.Next(operand):
            return f"(X {text(operand)})"
        case f.Until(left, right, None):
            return f"({text(left)} U {text(right)})"
        case f.Probability(comparison, bound, path):
            return f"(P{comparison}{bound} [ {text(path)} ])"
        case f.Reward(comparison, bound, f.STEPS, f.LongRun(condition)):
            return f"(S{comparison}{bound} [ {text(condition)} ])"
    return text(by_definition(formula))


def by_definition(formula):
    match formula:
        case f.Implies(left, right):
            return f.Or((f.Not(left), right))
        case f.Iff(left, right):
            return f.Or((f.And((left, right)), f.And((f.Not(left), f.Not(right)))))
        case f.Eventually(operand, steps):
            return f.Until(f.TRUE, operand, steps)
        case f.Always(operand, steps):
            return f.Not(f.Eventually(f.Not(operand), steps))
        case f.WeakUntil(left, right, steps):
            return f.Or((f.Until(left, right, steps), f.Always(left, steps)))
        case f.Release(left, right, steps):
            return f.WeakUntil(right, f.And((left, right)), steps)
        case f.Until(_, right, 0):
            return right
        case f.Until(left, right, steps):
            return f.Or((right, f.And((left, f.Next(f.Until(left, right, steps - 1))))))


@given(random_policies, st.one_of(path_formulas(1), path_formulas(2)))
def test_probabilities(tmp_path_factory, policy, path):
    expected = storm_value(policy, f"P=? [ {in_storm_syntax(path, policy.mdp)} ]", tmp_path_factory.getbasetemp())
    assert Checker(policy).value(f.ProbabilityQuery(path)) == Fraction(expected)


@given(random_policies, path_formulas(0))
def test_rewards(tmp_path_factory, policy, goal):
    value = Checker(policy).value(f.RewardQuery("cost", goal))
    arrival, folder = f"[ F {in_storm_syntax(goal, policy.mdp)} ]", tmp_path_factory.getbasetemp()
    sure = storm_value(policy, f"P=? {arrival}", folder) == "1"
    assert value == (Fraction(storm_value(policy, f"R=? {arrival}", folder)) if sure else math.inf)


@given(
    random_policies,
    st.sampled_from([f.Cumulative(), f.Cumulative(1), f.Cumulative(7)]),
)
def test_accumulated_rewards(tmp_path_factory, policy, period):
    expected = storm_value(policy, f"R=? [ {period} ]", tmp_path_factory.getbasetemp())
    value = Checker(policy).value(f.RewardQuery("cost", period))
    assert (value == math.inf) if "inf" in expected else (value == Fraction(expected))


@given(random_policies)
def test_discounted_rewards(tmp_path_factory, policy):
    """Storm has these in floats only."""
    query = f.RewardQuery("cost", f.Cumulative(None, Fraction(1, 2)))
    expected = storm_value(policy, "R=? [ Cdiscount=0.5 ]", tmp_path_factory.getbasetemp(), float)
    assert Checker(policy).value(query) == pytest.approx(float(expected), abs=1e-4)


def share(condition):
    return f.RewardQuery(f.STEPS, f.LongRun(condition))


def assert_value(policy, query, expected):
    """The exact value, and bounds on both sides that are far enough for floats to decide."""
    assert Checker(policy).value(query) == expected
    for gap in (Fraction(1, 10**11), Fraction(-1, 10**11), 0):
        assert Checker(policy).holds(query.bounded(f.Comparison.GT, expected + gap)) == (gap < 0)


@given(layered_policies | random_policies, path_formulas(0) | state_formulas(1))
def test_long_run_shares(tmp_path_factory, policy, condition):
    expected = storm_value(policy, f"S=? [ {in_storm_syntax(condition, policy.mdp)} ]", tmp_path_factory.getbasetemp())
    assert_value(policy, share(condition), Fraction(expected))


@given(layered_policies | random_policies, st.sampled_from([0, 1]))
def test_mean_rewards(tmp_path_factory, policy, rebate):
    expected = Fraction(storm_value(policy, "R=? [ S ]", tmp_path_factory.getbasetemp()))
    lowered = [tuple(amount - rebate for amount in amounts) for amounts in policy.mdp.rewards["cost"]]
    mdp = Mdp(policy.mdp.names, 0, policy.mdp.choices, policy.mdp.labels, rewards={"cost": lowered})
    assert_value(
        Policy(mdp, policy.memory, policy.choices), f.RewardQuery("cost", f.LongRun(f.TRUE)), expected - rebate
    )


@given(layered_policies, path_formulas(0), st.sampled_from(BOUNDS), st.sampled_from(list(f.Comparison)))
def test_nested_shares(tmp_path_factory, policy, condition, bound, comparison):
    inner, folder = share(condition).bounded(comparison, bound), tmp_path_factory.getbasetemp()
    text = in_storm_syntax(inner, policy.mdp)
    assert_value(policy, f.ProbabilityQuery(f.Next(inner)), Fraction(storm_value(policy, f"P=? [ X {text} ]", folder)))
    assert_value(policy, share(inner), Fraction(storm_value(policy, f"S=? [ {text} ]", folder)))


def with_actions_as_states(policy, first_action):
    """Storm has to see each action's own rewards, and not their mean. So x is a state and u the action drawn there.

    It is written as an MDP, since Storm crashes on a DTMC with several reward bounds.
    """
    mdp, commands, rewards = policy.mdp, [], {"cost": [], "time": []}

    def entering(successors):
        return " + ".join(
            f"{probability * share}:(x'={target})&(u'={action})"
            for target, probability in successors
            for action, share in policy.choices[0, target].items()
        )

    for (_, state), chosen in policy.choices.items():
        for action in chosen:
            commands.append(f"[] x={state} & u={action} -> {entering(mdp.choices[state][action].successors)};")
            for name, items in rewards.items():
                items.append(f"[] x={state} & u={action} : {mdp.rewards[name][state][action]};")
    structures = [f'rewards "{name}" {" ".join(items)} endrewards' for name, items in rewards.items()]
    structures.append('rewards "step" [] true : 1; endrewards')
    variables = f"x:[0..99] init 0; u:[0..1] init {first_action};"
    return "\n".join(["mdp module chain", variables, *commands, "endmodule", *structures])


@given(layered_policies, budgeted_untils(5))
def test_reward_bounds(tmp_path_factory, policy, until):
    def text(bound):
        return f'{{"{"step" if bound.name == f.STEPS else bound.name}"}}{bound.comparison}({bound.bound})'

    left, right = (in_storm_syntax(side, policy.mdp) for side in (until.left, until.right))
    if any(bound.comparison.is_lower_bound for bound in until.bounds):  # Storm has those for F only.
        until, left = replace(until, left=f.TRUE), "true"
    assume(0 in policy.mdp.states_where(until.left))  # Storm overlooks a left operand that fails at the start.
    query, expected = f"Pmax=? [ {left} U{','.join(map(text, until.bounds))} {right} ]", Fraction(0)
    query += (
        "; Pmax=? [ X true ]"  # Given one formula alone, Storm's builder stops at the goal, even if it is too early.
    )
    for action, weight in policy.choices[0, 0].items():
        program = with_actions_as_states(policy, action)
        expected += weight * Fraction(storm_value_in(program, query, tmp_path_factory.getbasetemp()))
    assert_value(policy, f.ProbabilityQuery(until), expected)
