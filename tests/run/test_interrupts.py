"""Real signals at random moments of the default call."""

import os
import signal
import threading
import time

import numpy as np
import pytest

import multiad_opt as mo
from multiad_opt._run import run
from toys import karate, read_or_skip

pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")
SIGNALS = int(os.environ.get("INTERRUPTS_TO_TEST", 6))


def on_a_toy():
    return karate(constraints=[mo.variants.minimum_reach({"A": 4})])


def on_a_real_network():
    cascade = mo.IndependentCascade.weighted_cascade(read_or_skip("ca-GrQc.txt"))
    ads = [mo.Advertiser(name, cascade) for name in "ab"]
    return mo.Problem(ads, max_seeds=20, constraints=[mo.variants.max_min_fairness()])


@pytest.mark.sweep
@pytest.mark.parametrize("threads", ["1", "2"])
@pytest.mark.parametrize("make_problem", [on_a_toy, on_a_real_network])
def test_ctrl_c_at_any_moment_ends_in_a_plan_once_there_is_one(make_problem, threads, monkeypatch):
    monkeypatch.setenv("MULTIAD_OPT_THREADS", threads)
    problem = make_problem()
    mo.solve(problem, rng=0)
    started = time.monotonic()
    mo.solve(problem, rng=0)
    seconds = time.monotonic() - started

    plans, is_solving, checked_plan = [], threading.Event(), run.Run.checked_plan
    monkeypatch.setattr(run.Run, "checked_plan", lambda *a, **k: plans.append(checked_plan(*a, **k)) or plans[-1])

    def press(*_):
        if is_solving.is_set():
            raise KeyboardInterrupt

    usual_handler = signal.signal(signal.SIGALRM, press)
    try:
        for moment in np.random.default_rng(int(threads)).uniform(0.001, seconds, SIGNALS):
            plans.clear()
            try:
                is_solving.set()
                signal.setitimer(signal.ITIMER_REAL, moment)
                plan = mo.solve(problem, rng=0)
                is_solving.clear()
            except KeyboardInterrupt:
                assert not plans
            else:
                assert any(plan.seeds.values()) or plan.status == "interrupted"
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual_handler)
