"""Without a time limit the output depends on the input alone: not on the clock, the hash seed or earlier calls."""

import json
import os
import subprocess
import sys

import pytest
from support import EXAMPLES

import pyglue
from pyglue.runtime.work import Budget, Work, charge, metered, seconds_since, unmetered, work_done

WITH_CLOCK = """
import sys, time
for name in ("monotonic", "perf_counter", "process_time", "time"):
    setattr(time, name, lambda clock=getattr(time, name): float(sys.argv[1]) * clock())
from pyglue.cli.main import main
sys.exit(main(sys.argv[2:]))
"""
DEADLINE = ["holes.nm", "-c", "N=6"]
STORM = 'P>=1 [ (storm => P>=0.95 [ F<=5 "shelter" ]) U "site" ]'


def output(words, speed, hash_seed):
    command = [sys.executable, "-c", WITH_CLOCK, str(speed), *words, "--json", "--stats"]
    environment = {**os.environ, "PYTHONHASHSEED": str(hash_seed)}
    done = subprocess.run(command, cwd=EXAMPLES, env=environment, capture_output=True, text=True, timeout=300)
    result = json.loads(done.stdout)
    del result["stats"]["seconds"]
    return result


@pytest.mark.parametrize(
    ("words", "is_cut_short"),
    [
        (
            ["explain", "rover.nm", "-f", STORM, "--effort", "0.3"],
            lambda r: not all(t["repaired"] for t in r["thresholds"]),
        ),
        pytest.param(
            ["solve", *DEADLINE, "--maximize", 'P=? [ F<=14 "far" ]'],
            lambda r: r["attained"] is None,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            ["explain", *DEADLINE, "-f", 'P>=0.5 [ F<=20 "far" ]', "--effort", "0.2"],
            lambda r: any(r["unproved"].values()),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["repairs", "an optimum", "claims"],
)
def test_a_clock_that_runs_eight_times_too_fast_changes_nothing(words, is_cut_short):
    """Each search is ended by its budget, which is where the clock would show."""
    ordinary = output(words, 1, 1)
    assert is_cut_short(ordinary)
    assert output(words, 8, 2) == ordinary


def test_a_second_call_on_one_model_gives_the_same():
    mdp = pyglue.load_model(EXAMPLES / "rover.nm")
    first, second = (pyglue.explain(mdp, f'{STORM} & R<=28 [ F "site" ]', effort=0.5).conflict for _ in range(2))
    assert first and first == second


def test_only_a_generators_own_work_counts_for_it():
    def remaining():
        budget = Budget.of(1)
        while True:
            yield budget.remaining
            charge(Work.CONFLICT, 1000)

    readings = metered(remaining())
    assert next(readings) == 1
    charge(Work.CONFLICT, 10**9)
    assert next(readings) == pytest.approx(1 - Work.CONFLICT.per_item / 1e6)


def test_unmetered_work_is_not_counted():
    start = work_done()
    with unmetered():
        charge(Work.CONFLICT, 1000)
    assert seconds_since(start) == 0


def test_the_proposer_of_a_policy_is_named():
    assert output(["solve", *DEADLINE, "-f", 'P>=0.7 [ F "far" ]'], 1, 0)["stats"]["found_by"] == "prompt schedulers"
