"""Properties as PRISM's users write them. The values follow from the two small models by hand."""

import re

import pytest
from command import run

from pyglue.errors import InputError, InputWarning, LimitError

CHAIN = """dtmc
const int N = 3;
module m
  s : [0..3];
  [] s=0 -> 1/2 : (s'=1) + 1/2 : (s'=3);
  [] s=1 -> 1/3 : (s'=2) + 2/3 : (s'=3);
  [] s>1 -> true;
endmodule
label "a" = s=2;
label "b" = s=1;
rewards "time" s<2 : 1; endrewards
rewards "fuel" s<2 : 4; endrewards
"""
# From the hub a policy goes to "b" and back, or for good to "a" or a trap. Seeing "b" and then "a" needs memory.
MDP = """mdp
module m
  s : [0..3];
  [visit] s=0 -> 1/2 : (s'=1) + 1/2 : (s'=3);
  [leave] s=0 -> 3/4 : (s'=2) + 1/4 : (s'=3);
  [] s=1 -> (s'=0);
  [] s>1 -> true;
endmodule
label "a" = s=2;
label "b" = s=1;
rewards "time" s<2 : 1; endrewards
"""


@pytest.fixture
def chain(tmp_path):
    (file := tmp_path / "chain.pm").write_text(CHAIN)
    return file


@pytest.fixture
def mdp(tmp_path):
    (file := tmp_path / "hub.nm").write_text(MDP)
    return file


@pytest.fixture
def props(tmp_path):
    def write(text):
        (file := tmp_path / "file.props").write_text(text)
        return "--props", file

    return write


def answer(status, result):
    found = result.get("value", result.get("holds", result.get("verdict") == "sat"))
    assert status == (20 if found is False else 0)
    return found


@pytest.mark.parametrize("command", ["check", "solve"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('P=? [ F "a" ]', "1/6"),
        ('Pmin=? [ F=N-1 "a" ]', "1/6"),
        ("R{N-1}=? [ F s>1 ]", "6"),
        ('P=? [ F "a" {"b"} ]', "1/3"),
        ('P=? [ F "a" {s<2}{min} ]', "1/6"),
        ('P>0 [ F "a" {s>0} ]', False),
        ('filter(state, P=? [ F "init" ], s=1)', "0"),
        ('filter(avg, P=? [ F "a" ])', "3/8"),
        ('filter(+, s*P=? [ F "a" ])', "7/3"),
        ('filter(count, P>=1/3 [ F "a" ])', "2"),
        ('filter(|, P>=1 [ X "a" ], s<2)', False),
        ('filter(max, R=? [ F "a" ])', "inf"),
        ('P=? [ (F "a") & (F "b") ] / P=? [ F "b" ]', "1/3"),
        ('P=? [ F 1/4 < P=? [ X "a" ] ]', "1/2"),
        ("P=? [ X R<1 [ F s>1 ] ]", "1/2"),
        ('R{"fuel"}=? [ C<=N-2 ]', "4"),
        ("R=? [ Cdiscount=1/2 ]", "5/4"),
        ("R>-1 [ C ]", True),
        ("R=? [ s=0 ]", "0"),
        ('R=? [ F "a" ] > P=? [ F "a" ]', True),
        ('1 / (2 * R=? [ F "a" ] - 1)', "0"),
        ('P=? [ X P=? [ F "a" ] > s/4 ]', "1/2"),
        ("P=? [ F s=filter(max, s) ]", "5/6"),
        ('R=? [ F P<=0 [ F "b" ] ]', "3/2"),
        ('filter(min, P=? [ F "a" ], P>0 [ F "a" ] & s>0)', "1/3"),
        ('S=? [ "a" ]', "1/6"),
        ('LRAmax=? [ P>0 [ X "a" ] ] + R=? [ LRA ]', "1/6"),
        ('S>=1/3 [ "a" {"b"} ]', True),
        ('filter(sum, S=? [ "a" ])', "3/2"),
        ('P=? [ X S>1/4 [ "a" ] ]', "1/2"),
        ('R=? [ F S<=0 [ "a" ] | "a" ]', "3/2"),
        ('P=? [ F{"fuel"}<=4 s=3 ]', "1/2"),
        ('P=? [ s<2 U{"fuel"}>4,steps<N s=3 ]', "1/3"),
        ('filter(sum, P=? [ G{"fuel"}<8 !"a" ])', "8/3"),
    ],
)
def test_a_chain(command, text, expected, chain, ask):
    assert answer(*ask(command, chain, "-f", text)) == expected


@pytest.mark.parametrize("command", ["check", "solve"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('Pmax=? [ F "a" ]', "3/4"),
        ("R max=? [ F s>1 ]", "3"),
        ('Pmax>=3/8 [ F ("b" & F "a") ]', True),
        ('Pmax>3/8 [ F ("b" & F "a") ]', False),
        ("Pmin>=1/4 [ F s=3 ]", True),
        ("Pmin>1/4 [ F s=3 ]", False),
        ("Pmax<1 [ F s=3 ]", False),
        ("Pmin=1/4 [ F s=3 ]", True),
        ('Pmax>=3/4 [ F "a" ] & Pmax>=1/2 [ F "b" ]', True),
        ('multi(P>=3/4 [ F "a" ], P>=1/2 [ F "b" ])', False),
        ('multi(P>=3/8 [ F "a" ], P>=1/2 [ F "b" ])', True),
        ('multi(Pmax=? [ F "a" ], P>=1/4 [ F "b" ])', "9/16"),
        ('multi(Pmax=? [ F "a" ], P>=1 [ F "b" ])', False),
        ('1 - Pmax=? [ F "a" ]', "1/4"),
        ('filter(state, Pmax=? [ F "b" ], s=2)', "0"),
        ('filter(min, Pmax=? [ F "a" ], s<3)', "3/4"),
        ('filter(forall, Pmax>0 [ F "a" ], "init")', True),
        ('Pmin=? [ X Pmax>=3/4 [ F "a" ] ]', "1/2"),
        ('Rmax=? [ F Pmax<=0 [ F "b" ] ]', "3"),
        ('filter(sum, s, multi(P>0 [ F "a" ], P>0 [ F "b" ]))', "1"),
        ('Smax=? [ "a" ]', "3/4"),
        ("Smin>=1/4 [ s=3 ]", True),
        ('Smax>3/4 [ "a" ]', False),
        ('filter(sum, Smax=? [ "a" ])', "5/2"),
        ('Smin=? [ Pmax<=0 [ F "a" ] ]', "1/4"),
        ('multi(Smax=? [ "a" ], P>=1/4 [ F "b" ])', "9/16"),
        ('multi(Pmax=? [ F{"time"}>=2 "a" ])', "3/8"),
        ('filter(sum, Pmax=? [ F{"time"}<2 "a" ])', "7/4"),
        ('multi(Pmax=? [ F{"time"}<=1 "a" ], P>=1/4 [ F "b" ])', "3/8"),
    ],
)
def test_an_mdp(command, text, expected, mdp, ask):
    assert answer(*ask(command, mdp, "-f", text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('P>0 [ F "a" ]', False),
        ('P>0 [ F "a" ] | P>0 [ F "b" ]', False),
        ("!P>=1 [ F s=3 ]", True),
        ('Pmax=? [ F P>0 [ F "a" ] ]', "3/4"),
        ("Pmin=? [ X R<=3 [ F s>1 ] ]", "1/2"),
        ("filter(count, P<=3/4 [ F s=2 ])", "3"),
        ('S>0 [ "a" ]', False),
        ('Smax=? [ P>0 [ F "a" ] ]', "3/4"),
        ("Pmax=? [ X S>=1/2 [ s=3 ] ]", "1/2"),
    ],
)
def test_in_a_file_each_bound_speaks_of_all_policies(text, expected, mdp, props, ask):
    assert answer(*ask("check", mdp, *props(text))) == expected


@pytest.mark.parametrize("command", ["check", "solve", "tradeoff"])
def test_two_queries_give_the_curve(command, mdp, ask):
    points = ask(command, mdp, "-f", 'multi(Pmax=? [ F "a" ], Pmax=? [ F "b" ])')[1]["points"]
    assert (points[0]["values"], points[-1]["values"]) == (["3/4", "0"], ["3/8", "1/2"])


def test_a_plain_optimum_says_what_memory_would_achieve(mdp, ask):
    result = ask("solve", mdp, "-f", 'Pmax=? [ F ("b" & F "a") ]', "--deterministic")[1]
    assert (result["value"], result["scope"], result["reason"]) == ("0", "given memory", "--memory auto achieves 3/8")


def test_a_policy_for_another_start_checks(mdp, ask, tmp_path):
    problem, file = (mdp, "-f", 'Pmax=? [ X X "a" {"b"} ]'), tmp_path / "policy.json"
    assert answer(*ask("solve", *problem, "-o", file)) == answer(*ask("check", *problem, "--policy", file)) == "3/4"


def test_solve_warns_where_prism_reads_a_nested_bound_otherwise(mdp, ask):
    with pytest.warns(InputWarning, match="policy being sought"):
        assert answer(*ask("solve", mdp, "-f", 'Pmax=? [ F P>0 [ F "a" ] ]')) == "1"


def test_a_goal_cannot_depend_on_the_policy_sought(mdp, ask):
    with pytest.raises(InputError, match="which policies are meant"):
        ask("solve", mdp, "-f", 'R<=3 [ F P<=0 [ F "b" ] ]')
    assert ask("solve", mdp, "-f", 'R<=1 [ F Pmax<=0 [ F "b" ] ]')[1]["policies"]


@pytest.mark.parametrize(
    ("rewards", "text", "message"),
    [
        ("", 'Pmax=? [ F{"tine"}<=3 "a" ]', 'no reward "tine".*"time"'),
        ("", 'R{"tine"}max=? [ S ]', 'no reward "tine".*"time"'),
        ("", 'Smax=? [ P>0 [ F "c" ] ]', 'no label "c"'),
        ('rewards "net" [leave] true : -2; endrewards', 'Pmax=? [ G{"net"}<3 "a" ]', "leave earns -2 in state .*s=0"),
    ],
)
def test_averages_and_reward_bounds_must_fit_the_model(rewards, text, message, mdp, ask):
    mdp.write_text(MDP + rewards)
    with pytest.raises(InputError, match=message):
        ask("solve", mdp, "-f", text)


def test_several_initial_states(mdp, ask):
    mdp.write_text(MDP + "init s<2 endinit")
    assert answer(*ask("check", mdp, "-f", 'Smax=? [ "a" ]')) == "3/4"
    assert answer(*ask("check", mdp, "-f", 'filter(min, Pmax=? [ F{"time"}<=1 "a" ], "init")')) == "0"
    assert answer(*ask("solve", mdp, "-f", 'S>=3/4 [ "a" ] & P>=3/4 [ F{"time"}<=2 "a" ]')) is True
    assert answer(*ask("check", mdp, "-f", 'Pmax=? [ F "a" ]')) == "3/4"
    assert answer(*ask("check", mdp, "-f", "Pmin>0 [ X s=3 ]")) is False
    assert answer(*ask("check", mdp, "-f", 'Pmax=? [ X "init" {s=1} ]')) == "1"
    with pytest.raises(InputError, match="differs among the initial states") as refusal:
        ask("check", mdp, "-f", 'Pmax=? [ F "b" ]')
    suggestions = re.findall(r"'([^']+)'", str(refusal.value))
    assert [answer(*ask("check", mdp, "-f", each)) for each in suggestions] == ["1/2", "1"]


FILE = '"a": Pmax=? [ F "a" ];\n"twice": 2 * "best" // a comment\nA [ G "a" ]\n"best": Pmax=? [ F "b" ]\nP>=1 [ F "a" ]'


@pytest.mark.parametrize("command", ["check", "solve"])
def test_a_file_is_run_to_its_end(command, mdp, props, ask):
    status, result = ask(command, mdp, *props(FILE), "--stats")
    rows = [(one["name"], one["status"], one.get("value")) for one in result["properties"]]
    assert rows == [("a", 0, "3/4"), ("twice", 0, "1"), (None, 2, None), ("best", 0, "1/2"), (None, 20, None)]
    assert "quantifier A" in result["properties"][2]["error"]
    assert (status, result["properties"][1]["property"], result["stats"]["counts"]["states"]) == (2, '2 * "best"', 4)


def test_a_limit_leaves_one_property_open(mdp, props):
    done = run("check", mdp, *props('Pmax=? [ F<=9 "a" ]\nP>0 [ F "a" ]'), "--max-steps", 5)
    assert done.returncode == 3
    assert re.fullmatch(
        r'(?s)\[1\] Pmax.*\nunknown: .*--max-steps.*\n\n\[2\] P>0 \[ F "a" \]\ndoes not hold\n', done.stdout
    )


def test_one_file_cannot_take_several_policies(mdp, props, ask, tmp_path):
    with pytest.raises(InputError, match="--prop"):
        ask("solve", mdp, *props(FILE), "-o", tmp_path / "policy.json")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('A [ G "a" ]', "quantifier A"),
        ('E [ F "a" ]', "quantifier E"),
        ('S [ "a" ]', "S needs a bound"),
        ('S>1/2-0.1 [ F "a" ]', "S takes a state formula"),
        ('<<1>> P>0 [ F "a" ]', "strategy operators"),
        ('P=? [ F "a" || F "b" ]', "conditional"),
        ('P=? [ F{time}<=3 "a" ]', "a name in quotes"),
        ('R=? [ C{"time"}<=3 ]', "no reward bound"),
        ('R=? [ F{"time"}<=3 "a" ]', "cannot hold a reward bound"),
        ('R=? [ G "a" ]', "co-safe"),
        ("R=? [ I<=3 ]", "I=10"),
        ('R [ F "a" ]', "R needs a bound"),
        ('P [ F "a" ]', "P needs a bound"),
        ('P{"time"}>0 [ F "a" ]', "for a probability"),
        ('P!=1 [ F "a" ]', "!="),
        ('F[1,2] "a"', "path formula"),
        ('P=? [ F "a" ] {"b"}', "states to start from"),
        ('multi(P=? [ F "a" ])', "max or min"),
        ('P>P=? [ F "b" ] [ F "a" ]', "must be constant"),
        ('filter(most, "a")', "a filter takes"),
    ],
)
def test_a_refusal_names_the_thing_and_its_advice_is_accepted(text, name, chain, ask):
    with pytest.raises(InputError, match=name) as refusal:
        ask("check", chain, "-f", text)
    suggestions = re.findall(r"'([^']+)'", str(refusal.value).partition("\n")[0])
    assert suggestions
    for suggestion in suggestions:
        is_path = suggestion.startswith("(F")
        assert ask("check", chain, "-f", f"P=? [ {suggestion} ]" if is_path else suggestion)[0] in (0, 20)


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("solve", "R=? [ F s>1 ]"),
        ("check", 'P=? [ F "a" ]'),
        ("check", 'P>0 [ F "a" ]'),
        ("solve", 'filter(forall, P>0 [ F "a" ], s<2)'),
    ],
)
def test_advice_for_want_of_a_policy_is_accepted(command, text, mdp, ask):
    with pytest.raises(InputError, match="--policy") as refusal:
        ask(command, mdp, "-f", text)
    suggestions = re.findall(r"'([^']+)'", str(refusal.value))
    assert suggestions
    assert all(ask(command, mdp, "-f", suggestion)[0] in (0, 20) for suggestion in suggestions)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('filter(argmax, P=? [ F "a" ])', "the filter argmax is not supported"),
        ('P=? [ F "a" {s<2} ]', "holds in 2"),
        ('filter(max, P=? [ F "a" ], s>3)', "no states"),
        ('filter(forall, P=? [ F "a" ], "init")', "takes a formula"),
        ('filter(max, P>0 [ F "a" ], "init")', "takes a number"),
        ('R{3}=? [ F "a" ]', "the model has 2"),
        ('R{time}=? [ F "a" ]', 'R{"time"}'),
        ('1 / P=? [ X "a" ]', "division by zero"),
        ('0 * R=? [ F "a" ]', "infinite"),
        ('P>s/4 [ F "a" ]', "s is no constant"),
        ("P=? [ F filter(max, s) ]", "is a number"),
        ('!P=? [ F "a" ]', "where a condition is needed"),
    ],
)
def test_bad_input(text, message, chain, ask):
    with pytest.raises(InputError, match=re.escape(message)):
        ask("check", chain, "-f", text)


def test_a_pomdp_is_refused_with_the_way_round(tmp_path, ask):
    (file := tmp_path / "maze.prism").write_text(MDP.replace("mdp", "pomdp\nobservables s endobservables"))
    with pytest.raises(InputError, match=r"POMDP.*observe/2"):
        ask("solve", file, "-f", "true")


ENDLESS = """mdp
module m
  x : int init 0;
  [slow] true -> 1/2 : (x'=x+1) + 1/2 : true;
  [fast] true -> 2/3 : (x'=x+2) + 1/3 : (x'=x-1);
endmodule
rewards true : 1; endrewards
"""


@pytest.mark.parametrize("command", ["check", "solve"])
def test_optima_need_no_state_beyond_their_goals(command, tmp_path, props, ask):
    (file := tmp_path / "endless.nm").write_text(ENDLESS)
    several = 'Pmin=? [ x>=0 U x>0 ]; filter(max, Rmax=? [ F x!=0 ], "init"); A [ G x=0 ]; 1 - Pmax=? [ x>=0 U x>1 ]'
    result = ask(command, file, *props(several), "--max-states", 50)[1]
    assert [one.get("value") for one in result["properties"]] == ["2/3", "2", None, "0"]
    with pytest.raises(LimitError, match="--max-states"):
        ask(command, file, "-f", "filter(max, Rmax=? [ F x!=0 ], x=1)", "--max-states", 50)


def test_a_policy_for_an_objective_holds_in_the_whole_model(mdp, ask, tmp_path):
    query, file = 'P=? [ s=0 U "b" ]', tmp_path / "policy.json"
    assert answer(*ask("solve", mdp, "--maximize", query, "-o", file)) == "1/2"
    assert answer(*ask("check", mdp, "-f", query, "--policy", file)) == "1/2"
