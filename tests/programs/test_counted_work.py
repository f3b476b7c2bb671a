"""Every method stops by counted work, and the process that asked for it is charged."""

import random
from contextlib import closing
from fractions import Fraction

import pytest
from programs.samples import COIN, bounded, grid, pinned, random_point

from pyglue.core.proof import Open
from pyglue.programs.deciding import EXACT_STEP, Decider
from pyglue.programs.presolving import presolve
from pyglue.programs.solvers.registry import built_in, run_in
from pyglue.runtime.work import seconds_since, work_done
from pyglue.runtime.worker import OutOfTimeError, Worker

GRID = grid(4, [cell for cell in range(16) if cell not in (3, 12)])
HARD = presolve(pinned(GRID, random_point(GRID, random.Random(1)), [0, 16], slack=Fraction(-1, 1000))).program


def charged(call, *arguments, **keywords):
    reading = work_done()
    return call(*arguments, **keywords), seconds_since(reading)


@pytest.fixture(scope="module")
def worker():
    with closing(Worker()) as worker:
        yield worker


@pytest.mark.parametrize("method", [EXACT_STEP, "pyglue.programs.spatial:refute"])
def test_a_method_uses_the_work_that_it_is_given(worker, method):
    run_in(worker, method, bounded(COIN, "2 >= 0.3"), seconds=1)
    decision, work = charged(run_in, worker, method, HARD, seconds=0.25)
    assert isinstance(decision, Open)
    assert work == pytest.approx(0.25, abs=0.02)


def test_scip_is_interrupted_when_its_work_is_spent(worker):
    scip = built_in("scip", timed=False)
    assert "interrupted" in scip.ask(worker, HARD, 1e-4).reason
    assert scip.ask(worker, HARD, 10).verdict == "feasible"


def test_a_decision_costs_the_same_every_time():
    def decided():
        with Decider() as decider:
            return charged(decider.decide, bounded(grid(3, [0, 1, 3]), "0 >= 0.5", "9 >= 0.5"))

    assert decided() == decided()


def test_a_call_that_hangs_is_charged_in_full(worker, monkeypatch):
    def hang(*_, **__):
        raise OutOfTimeError("it hung")

    monkeypatch.setattr(worker, "call", hang)
    assert charged(run_in, worker, EXACT_STEP, HARD, seconds=3) == (Open("it hung"), 3)
