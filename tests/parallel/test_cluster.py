"""Searches on real worker processes, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import product

import pytest
from command import COMMAND
from programs.samples import MODELS, WAITING
from support import EXAMPLES

from pyglue import InputError, check, load_model, solve
from pyglue.calls import request_of
from pyglue.questions.parallel import coordinator
from pyglue.questions.parallel.processes import local_workers
from pyglue.questions.synthesis import synthesise
from pyglue.runtime.progress import Progress
from pyglue.search.results import Found, Result

pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
psutil = pytest.importorskip("psutil")

WEIGHTS = [1, 2, 3, 4, 5, 6, 7, 8]
HALF = "P>=1/2 [ F goal ]"
WINNERS = sum(2 * sum(taken) >= sum(WEIGHTS) for taken in product(*[(0, weight) for weight in WEIGHTS]))


@contextmanager
def two_workers():
    from pyglue.questions.parallel.cluster import scheduling

    with local_workers(2) as workers, scheduling(workers) as client:
        yield client


@pytest.fixture(scope="module")
def cluster():
    with two_workers() as client:
        yield client


@pytest.fixture(autouse=True)
def straight_to_the_workers(monkeypatch):
    monkeypatch.setattr(coordinator, "SECONDS_ALONE", 0)


def search(client, mdp, formula, count=0, watch=lambda event: None, **settings):
    result, progress = Result(), Progress()
    mdp, request = request_of(mdp, formula, {"scheduler": client.scheduler.address, **settings}, count=count)
    for event in synthesise(mdp, request, progress):
        result.record(event)
        watch(event)
    return result, progress.statistics.counts


def different(policies):
    return {json.dumps(policy.to_json()) for policy in policies}


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (outcome := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return outcome


def residents(client):
    return sum(client.run(lambda: len(sys.modules["pyglue.questions.parallel.worker"]._residents)).values())


def test_an_enumeration_is_merged_without_repeats(cluster, items):
    result, counts = search(cluster, items(WEIGHTS), HALF, deterministic=True)
    assert len(result.policies) == len(different(result.policies)) == len(result.achieved) == WINNERS
    assert (result.exhausted, result.proof, counts["policies"]) == (True, "exact", WINNERS)
    assert counts["cubes"] > 1
    assert eventually(lambda: residents(cluster) == 0)


def test_it_stops_when_enough_are_found(cluster, items):
    mdp = items(range(1, 13))
    result, _ = search(cluster, mdp, HALF, count=5, deterministic=True)
    assert len(different(result.policies)) == len(result.policies) == 5 and not result.exhausted
    assert all(check(mdp, HALF, policy) for policy in result.policies)
    assert eventually(lambda: not any(cluster.processing().values()))


def test_no_policy(cluster, items):
    result, counts = search(cluster, items([2, 4, 6, 10]), "P=1/2 [ F goal ]", deterministic=True)
    assert (result.verdict, result.proof) == ("unsat", "exact") and counts["cubes"] > 1


def test_randomised_supports_under_rules(cluster, items):
    mdp, rules = items([1, 2, 3]), ":- use(item0,take)."
    result, _ = search(cluster, mdp, HALF, rules=rules)
    assert result.exhausted
    assert len(different(result.policies)) == len(result.policies) == len(solve(mdp, HALF, n=0, rules=rules).policies)


def test_an_undecided_program_leaves_the_verdict_unknown(cluster, items):
    result, _ = search(cluster, items([1, 2]), "P=1/1234567 [ F goal ]", solver="z3", solver_time_limit=1e-9)
    assert result.verdict == "unknown" and "z3" in result.reason


def test_a_workers_numerical_refutation_marks_the_whole(cluster):
    mdp, rules = load_model(MODELS / "corridor.lp"), MODELS / "mixing.lp"
    result, counts = search(cluster, mdp, WAITING, rules=rules, solver="scip", prune=False)
    assert (result.verdict, result.proof) == ("unsat", "numerical") and counts["cubes"] > 1


def test_a_prism_model_reaches_the_workers(cluster):
    mdp = load_model(EXAMPLES / "robot.nm")
    result, counts = search(cluster, mdp, "P>0 [ X x>0 ]", 2, prune=False)
    assert result.verdict == "sat" and counts["time slices"]


def test_an_idle_worker_gets_half_of_a_cube(cluster, items, monkeypatch):
    monkeypatch.setattr("pyglue.questions.parallel.dispatch._CUBES_FOR_A_WORKER", 0)
    monkeypatch.setattr("pyglue.questions.parallel.dispatch._POLICIES_IN_A_SLICE", 20)
    result, counts = search(cluster, items(WEIGHTS), HALF, deterministic=True)
    assert len(result.policies) == len(different(result.policies)) == WINNERS
    assert counts["cubes"] > 1


def test_a_worker_that_dies_loses_no_cube(items, monkeypatch):
    monkeypatch.setattr("pyglue.questions.parallel.dispatch._POLICIES_IN_A_SLICE", 2)
    with two_workers() as client:
        victims, found = list(client.run(os.getpid).values())[:1], []

        def kill_one(event):
            found.extend([event] if isinstance(event, Found) else [])
            if len(found) >= 10 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result, counts = search(client, items(WEIGHTS), HALF, watch=kill_one, deterministic=True)
    assert len(result.policies) == len(different(result.policies)) == WINNERS
    assert result.exhausted and counts["cubes taken back"] == 1


@pytest.fixture
def endless(tmp_path):
    """The command for a search that has too many policies to list."""
    (model := tmp_path / "model.lp").write_text(
        "init(s). trans(s,draw,1..40,(1,40)). trans(1..40,take,t,1). trans(1..40,leave,l,1). label(t,goal)."
        "trans(t,stay,t,1). trans(l,stay,l,1)."
    )
    return [*COMMAND, "solve", model, "-f", HALF, "--deterministic", "--count"]


def test_an_interrupt_leaves_no_worker_file_or_log_line(endless, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    environment = {**os.environ, "TMPDIR": str(scratch)}
    command = psutil.Popen([*endless, "-j2"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment)
    try:
        assert eventually(lambda: sum(bool(listening(one)) for one in command.children(recursive=True)) >= 3)
        children = command.children(recursive=True)
        assert set().union(*map(listening, children)) == {"127.0.0.1"}
    finally:
        command.send_signal(signal.SIGINT)
    output, errors = command.communicate(timeout=60)
    assert b"interrupted" in output and not errors
    assert eventually(lambda: not any(map(is_running, children)))
    assert not list(scratch.iterdir())


def listening(process):
    try:
        return {one.laddr.ip for one in process.net_connections() if one.status == psutil.CONN_LISTEN}
    except (psutil.NoSuchProcess, psutil.AccessDenied):
        return set()


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_remote_tasks_end_with_the_command(cluster, endless):
    with subprocess.Popen([*endless, "--scheduler", cluster.scheduler.address], stdout=subprocess.DEVNULL) as command:
        try:
            assert eventually(lambda: all(cluster.processing().values()))
        finally:
            command.send_signal(signal.SIGINT)
    assert eventually(lambda: not any(cluster.processing().values()))


def test_an_easy_problem_starts_no_worker(monkeypatch):
    monkeypatch.setattr(coordinator, "SECONDS_ALONE", 1000)
    monkeypatch.delattr(coordinator, "local_workers")
    assert solve(load_model(EXAMPLES / "paper.lp"), "P>=0.3 [ F G a ]", workers=2).verdict == "sat"


def test_a_bad_address_is_refused(items, monkeypatch):
    monkeypatch.setattr("pyglue.questions.parallel.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "nonsense://127.0.0.1", "127.0.0.1:port"):
            with pytest.raises(InputError, match="scheduler="):
                solve(items([1]), HALF, scheduler=address)


def test_ranking_is_refused(items):
    with pytest.raises(InputError, match="#minimize"):
        solve(items([1]), HALF, workers=2, rules="#minimize { 1,S : use(S,take) }.")


def test_the_missing_extra_is_named(items, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pctlsynth\[cluster\]"):
        solve(items([1]), HALF, workers=2)
