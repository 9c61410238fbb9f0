"""The default loop, driven by a clock of the test's own."""

import itertools
import sys
import time
from contextlib import nullcontext, suppress
from dataclasses import replace

import networkx as nx
import numba
import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from judges import Truth, all_plans, is_feasible
from multiad_opt._base import clock, parallel
from multiad_opt._io.plots import new_axes
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import market_of
from multiad_opt._run.loop.growth import GrowingSample
from multiad_opt._run.loop.looks import Looker
from multiad_opt._run.loop.settings import SETTINGS
from multiad_opt._run.run import Run
from multiad_opt._sampling import sampler
from toys import alone, karate, read_or_skip, toy

V = mo.variants
pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")


class Clock:
    """It stands still until its `event`-th reading. Then the time is up, or Ctrl-C is pressed."""

    def __init__(self, monkeypatch, event=np.inf, is_ctrl_c=False):
        self.event, self.is_ctrl_c, self.readings = event, is_ctrl_c, 0
        monkeypatch.setattr(clock, "now", self.now)

    def now(self):
        self.readings += 1
        if self.is_ctrl_c and self.readings == self.event:
            raise KeyboardInterrupt
        return 1e-6 * self.readings + (1000 if self.readings >= self.event and not self.is_ctrl_c else 0)


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(SETTINGS, "first_work", 1e3)
    monkeypatch.setattr(SETTINGS, "most_model_work", 1e5)
    monkeypatch.setattr("multiad_opt._estimate.scorer._MOST_MEMBERS", 3e6)
    monkeypatch.setattr("multiad_opt._estimate.scorer._PILOT_MEMBERS", 5000)


PLAIN = toy(3, 6, 7, "AB", own_limits=False, max_seeds=3, exposure_limit=1)
TRUTH = Truth(PLAIN)
BEST = max(all_plans(PLAIN), key=TRUTH.revenue)
LEVEL = TRUTH.reach("B", BEST["B"]) + 0.3
CALLS = {
    "plain": (PLAIN, {}),
    "greedy, certified": (PLAIN, {"solver": "greedy", "certify": 0.7}),
    "a minimum": (PLAIN.replace(constraints=[V.minimum_reach({"B": LEVEL})]), {}),
    "max-min": (PLAIN.replace(constraints=[V.max_min_fairness()]), {}),
}


def assert_it_never_gets_worse(history):
    assert [row["seconds"] for row in history] == sorted(row["seconds"] for row in history)
    for _, group in itertools.groupby(history, key=lambda row: row["sample_size"]):
        rows = list(group)
        objectives, bounds = ([row[key] for row in rows if row[key] is not None] for key in ("objective", "bound"))
        assert objectives == sorted(objectives) and bounds == sorted(bounds, reverse=True)
        assert max(objectives, default=0) <= min(bounds, default=np.inf) * (1 + 1e-6)


@pytest.mark.parametrize("is_ctrl_c", [False, True])
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.sweep(quick_cases=1)
def test_a_stop_at_any_stage_leaves_a_plan_or_a_true_error(name, is_ctrl_c, monkeypatch, small_samples):
    problem, keywords = CALLS[name]
    whole, readings_with_a_plan = Clock(monkeypatch), []

    def watch(progress):
        if progress.seeds is not None:
            readings_with_a_plan.append(whole.readings)

    keywords = keywords | {"callback": watch}
    mo.solve(problem, rng=0, time_limit=100, **keywords)
    first_plan = readings_with_a_plan[0]
    assert first_plan < whole.readings / 2
    true_error = KeyboardInterrupt if is_ctrl_c else mo.backend.OutOfTime
    for event in first_plan + 1, *np.linspace(5, whole.readings - 1, 12).astype(int):
        Clock(monkeypatch, event, is_ctrl_c)
        try:
            plan = mo.solve(problem, rng=0, time_limit=100, **keywords)
        except true_error:
            assert event <= first_plan
            continue
        assert is_feasible(PLAIN, plan.seeds)
        assert plan.status == "interrupted" or not is_ctrl_c
        assert plan.revenue is not None or is_ctrl_c
        if name == "a minimum" and [row["verdict"] for row in plan.checks] == ["holds"]:
            assert TRUTH.reach("B", plan.seeds["B"]) >= LEVEL
        assert_it_never_gets_worse(plan.history)


def test_the_clock_stands_still_while_a_kernel_compiles():
    started, really_started = clock.now(), time.monotonic()
    numba.njit(lambda number: np.sort(np.arange(number)))(3)
    assert clock.now() - started < (time.monotonic() - really_started) / 2


def test_an_enlarged_sample_keeps_its_sets_and_can_be_drawn_again(monkeypatch):
    problem, drawn, draw = karate(), [], sampler.draw_shard
    run = Run.start(problem, None, 5, None, False)
    growing = GrowingSample(formulate(problem), run.samplers, run.entropy)
    first_size = growing.sample.size
    monkeypatch.setattr(sampler, "draw_shard", lambda *call: drawn.append(call[3] - call[2]) or draw(*call))
    growing.enlarge(4)
    samplers = [run.samplers[each.spread] for each in market_of(problem).sources]
    assert sum(drawn) == sum(each.drawn(4 * first_size) - each.drawn(first_size) for each in samplers)
    (matrix, weights), (again, same) = (
        each.rr_sets("A") for each in (growing.sample, mo.sample(problem, 4 * first_size, rng=5))
    )
    assert (matrix != again).nnz == 0 and (weights == same).all()


def test_a_sample_in_batches_is_unbiased():
    seeds = {"A": [0, 1], "B": [33], "C": [32, 5]}
    true = mo.evaluate(karate(), seeds, "simulation", size=1_000_000, rng=0).value
    revenues = [mo.evaluate(karate(), seeds, sample=mo.sample(karate(), 2**15, rng=rng)).value for rng in range(20)]
    assert np.mean(revenues) == approx(true, rel=0.005) and np.std(revenues) > 0


def test_a_cap_is_filled_in_truth_although_the_sample_overstates_reach(monkeypatch):
    """On so few sets, the seeds that look best per cost are the lucky ones."""
    monkeypatch.setattr(SETTINGS, "most_model_work", 1e4)
    monkeypatch.setattr(SETTINGS, "first_work", 1e4)
    cascade = mo.IndependentCascade.weighted_cascade(mo.Network.from_networkx(nx.gnm_random_graph(1000, 2000, seed=1)))
    plain = alone(cascade, max_seeds=None)
    matrix, weights = mo.sample(plain, 500_000, rng=1).rr_sets("A")
    costs = weights @ matrix
    problem = plain.replace(advertisers=[mo.Advertiser("A", cascade, budget=200)], constraints=[V.incentives(costs)])

    def spent(plan):
        reach = mo.evaluate(plain, plan.seeds, "simulation", size=100_000, rng=2).value
        return reach + costs[list(map(plain.network.position, plan.seeds["A"]))].sum()

    plan = mo.solve(problem, rng=0)
    as_stated = mo.solve(problem, size=plan.sample_size, rng=0, effort=0.1, solver="search")
    assert spent(as_stated) < 190 < 196 < spent(plan) <= 200
    assert {row["verdict"] for row in plan.checks} == {"holds"} and plan.objective <= plan.bound.value


@pytest.mark.parametrize("solver", ["auto", "search"])
@pytest.mark.parametrize("rules", [[], [V.max_min_fairness()]])
@pytest.mark.sweep
def test_a_gap_ends_the_work_early(solver, rules, monkeypatch):
    net = mo.Network.from_networkx(nx.barabasi_albert_graph(300, 2, seed=0))
    ads = [mo.Advertiser(name, mo.IndependentCascade.weighted_cascade(net)) for name in "AB"]
    problem = mo.Problem(ads, max_seeds=10, constraints=rules)
    readings = {}
    for gap in 0.0, 0.3:
        own = Clock(monkeypatch)
        plan = mo.solve(problem, solver, size=5000, rng=0, gap=gap, holdout=False)
        readings[gap] = own.readings
    assert plan.gap <= 0.3 and readings[0.3] < 0.75 * readings[0.0]
    with pytest.raises(mo.InputError, match="gap"):
        mo.solve(problem, solver, gap=-1)


@pytest.mark.parametrize("name", ["plan.json", "plan.csv"])
def test_a_history_is_saved_and_drawn(name, tmp_path, small_samples):
    plan = mo.solve(karate(), rng=0)
    last = plan.history.rows[-1]
    assert len({row["sample_size"] for row in plan.history}) > 1
    assert (last["sample_size"], last["objective"]) == (plan.sample_size, approx(plan.objective))
    assert last["fresh_objective"] == plan.fresh_objective.value
    plan.save(tmp_path / name)
    loaded = mo.load_plan(tmp_path / name)
    assert loaded.history.rows == plan.history.rows
    ax = loaded.history.plot(new_axes())
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {"bound", "on the sample", "fresh"}


def test_a_plan_of_an_earlier_release_has_an_empty_history(request):
    history = mo.load_plan(request.config.rootpath / "tests/saved/plan-v1.json").history
    with pytest.raises(mo.InputError, match="no history"):
        history.plot()


def test_all_stages_share_one_status_line(monkeypatch, capsys, small_samples):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(parallel, "_PROGRESS_DELAY_SECONDS", 0)
    lines, new_line = [], parallel._new_line
    monkeypatch.setattr(parallel, "_new_line", lambda label: lines.append(new_line(label)) or lines[-1])
    mo.solve(CALLS["a minimum"][0], rng=0)
    shown = capsys.readouterr().err
    assert len(lines) == 1 and lines[0].desc.startswith("Bounding: size") and "\n" not in shown


@pytest.mark.parametrize("keywords", [{"solver": "search"}, {"solver": "local-search", "start": {"A": [9]}}])
def test_ctrl_c_early_in_the_full_solve_keeps_the_draft(keywords, monkeypatch):
    draft, objective = mo.solve(karate(), "greedy", rng=0, accuracy=0.2), mo.backend.Task.objective
    has_pressed = []

    def press_once(task, seeds, *source):
        value = objective(task, seeds, *source)
        if not task.is_draft and not has_pressed:
            has_pressed.append(True)
            raise KeyboardInterrupt
        return value

    monkeypatch.setattr(mo.backend.Task, "objective", press_once)
    monkeypatch.setattr("multiad_solvers.local_search._climb", lambda *_: None)
    plan = mo.solve(karate(), rng=0, accuracy=0.2, **keywords)
    assert plan.status == "interrupted" and plan.objective >= 0.95 * draft.objective


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.sweep
def test_a_minimum_that_a_plan_just_meets_is_not_called_infeasible(is_timed):
    cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.path_graph(6)), 0.5)
    problem = alone(cascade, max_seeds=1).replace(constraints=[V.minimum_reach(0.9995 * 2.625)])
    for rng in range(3):
        with suppress(mo.backend.OutOfTime) if is_timed else nullcontext():
            assert mo.solve(problem, rng=rng, time_limit=0 if is_timed else None).seeds["A"] in ([2], [3])


def test_a_plan_that_earns_nothing_needs_no_larger_sample():
    cascade = mo.IndependentCascade(mo.Network.from_edges([(0, 1), (1, 2), (3, 2), (3, 4)], directed=True), 0.5)
    advertiser = mo.Advertiser("A", cascade, node_values={2: 1})
    plan = mo.solve(mo.Problem([advertiser], max_seeds=1, constraints=[V.required_seeds({"A": [4]})]), rng=0)
    assert plan.seeds == {"A": [4]} and len({row["sample_size"] for row in plan.history}) == 1
    assert mo.solve(karate(max_seeds=0), certify=0.9, rng=0).certificate.status == "lp_gap"


def test_greedys_plan_is_for_the_sample_that_met_the_accuracy(small_samples):
    for rng in range(5):
        plan = mo.solve(karate(), "greedy", rng=rng)
        assert plan.sample_size == max(row["sample_size"] for row in plan.history)


@pytest.mark.sweep
def test_margins_that_close_a_narrow_band_lead_to_a_larger_sample():
    """With this rng, wide margins leave room only for two weak campaigns, which earn 436."""
    cascade = mo.IndependentCascade.weighted_cascade(read_or_skip("ca-GrQc.txt"))

    def band(m):
        difference = m.reach["a"] - m.reach["b"]
        V.add_rows(m, "band", {"high": difference <= 5, "low": difference >= -5})

    ads = [mo.Advertiser("a", cascade), mo.Advertiser("b", cascade, price=1.5)]
    plan = mo.solve(mo.Problem(ads, max_seeds=20, constraints=[band]), rng=7)
    assert plan.revenue.value > 550 and all(row["verdict"] == "holds" for row in plan.checks)


@pytest.mark.parametrize(("time_limit", "is_scored_again"), [(600, False), (None, True)])
def test_a_look_that_there_is_no_time_to_repeat_gives_the_fresh_figures(time_limit, is_scored_again, monkeypatch):
    looks = []
    look = Looker.look

    def slow_look(*arguments, **keywords):
        looks.append(replace(look(*arguments, **keywords), seconds=1000))
        return looks[-1]

    monkeypatch.setattr(Looker, "look", slow_look)
    plan = mo.solve(karate(), "greedy", rng=0, accuracy=0.2, time_limit=time_limit)
    assert len(looks) == 1
    assert (plan.revenue.value != looks[0].evaluation.value) == is_scored_again


def test_a_conflict_is_still_named_when_the_larger_sample_runs_out_of_time(monkeypatch):
    sizes = []

    class Slow(mo.backend.Backend):
        capabilities = ~mo.backend.Capability.NONE
        aims_at_truth = True

        def solve(self, task):
            sizes.append(task.sample.size)
            if task.sample.size > sizes[0]:
                raise mo.backend.OutOfTime("no plan yet")
            raise mo.InfeasibleError("a and b clash", ["a", "b"], depends_on_sample=True)

    monkeypatch.setattr("multiad_opt.backend._registry._registered", {})
    mo.register_backend("slow", Slow)
    cascade = mo.IndependentCascade(mo.Network.from_edges([("a", "b")]), 0.5)
    problem = mo.Problem([mo.Advertiser("A", cascade)], constraints=[mo.variants.minimum_reach(1.9)])
    with pytest.raises(mo.backend.OutOfTime, match="if this is noise: a and b clash"):
        mo.solve(problem, "slow", rng=0)
    assert sizes[-1] > sizes[0]
