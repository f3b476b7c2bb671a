import json
import os
from fractions import Fraction

import pytest
from command import run, run_json
from support import EXAMPLES

PAPER, FORK, PATROL, ROBOT = (EXAMPLES / name for name in ("paper.lp", "fork.lp", "patrol.lp", "robot.nm"))
BOTH_ROOMS = 'P>=1 [ (G F "a") & (G F "b") ]'


def test_the_papers_example():
    assert run_json("solve", PAPER, "-f", 'P>=0.3 [ F G "a" ]') == (
        0,
        {
            "verdict": "sat",
            "proof": "exact",
            "exhausted": False,
            "policies": [
                {"format": 1, "memory": None, "choices": [{"state": "s1", "mode": None, "actions": {"beta": "1"}}]}
            ],
            "achieved": [{'P>=0.3 [ F G "a" ]': "1/2"}],
            "steps": [{"expected": 1.0, "round": None}],
        },
    )


def test_people_get_the_policy_the_values_and_the_verdict():
    done = run("solve", FORK, "-f", 'P>=1/3 [ F "a" ] & P>=2/3 [ F "b" ]')
    assert done.stdout.splitlines() == [
        "Policy",
        "  state  action",
        "  s      left 1/3, right 2/3",
        "",
        "  bound             value",
        '  P>=1/3 [ F "a" ]  1/3',
        '  P>=2/3 [ F "b" ]  2/3',
        "  expected steps: 1",
        "",
        "sat (exact): found a policy that satisfies the formula",
    ]
    assert (done.returncode, done.stderr) == (0, "")


def test_a_damaged_or_unwritable_cache_does_no_harm(tmp_path):
    def outcome(cache):
        done = run(
            "solve", PAPER, "-f", 'P>0.5 [ F "a" ]', "--no-prune", env=os.environ | {"XDG_CACHE_HOME": str(cache)}
        )
        return done.returncode, done.stderr

    assert outcome(tmp_path) == outcome(tmp_path) == (20, "")
    (file,) = (tmp_path / "pctlsynth").iterdir()
    file.write_bytes(file.read_bytes()[:500])
    assert outcome(tmp_path) == outcome(file) == (20, "")


def test_the_temperature_formula():
    formula = 'P>={} [ G ("above30" => P>=0.5 [ F G "below24" ]) ]'
    status, result = run_json("solve", EXAMPLES / "temperature.lp", "-f", formula.format(0.6))
    choices = {choice["state"]: choice["actions"] for choice in result["policies"][0]["choices"]}
    assert (status, choices) == (0, {"hot": {"chill": "1"}, "cool": {"hold": "1"}})
    assert run_json("solve", EXAMPLES / "temperature.lp", "-f", formula.format(0.8)) == (
        20,
        {"verdict": "unsat", "proof": "exact", "exhausted": True, "policies": [], "scope": "any memory"},
    )


@pytest.mark.parametrize("memory", [EXAMPLES / "patrol-memory.lp", "last:1", "find:3"])
def test_a_policy_with_memory_stands_alone(memory, tmp_path):
    file = tmp_path / "policy.json"
    assert run("solve", PATROL, "-f", BOTH_ROOMS, "--deterministic", "--memory", memory, "-o", file).returncode == 0
    assert run_json("check", PATROL, "-f", BOTH_ROOMS, "--policy", file) == (0, {"holds": True})
    assert len(json.loads(file.read_text())["memory"]["modes"]) == (4 if memory == "last:1" else 2)


def test_without_memory_the_patrol_needs_a_coin():
    claim = "no deterministic policy without memory satisfies the formula"
    done = run("solve", PATROL, "-f", BOTH_ROOMS, "--deterministic")
    assert (done.returncode, done.stdout) == (20, f"unsat (exact): {claim}; --memory auto finds a policy\n")
    assert done.stderr == ""


def test_later_policies_are_shown_by_their_differences():
    lines = run("solve", PAPER, "-f", 'P>=0.3 [ F G "a" ]', "-n", 0).stdout.splitlines()
    place = lines.index("Policy 2, where it differs from policy 1")
    assert lines[place + 2].split() == ["s1", "alpha1", "1/2,", "beta", "1/2", "beta"]
    assert lines[-1] == "sat (exact): found 2 policies that satisfy the formula; there is no other"


def test_a_count_alone():
    _, result = run_json("solve", FORK, "-f", "true", "--deterministic", "--count")
    assert (result["count"], result["completions"], result["exhausted"], result["policies"]) == (1, 2, True, [])
    assert run_json("solve", FORK, "-f", 'P>0 [ F "a" ]', "--count")[1]["count"] == 2


def test_an_irrational_policy_is_printed_and_checked(tmp_path):
    formula, file = 'P=1/2 [ X X !("a" | P<=0 [ F "a" ]) ]', tmp_path / "policy.json"
    _, result = run_json("solve", PAPER, "-f", formula, "-o", file)
    assert result["policies"][0]["choices"][0]["actions"]["alpha1"]["polynomial"] == ["-1", "0", "2"]
    assert run("check", PAPER, "-f", formula, "--policy", file).returncode == 0


def test_constants_reach_the_model_and_the_formula():
    arguments = "solve", EXAMPLES / "warehouse.lp", "-f", 'P>=p [ F<=2 "dock" ]', "-c", "n=2", "--stats"
    status, result = run_json(*arguments, "--const", "p=0.73")
    assert run_json(*arguments, "-c", "p=0.72")[1]["achieved"] == [{'P>=0.72 [ F<=2 "dock" ]': "18/25"}]
    assert (status, result["stats"]["counts"]["states"]) == (20, 4)


@pytest.mark.parametrize("name", ["safe", "quick", "charged"])
def test_the_robot_meets_its_properties(name, tmp_path):
    problem = ROBOT, "--props", EXAMPLES / "robot.pctl", "--prop", name
    assert run("solve", *problem, "-o", tmp_path / "policy.json").returncode == 0
    status, checked = run_json("check", *problem, "--policy", tmp_path / "policy.json")
    assert (status, checked["holds"]) == (0, True)


def test_a_property_file_can_hold_the_objective(tmp_path):
    problem, file = (ROBOT, "--props", EXAMPLES / "robot.pctl", "--prop"), tmp_path / "policy.json"
    assert run_json("solve", *problem, "fastest")[1]["value"] == "1439/500"
    assert run_json("solve", *problem, "safest", "-o", file)[1]["value"] == "49/50"
    assert run_json("check", *problem, "safest", "--policy", file) == (0, {"value": "49/50"})


def test_an_optimum_comes_with_its_value_and_bound():
    _, result = run_json("solve", FORK, "--maximize", 'P=? [ F "a" ]', "-f", 'P>=1/4 [ F "b" ]')
    assert (result["value"], result["bound"], result["attained"], len(result["policies"])) == ("3/4", "3/4", True, 1)


def test_a_tradeoff_curve():
    _, result = run_json("tradeoff", FORK, "--maximize", 'P=? [ F "a" ]', "--maximize", 'P=? [ F "b" ]', "--points", 5)
    assert [list(map(Fraction, point["values"])) for point in result["points"]] == [
        [Fraction(4 - k, 4), Fraction(k, 4)] for k in range(5)
    ]


def test_check_needs_every_completion_to_hold(tmp_path):
    (file := tmp_path / "policy.json").write_text('{"format": 1, "memory": null, "choices": []}')
    status, result = run_json("check", PAPER, "-f", 'P>=0.3 [ F G "a" ]', "--policy", file)
    assert (status, result["holds"]) == (20, False)
    assert "s1" in result["reason"]
    assert run_json("check", PAPER, "-f", 'P<=0.5 [ F G "a" ]', "--policy", file) == (0, {"holds": True})
    done = run("check", FORK, "-f", 'P=? [ F "a" ]', "--policy", file)
    assert (done.stdout, "uniform choice" in done.stderr) == ('P=? [ F "a" ] = 1/2\n', True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", PAPER], "give a formula"),
        (["solve", "missing.lp", "-f", "true"], "missing.lp"),
        (["solve", PAPER, "-f", 'P>=0.3 [ F "aa" ]'], '"a"'),
        (["solve", PAPER, "-f", 'P=? [ F "a" ]'], """'Pmax=? [ F "a" ]'"""),
        (["solve", PAPER, "-f", "true", "-c", "K"], "NAME=VALUE"),
        (["solve", PAPER, "-f", "true", "--memory", "find:x"], "find:3"),
        (["solve", PAPER, "-f", "true", "--solver", "nonesuch"], "nonesuch"),
        (["solve", PAPER, "-f", "true", "--clingo=--nonesuch"], "clingo options"),
        (["solve", PAPER, "-f", "true", "--encoding", "nowhere"], "force.lp"),
        (["solve", PAPER, "-f", "true", "-o", "/no/such/folder/p.json"], "/no/such/folder"),
        (["solve", PAPER, "-f", "true", "-o", PAPER], "replace the model"),
        (["solve", PAPER, "-f", "true", "--time-limit", "nan"], "seconds"),
        (["solve", PAPER, "--maximize", 'P=? [ F "a" ]', "-n", 2], "-n does not apply"),
        (["solve", PAPER, "-f", "true", "--scheduler", ""], "needs an address"),
        (["check", PAPER, "-f", "true"], "--policy"),
        (["export", "nl", PAPER, "-f", 'P>=0.3 [ F "a" ]', "--index", 9, "-o", "/dev/null"], "2 answer sets"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    done = run(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
