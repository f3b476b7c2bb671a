from fractions import Fraction

import pytest
from support import EXAMPLES

import pyglue
from pyglue.questions import advice
from pyglue.tableau.encoding import encoding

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


def test_a_slow_search_under_minimize_pauses_for_advice_and_goes_on(two_forks, monkeypatch):
    monkeypatch.setattr(advice, "_SECONDS_UNTIL_SLOW", -100)
    result = pyglue.solve(two_forks, 'P=1/4 [ F "p_l" ]', rules="#minimize { 1,S,A : use(S,A) }.", n=0)
    assert [len(policy.distribution("q")) for policy in result.policies] == [1, 1, 2]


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


FORK = {"s": {"left": {"l": 1}, "right": {"r": 1}}, "l": {"stay": {"l": 1}}, "r": {"stay": {"r": 1}}}


def solve_fork(**options):
    return pyglue.solve(pyglue.mdp_from_dict(FORK, "s", {"end": ["l", "r"]}), 'P>0 [ F "end" ]', n=0, **options)


@pytest.mark.parametrize(
    "include", ['#include "common.lp". % shared', '  #include %* c *%\n "common.lp" .', "a. #include “common.lp”. b."]
)
def test_includes_are_relative_to_their_file_and_read_once(tmp_path, monkeypatch, include):
    (tmp_path / "own").mkdir()
    (tmp_path / "common.lp").write_text(":- use(s,right).")
    (tmp_path / "own" / "common.lp").write_text('#const bad=left. :- use(s,bad). #include "a.lp".', encoding="utf-16")
    for name in "ab":
        (tmp_path / "own" / f"{name}.lp").write_text(include, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    result = solve_fork(rules=[tmp_path / "own" / "a.lp", tmp_path / "own" / "b.lp"])
    assert [policy.distribution("s") for policy in result.policies] == [{"right": 1}]


def test_an_error_names_the_included_file(tmp_path):
    (tmp_path / "a.lp").write_text('\n\n#include "b.lp".')
    (tmp_path / "b.lp").write_text("\n:- use(s,rihgt).")
    with pytest.raises(pyglue.InputError, match=r"b\.lp:2: there is no action rihgt"):
        solve_fork(rules=tmp_path / "a.lp")


@pytest.mark.parametrize(
    "text",
    [
        ":- use(s,é).",
        ":- use(s,“right”).",
        ':- use(s,"\\é").',
        'a("\ud800").',
        "a.\0 :- use(s,left).",
        ":- use(s,left), 4294967297 = 1.",
        ":- use(s,left), 65536*65536 = 0.",
        ":- N = #count { A : use(s,A) }, N*65536*65536 = 0, N > 0.",
        ":- use(s,(-2147483647-1)/(-1)).",
        "a(" + "f(" * 50_000 + "1" + ")" * 50_001 + ".",
        "a(" + "1+" * 50_000 + "1).",
        '#include "absent.lp".',
        "%* open",
        "a",
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_bad_text_is_refused_with_its_line(text):
    with pytest.raises(pyglue.InputError, match=r"^rules:2:"):
        solve_fork(rules="% é\r\n" + text)


def test_weights_that_add_up_too_far_are_refused():
    with pytest.raises(pyglue.InputError, match="32-bit"):
        solve_fork(rules=":- #sum { 2000000000,A : use(s,A); 1999999999 : reached(r) } > 2100000000.")


def test_a_runaway_rule_is_stopped(monkeypatch):
    monkeypatch.setattr("pyglue.readers.asp_facts._RULES_IN_ANY_MODEL", 100)
    monkeypatch.setattr("pyglue.readers.asp_facts._RULES_PER_STATE", 0)
    assert solve_fork(rules="n(0). n(X+1) :- n(X).").verdict == "unknown"


@pytest.mark.parametrize(
    ("text", "message"),
    [("é.", "'é'"), ("a(4294967297).", "32-bit"), ("a(Q+2**31) :- domain(Q).", "32-bit"), ("a(X).", "unsafe")],
)
def test_an_own_encoding_is_read_like_any_asp_text(tmp_path, text, message):
    (tmp_path / "parts").mkdir()
    (tmp_path / "guess.lp").write_text(encoding("guess.lp") + '#include "parts/a.lp". % mine', encoding="utf-16")
    (tmp_path / "parts" / "a.lp").write_text('#include "b.lp". #include "../guess.lp".')
    (tmp_path / "parts" / "b.lp").write_text("\n" + text, encoding="utf-8")
    with pytest.raises(pyglue.InputError, match=rf"b\.lp:2:.*{message}"):
        solve_fork(encoding=tmp_path)
