"""Time limits, Ctrl-C and threads."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import networkx as nx
import pytest
from pytest import approx

import multiad_opt as mo
from multiad_opt._bounds.iteration import Iteration
from multiad_opt._estimate.certifier import Certifier
from multiad_opt._model import highs
from multiad_opt._sampling import sampler
from multiad_solvers.local_search.state import State
from toys import karate, quick


def hard_problem():
    model = mo.IndependentCascade.weighted_cascade(mo.Network.from_networkx(nx.les_miserables_graph()))
    problem = mo.Problem([mo.Advertiser(name, model) for name in "ABC"], max_seeds=9)
    return problem, mo.sample(problem, 2000, rng=0)


def press_ctrl_c_at(monkeypatch, owner, name, call):
    """Send a real SIGINT when this function is called for the given time. Returns the list of its calls."""
    original, calls, lock = getattr(owner, name), [], threading.Lock()

    def wrapper(*arguments):
        with lock:
            calls.append(name)
            if len(calls) == call:
                os.kill(os.getpid(), signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(owner, name, wrapper)
    return calls


def test_the_ilp_keeps_its_incumbent_and_a_valid_gap_at_a_time_limit(monkeypatch):
    problem, sample = hard_problem()
    with monkeypatch.context() as hurried:  # the time is up once HiGHS has a plan
        hurried.setattr(highs._Run, "_should_stop", lambda run: run.incumbent is not None)
        plan = quick(problem, "ilp", sample, reduce=False, time_limit=600)
    optimum = quick(problem, "ilp", sample).sample_revenue
    assert plan.status == "time_limit" and plan.sample_revenue >= quick(problem, "greedy", sample).sample_revenue
    assert plan.sample_revenue >= plan.guarantee * optimum
    assert plan.bound is None or (plan.bound.value >= optimum and plan.gap > 0)


def test_the_ilp_keeps_its_incumbent_on_ctrl_c(monkeypatch):
    problem, sample = hard_problem()
    press_ctrl_c_at(monkeypatch, highs._Run, "_keep", 1)
    plan = quick(problem, "ilp", sample, reduce=False)
    assert plan.status == "interrupted" and plan.sample_revenue >= quick(problem, "greedy", sample).sample_revenue


def test_a_solver_that_ignores_ctrl_c_is_left_behind(monkeypatch):
    released = threading.Event()

    def deaf(run):
        os.kill(os.getpid(), signal.SIGINT)
        released.wait(60)

    monkeypatch.setattr(highs._Run, "_work", deaf)
    problem, sample = hard_problem()
    plan = quick(problem, "ilp", sample, reduce=False)
    still_running = any(thread.name == highs._THREAD_NAME for thread in threading.enumerate())
    released.set()
    assert still_running and plan.status == "interrupted" and plan.sample_revenue > 0


def test_the_first_order_bound_survives_ctrl_c(monkeypatch):
    problem, sample = hard_problem()
    exact = mo.upper_bound(problem, sample, "highs").value
    press_ctrl_c_at(monkeypatch, Iteration, "iterate", 3)
    bound = mo.upper_bound(problem, sample, "first-order", gap=1e-9)
    assert bound.status == "interrupted" and 0 < bound.attained <= exact <= bound.value


def test_local_search_keeps_its_best_plan_on_ctrl_c(monkeypatch):
    problem, sample = hard_problem()
    start = quick(problem, "max-degree", sample)
    press_ctrl_c_at(monkeypatch, State, "try_adding", 4)
    plan = quick(problem, "local-search", sample, start=start)
    assert plan.status == "interrupted" and plan.guarantee is None and plan.sample_revenue > start.sample_revenue


def test_ctrl_c_while_certifying_keeps_the_plan(monkeypatch):
    press_ctrl_c_at(monkeypatch, Certifier, "certify", 1)
    with pytest.warns(mo.MultiAdWarning, match="before the plan was certified"):
        plan = mo.solve(karate(), "greedy", certify=0.9, rng=0)
    assert plan.status == "interrupted" and plan.certificate is None and plan.revenue.value > 0


def test_ctrl_c_stops_sampling_within_a_few_shards(monkeypatch):
    monkeypatch.setenv("MULTIAD_OPT_THREADS", "2")
    monkeypatch.setattr(sampler, "_MEMBERS_PER_SHARD", 20_000)  # hundreds of shards
    calls = press_ctrl_c_at(monkeypatch, sampler, "draw_shard", 20)
    with pytest.raises(KeyboardInterrupt):
        mo.sample(karate(), 5_000_000)
    assert len(calls) < 40


def test_threads_can_solve_at_once():
    sample = mo.sample(karate(), 200, rng=0)

    def run(limit):
        problem = karate(constraints=[mo.variants.seed_costs({}, limit, default=1)])
        return quick(problem, "ilp", sample, reduce=False).sample_revenue

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, [2, 3, 4], timeout=120)) == approx([run(2), run(3), run(4)])


def test_the_limit_on_threads_reaches_highs(monkeypatch):
    threads, run = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda solver: threads.append(solver.getOptions().threads) or run(solver))
    for limit in (1, 3):
        monkeypatch.setenv("MULTIAD_OPT_THREADS", str(limit))
        assert mo.upper_bound(karate(), None, "highs", size=50, rng=0).status == "optimal" and threads[-1] == limit


@pytest.mark.parametrize("works_with", [{"mip_feasibility_tolerance": 1e-7}, {"presolve": "off"}])
def test_a_solve_error_in_highs_is_tried_again_with_other_settings(monkeypatch, works_with):
    problem = karate(billing="per_campaign", max_seeds=2)
    sample, status = mo.sample(problem, 5, rng=0), highspy.Highs.getModelStatus
    expected = quick(problem, "ilp", sample).objective

    def fussy(solver):
        works = all(getattr(solver.getOptions(), name) == value for name, value in works_with.items())
        return status(solver) if works else highspy.HighsModelStatus.kSolveError

    monkeypatch.setattr(highspy.Highs, "getModelStatus", fussy)
    plan = quick(problem, "ilp", sample)
    assert plan.status == "optimal" and plan.objective == approx(expected)
