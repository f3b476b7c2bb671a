"""The API inside other people's programs: pools, threads, notebooks and plain scripts."""

import io
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from textwrap import dedent

import pytest
from support import EXAMPLES

import pyglue
from pyglue.runtime.supervision import TimeLimit, supervised

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it forks")
PRELUDE = f"""
import multiprocessing, os, signal, sys, pyglue
from concurrent.futures import ProcessPoolExecutor
mdp = pyglue.load_model({str(EXAMPLES / "fork.lp")!r})
def verdict(time_limit):
    return pyglue.solve(mdp, "P>0 [ F a ]", time_limit=time_limit).verdict
"""


def output_of(script, folder, method=""):
    (file := folder / "script.py").write_text(PRELUDE + dedent(script))
    environment = os.environ | {"PCTLSYNTH_START_METHOD": method, "PYTHONUNBUFFERED": ""}
    done = subprocess.run([sys.executable, file], capture_output=True, text=True, timeout=300, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("context", [pytest.param("fork", marks=on_linux), "spawn"])
def test_pools_work_with_and_without_a_time_limit(context, tmp_path):
    script = f"""
        if __name__ == "__main__":
            context = multiprocessing.get_context({context!r})
            with context.Pool(1) as pool:
                print(*pool.map(verdict, [None, 200]))
            with ProcessPoolExecutor(1, context) as pool:
                print(*pool.map(verdict, [None, 200]))
                print(pool.submit(pyglue.solve, mdp, "P>=1 [ F a ]", time_limit=200).result().policy.distribution("s"))
    """
    assert output_of(script, tmp_path) == ("sat sat\nsat sat\n{'left': Fraction(1, 1)}\n", "")


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_plain_script_runs_once_and_keeps_its_output(method, tmp_path):
    script = f"""
        print("before", end=" ")
        print("unflushed", end="", file=sys.stderr)
        sys.stdout = open({str(tmp_path / "log")!r}, "w")
        print("logged", end=" ")
        print(verdict(200), end="")
        sys.stdout.close()
        sys.stdout = sys.__stdout__
        left_open = pyglue.policies(mdp, "P>0 [ F a ]", time_limit=200)
        print(next(left_open).mdp is mdp)
    """
    assert output_of(script, tmp_path, method) == ("before True\n", "unflushed")
    assert (tmp_path / "log").read_text() == "logged sat"


@on_linux
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_daemon_without_streams_or_zombies_can_set_a_limit(method, tmp_path):
    script = """
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        kept = os.dup(1)
        os.closerange(0, 3)
        sys.stdin = sys.stdout = sys.stderr = None
        os.write(kept, verdict(200).encode())
    """
    assert output_of(script, tmp_path, method) == ("sat", "")


@on_linux
def test_a_fork_of_the_program_leaves_its_search_alone(tmp_path):
    script = f"""
        warehouse = pyglue.load_model({str(EXAMPLES / "warehouse.lp")!r})
        stream = pyglue.policies(warehouse, 'P>0 [ F "dock" ]', time_limit=200)
        next(stream)
        if not (copy := os.fork()):
            sys.exit()
        os.waitpid(copy, 0)
        print(len([next(stream) for _ in range(40)]))
    """
    assert output_of(script, tmp_path) == ("40\n", "")


def test_threads_leave_a_notebooks_streams_alone():
    mdp, formula = pyglue.load_model(EXAMPLES / "fork.lp"), 'P>=1/3 [ F "a" ] & P>=2/3 [ F "b" ]'

    def verdict(time_limit):
        result = pyglue.solve(mdp, formula, time_limit=time_limit)
        print(end="+")
        return result.verdict, result.policy.mdp is mdp

    with redirect_stdout(io.StringIO()) as cell, redirect_stderr(cell), ThreadPoolExecutor(4) as pool:
        assert set(pool.map(verdict, [None, 200, None, 200])) == {("sat", True)}
        assert sys.stdout is cell
    assert cell.getvalue() == "++++"


@pytest.mark.parametrize("model", ["robot.nm", "patrol.lp"])
def test_models_and_policies_travel_to_a_spawned_process(model, monkeypatch):
    monkeypatch.setenv("PCTLSYNTH_START_METHOD", "spawn")
    mdp, path = pyglue.load_model(EXAMPLES / model), "F !driving" if model.endswith(".nm") else 'X "a"'
    best = pyglue.solve(mdp, maximize=f"P=? [ {path} ]", time_limit=200)
    assert pyglue.check(mdp, f"P=? [ {path} ]", best.policy, time_limit=200) == best.value == 1


@on_linux
def test_a_killed_child_is_a_limit(monkeypatch):
    monkeypatch.setattr("pyglue.runtime.supervision.may_fork", lambda: True)
    with pytest.raises(pyglue.LimitError, match="died with status -9"):
        list(supervised(lambda _: signal.raise_signal(signal.SIGKILL), TimeLimit(None)))


@pytest.mark.parametrize("time_limit", [-1, float("nan"), "10"])
def test_a_senseless_time_limit_is_refused(time_limit):
    with pytest.raises(pyglue.InputError, match="time_limit"):
        pyglue.solve(pyglue.load_model(EXAMPLES / "fork.lp"), time_limit=time_limit)
