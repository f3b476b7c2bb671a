from fractions import Fraction

import pytest
from support import EXAMPLES

import pyglue

RULES = EXAMPLES / "rules"


def warehouse(n):
    return pyglue.load_model(EXAMPLES / "warehouse.lp", {"n": n})


def actions(policy):
    return {policy.mdp.names[state]: policy.distribution(policy.mdp.names[state]) for _, state in policy.choices}


@pytest.fixture
def two_forks():
    forks = {fork: {"left": {f"{fork}_l": 1}, "right": {f"{fork}_r": 1}} for fork in "pq"}
    ends = {end: {"stay": {end: 1}} for end in ("p_l", "p_r", "q_l", "q_r")}
    return pyglue.mdp_from_dict(
        {"s": {"go": {"p": "1/2", "q": "1/2"}}, **forks, **ends}, "s", {end: [end] for end in ends}
    )


def test_forbidden_actions_are_not_used():
    result = pyglue.solve(warehouse(6), 'P>=0.7 [ F "dock" ]', rules=RULES / "forbid.lp", n=5)
    assert len(result.policies) == 5
    assert not any("west" in chosen for policy in result.policies for chosen in actions(policy).values())


def test_forbidden_actions_lower_the_optimum():
    mdp = pyglue.load_model(EXAMPLES / "paper.lp")
    assert pyglue.solve(mdp, maximize='P=? [ F "a" ]', rules=":- use(s1,beta).").bound == 0


def test_look_alike_cells_act_alike():
    chosen = actions(pyglue.solve(warehouse(5), 'P>=0.8 [ F "dock" ]', rules=RULES / "look-alike.lp").policy)
    assert chosen["(1,1)"] == chosen["(1,2)"] == chosen["(1,3)"]


@pytest.mark.parametrize("prune", [True, False])
def test_look_alike_states_have_equal_probabilities(two_forks, prune):
    rules, formula = "observe((p;q),fork).", 'P>=1/6 [ F "p_l" ] & P>={} [ F "q_r" ]'
    policy = pyglue.solve(two_forks, formula.format("1/3"), rules=rules, prune=prune).policy
    assert policy.distribution("p") == policy.distribution("q") == {"left": Fraction(1, 3), "right": Fraction(2, 3)}
    assert pyglue.solve(two_forks, formula.format("0.34"), rules=rules, prune=prune).verdict == "unsat"
    assert pyglue.solve(two_forks, formula.format("0.34"), prune=prune).verdict == "sat"


def test_a_guessed_observation_is_part_of_a_refutation(two_forks):
    rules = "{ blind }. observe((p;q),fork) :- blind. #minimize { 1 : not blind }."
    formula = 'P=1/6 [ F "p_l" ] & P=1/8 [ F "q_l" ]'
    assert pyglue.solve(two_forks, formula, rules=rules).verdict == "sat"


def test_the_number_of_randomising_states_can_be_limited(two_forks):
    one, two = 'P=1/4 [ F "p_l" ]', 'P=1/4 [ F "p_l" ] & P=1/4 [ F "q_l" ]'
    assert len(pyglue.solve(two_forks, one, rules=RULES / "one-coin.lp", n=0).policies) == 2
    assert pyglue.solve(two_forks, two, rules=RULES / "one-coin.lp").verdict == "unsat"


def test_minimize_ranks_only_the_winners():
    result = pyglue.solve(warehouse(2), 'P>=0.7 [ F<=2 "dock" ]', rules=RULES / "rank.lp", deterministic=True, n=0)
    costs = [sum("north" in chosen for chosen in actions(policy).values()) for policy in result.policies]
    assert costs == [1, 2]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("\n:- use(s1,betta).", "rules:2: there is no action betta; did you mean beta?"),
        (":- uses(s1,beta).", "there is no predicate uses/2; did you mean use/2?"),
        ("use(s1,beta).", "pctlsynth itself defines use/2"),
        ("{ positive(1,2) }.", "choose another name"),
        (":- not use(S,beta).", "rules:1"),
        (":- use(", "syntax error"),
        ("#script (python)\n#end.", "#script"),
    ],
)
def test_a_faulty_rule_is_refused(rules, message):
    with pytest.raises(pyglue.InputError) as caught:
        pyglue.solve(pyglue.load_model(EXAMPLES / "paper.lp"), 'P>0 [ F "a" ]', rules=rules)
    assert message in str(caught.value)
