"""Ranges of constants, from the command and from Python."""

import json
from fractions import Fraction

import pytest

import pyglue
from pyglue.cli.arguments import parse_arguments
from pyglue.cli.console import Console
from pyglue.cli.experiment import run as rows_of
from pyglue.core.proof import Open, Proof
from pyglue.core.ranges import values_in
from pyglue.questions import experiment
from pyglue.questions.synthesis import synthesise
from pyglue.readers.loading import ModelFile
from pyglue.runtime.progress import Progress
from pyglue.search.results import Bounded, Finished, Improved
from tests.command import run, run_json

MODEL = """mdp
const double luck;
module m
  s : [0..2];
  [cheap] s=0 -> luck : (s'=1) + 1-luck : (s'=2);
  [dear] s=0 -> 0.9 : (s'=1) + 0.1 : (s'=2);
  [rest] s>0 -> true;
endmodule
rewards "cost" [cheap] true : 1; [dear] true : 5; endrewards
"""
PROMISE, COST = "P>=p [ F s=1 ]", 'R{"cost"}=? [ C ]'


@pytest.fixture
def model(tmp_path):
    (file := tmp_path / "two.nm").write_text(MODEL)
    return file


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.8:0.05:0.95", "0.8 0.85 0.9 0.95"),
        ("0.1:0.1:0.3", "0.1 0.2 0.3"),
        ("2:4", "2 3 4"),
        ("100:-45:0", "100 55 10"),
        ("0:1/3:1", "0 1/3 2/3 1"),
        ("3:3", "3"),
    ],
)
def test_steps_are_exact(text, values):
    assert values_in(text) == values.split()


def test_a_comment_of_the_model_declares_no_constant(model):
    model.write_text("// Repairs happen at the rate p.\n" + MODEL)
    status, result = run_json("solve", model, "-f", PROMISE, "-c", "luck=0.5,p=0.8:0.15:0.95")
    assert (status, [row["verdict"] for row in result["experiments"]]) == (0, ["sat", "unsat"])


@pytest.mark.parametrize("comment", ["% the rate p", "init(s). % the rate p", "%* the\nrate p *%"])
def test_a_comment_of_an_asp_model_declares_no_constant(tmp_path, comment):
    (model := tmp_path / "one.lp").write_text(f"{comment}\ninit(s). trans(s,stay,s,1). label(s,a).")
    table = pyglue.experiment(model, 'P>=p [ F "a" ]', {"p": [0.5, 2]})
    assert [row.result.verdict for row in table] == ["sat", "unknown"] and "^" not in str(table)


def test_each_entry_has_the_fields_that_it_has_alone(model):
    question = "solve", model, "-f", PROMISE, "--minimize", COST, "-c", "luck=0.5"
    status, result = run_json(*question, "-c", "p=0.5:0.25:1")
    rows = result.pop("experiments")
    assert (status, result) == (0, {})
    assert [row["constants"] for row in rows] == [{"p": "0.5"}, {"p": "0.75"}, {"p": "1"}]
    assert [row.get("value") for row in rows] == ["1", "7/2", None]
    for row in rows[1:]:
        (p,) = row.pop("constants").values()
        assert (row.pop("status"), row) == run_json(*question, "-c", f"p={p}")


def test_a_table_and_a_chart_for_the_model_and_the_formula(model, tmp_path):
    page = tmp_path / "page.html"
    done = run("solve", model, "-f", PROMISE, "--minimize", COST, "-c", "p=0.7:0.3:1,luck=0.5:0.2:0.7", "--html", page)
    assert [line.split()[:4] for line in done.stdout.splitlines()] == [
        ["p", "luck", "verdict", "value"],
        ["0.7", "0.5", "sat", "3"],
        ["1", "0.5", "unsat", "no"],
        ["0.7", "0.7", "sat", "1"],
        ["1", "0.7", "unsat", "no"],
    ]
    text = page.read_text()
    assert (text.count("<circle"), text.count("<polyline")) == (2, 2) and "P&gt;=p" in text


def test_check_takes_ranges(model, tmp_path):
    _, result = run_json("check", model, "-f", "Pmin=? [ F s=1 ]", "-c", "luck=0:0.5:1")
    assert [row["value"] for row in result["experiments"]] == ["0", "1/2", "9/10"]
    pyglue.solve(pyglue.load_model(model, {"luck": "0.5"}), minimize=COST).policy.save(policy := tmp_path / "p.json")
    done = run("check", model, "-f", PROMISE, "--policy", policy, "-c", "luck=0.5,p=0.5:0.1:0.6")
    assert done.stdout.split() == ["p", "result", "0.5", "holds", "0.6", "fails"]


def test_a_value_that_the_model_refuses_loses_no_other_row(model):
    status, result = run_json("solve", model, "-f", "P>=0.95 [ F s=1 ]", "-c", "luck=0.5:0.5:1.5")
    assert [(row["status"], "error" in row) for row in result["experiments"]] == [(20, False), (0, False), (2, True)]
    assert status == 2


@pytest.mark.parametrize("command", ["solve", "check"])
def test_nor_does_it_from_python(model, command):
    first, refused, last = pyglue.experiment(model, "Pmax=? [ F s=1 ]", {"luck": [1, 1.5, 0]}, command=command)
    assert (first.value, refused.value, last.value) == (1, None, Fraction(9, 10))
    assert "luck=1.5" in refused.result.reason
    with pytest.raises(pyglue.InputError, match=r"luck=1\.5"):
        pyglue.experiment(model, "Pmax=? [ F s=1 ]", {"luck": [1.5, 1]}, command=command)


@pytest.mark.slow
def test_a_time_limit_keeps_the_rows(tmp_path):
    (file := tmp_path / "line.nm").write_text("mdp const int n; module m x : [0..n]; [] x<n -> (x'=x+1); endmodule")
    page, question = tmp_path / "page.html", ("check", file, "-f", "Pmax=? [ F x=n ]", "--max-states", 10**9)
    status, result = run_json(*question, "-c", "n=1:100000000:200000001", "--time-limit", 4, "--html", page)
    first, second, third = result["experiments"]
    assert (status, first["value"], second["verdict"], third["reason"]) == (3, "1", "unknown", "not begun")
    assert "1 of 3 rows" in page.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve -c p=0.5:0:1", "must not be 0"),
        ("solve -c p=1:0.1:0.5", "is empty"),
        ("solve -c p=0.5:0.9", "passes the end at once"),
        ("solve -c p=0:1e-12:1", "more than 1000"),
        ("solve -c p=0:0.01:1,q=1:100", "10100 combinations"),
        ("solve -c p=0:x:1", "'x' is not a number"),
        ("solve -c p=0:1:", "START:STEP:END"),
        ("solve -c p=0.5:0.4:1.3", "with p=1.3"),
        ("solve -c p=0.5,q=1:2", "no constant q"),
        ("solve -c p=0:1 -o policy.json", "-o does not apply"),
        ("solve -c p=0:1 -n 2", "-n does not apply"),
        ("explain -c p=0:1", "solve or check"),
        ("check -c p=0 --html page.html", "only for a range"),
    ],
)
def test_bad_ranges_are_refused_before_any_row(model, words, message):
    command, *flags = words.split()
    done = run(command, model, "-f", PROMISE, "-c", "luck=0.5", *flags)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


@pytest.mark.parametrize("time_limit", [None, 60])
def test_from_python(model, time_limit):
    constants = {"p": [0.7, 1], "luck": "0.5:0.2:0.7"}
    table = pyglue.experiment(model, PROMISE, constants, minimize=COST, time_limit=time_limit)
    assert [row.value for row in table] == [3, 1, None, None]
    assert table.rows[1].constants == {"p": Fraction(7, 10), "luck": Fraction(7, 10)}
    assert table.rows[1].result.policy.distribution("s=0") == {"cheap": 1}
    assert table.rows[1].result.nested == [[]] and "cheap" in table.rows[1].result.html()
    assert "unsat" in str(table) and "<svg" in table.html()


def test_a_built_model_varies_only_in_its_formula(model):
    mdp = pyglue.load_model(model, {"luck": "0.5"})
    table = pyglue.experiment(mdp, "Pmax=? [ F<=k s=1 ]", {"k": range(2)}, command="check")
    assert [row.value for row in table] == [0, Fraction(9, 10)]
    with pytest.raises(pyglue.InputError, match="give its file"):
        pyglue.experiment(mdp, "true", {"luck": [0, 1]})
    with pytest.raises(pyglue.InputError, match="no formula mentions q"):
        pyglue.experiment(mdp, "true", {"q": [0, 1]})


def test_the_model_and_the_last_policy_are_reused(model, monkeypatch):
    loads, known, load = [], [], ModelFile.load
    monkeypatch.setattr(ModelFile, "load", lambda *arguments: loads.append(1) or load(*arguments))
    monkeypatch.setattr(experiment, "synthesise", lambda m, r, p: known.append(r.known) or synthesise(m, r, p))
    table = pyglue.experiment(model, PROMISE, {"luck": 0.5, "p": "0.9:-0.1:0.7"}, minimize=COST)
    assert len(loads) == 1 and known == [[], *([row.result.policy] for row in table.rows[:2])]


@pytest.fixture
def weak_search(monkeypatch):
    """For p=0.6 the search stops at the dearest policy."""

    def stops_short(mdp, request, progress):
        if request.formula.bound != Fraction(3, 5):
            yield from synthesise(mdp, request, progress)
            return
        yield Improved(pyglue.solve(mdp, maximize=COST).policy, Fraction(5))
        yield Bounded(Fraction(0), Proof.EXACT, request.options.scope)
        yield Finished(Open("stopped"))

    monkeypatch.setattr(experiment, "synthesise", stops_short)


@pytest.mark.parametrize("thresholds", ["0.6:0.1:0.8", "0.8:-0.1:0.6"])
def test_a_milder_promise_never_looks_dearer(model, weak_search, thresholds):
    table = pyglue.experiment(model, PROMISE, {"luck": 0.5, "p": thresholds}, minimize=COST)
    assert {row.written["p"]: row.value for row in table} == {"0.6": 3, "0.7": 3, "0.8": 4}
    assert "with the policy found for p=0.7" in str(table)


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_command_replaces_a_row_that_a_later_policy_beats(model, weak_search, capfd, flags):
    words = ["solve", str(model), "-f", PROMISE, "--minimize", COST, "-c", "luck=0.5,p=0.6:0.1:0.7", *flags]
    console = Console(options := parse_arguments(words))
    for message in rows_of(options, Progress()):
        console.take(message)
    assert console.finish() == 0
    output = capfd.readouterr().out
    if flags:
        mild, strict = json.loads(output)["experiments"]
        assert (mild["value"], mild["bound"], mild["policies"]) == ("3", "0", strict["policies"])
    else:
        assert [line.split()[2] for line in output.splitlines()[1:]] == ["5", "3", "3"] and "replaces" in output


def test_a_constant_that_the_model_lacks_may_stand_in_a_condition(model):
    _, result = run_json("solve", model, "--maximize", "P=? [ F s=1-k ]", "-c", "luck=0.5,k=-1:0")
    assert [row["value"] for row in result["experiments"]] == ["1/2", "9/10"]
    table = pyglue.experiment(model, "true", {"luck": 0.5, "k": [1, 2], "on": True}, maximize="P=? [ F (on & s=k) ]")
    assert [row.value for row in table] == [Fraction(9, 10), Fraction(1, 2)]


def test_a_row_says_which_policies_its_claim_is_about():
    steps = {"hub": {"left": {"a": 1}, "right": {"b": 1}}, "a": {"back": {"hub": 1}}, "b": {"back": {"hub": 1}}}
    mdp = pyglue.mdp_from_dict(steps, "hub", {"a": ["a"], "b": ["b"]})
    both = 'P=? [ (F<=k "a") & (F<=k "b") ]'
    table = pyglue.experiment(mdp, "true", {"k": [3]}, maximize=both, deterministic=True)
    assert table.rows[0].value == 0
    assert "optimal" in str(table)
    assert "among deterministic policies without memory" in str(table)
    table = pyglue.experiment(mdp, both.replace("=?", ">0"), {"k": [3]}, deterministic=True)
    assert "no deterministic policy without memory" in str(table)


def test_a_lower_bound_is_rounded_down_however_close_it_is_to_the_value():
    mdp = pyglue.mdp_from_dict({0: {"stay": {0: 1}}}, 0, {"a": [0]})
    table = pyglue.experiment(mdp, "true", {"k": [1]}, minimize='P=? [ F<=k "a" ]')
    result = table.rows[0].result
    result.value, result.bound, result.attained = Fraction(2, 3) + Fraction(1, 10**30), Fraction(2, 3), None
    assert Fraction(table.cells(table.rows[0])[3]) <= result.bound
