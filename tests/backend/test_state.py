"""The one record of a solve, and back ends as lists of stages."""

import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from multiad_opt.backend import Backend, Capability, NoPlanFound, OutOfTime, PlanRejected, Solution, Task
from toys import alone, cascade, karate

V = mo.variants
PATH = alone(cascade([(0, 1), (1, 2)], 0.5), max_seeds=1)  # the nodes reach 1.75, 1.5 and 1


def task_of(problem=PATH, **keywords):
    return Task(problem, mo.sample(problem, "exact"), np.random.default_rng(0), **keywords)


def bound(value):
    return mo.Bound(value, None, "optimal", "guess")


def test_the_state_keeps_the_best_plan_and_bound_and_derives_the_rest():
    state = task_of().state
    assert state.offer([[1]]) and not state.offer([[2]])
    with pytest.raises(PlanRejected):
        state.offer([[0, 1]])
    state.tighten(bound(2))
    state.tighten(bound(3))
    assert (state.seeds, state.objective, state.gap, state.guarantee) == ([[1]], 1.5, 0.25, 0.75)
    assert state.status == "feasible" and not state.should_stop()
    state.offer([[0]])
    state.tighten(bound(1.75))
    assert (state.status, state.guarantee, state.should_stop()) == ("optimal", 1, True)


def test_a_guarantee_of_a_worse_plan_holds_for_the_best_unless_it_is_for_a_mean():
    state = task_of().state
    state.offer([[0]])
    state.take(Solution([[1]], guarantee=0.8, guarantee_in_mean=True))
    assert state.guarantee is None
    state.take(Solution([[1]], guarantee=0.5))
    assert (state.seeds, state.guarantee) == ([[0]], 0.5)


def test_stages_end_at_the_gap_and_a_draft_at_its_first_plan():
    stages = [
        lambda task: task.state.tighten(bound(2)),
        *(lambda task, v=v: task.state.offer([[v]]) for v in (2, 1, 0)),
    ]
    assert task_of().run_stages(stages).seeds == [[0]]
    assert task_of().run_stages(stages, gap=0.3).seeds == [[1]]
    assert task_of(is_draft=True).run_stages(stages).seeds == [[2]]


def test_a_stage_that_runs_another_back_end_leaves_the_gap_as_it_was():
    ran = []
    task = Task(karate(), mo.sample(karate(), 500, rng=0), np.random.default_rng(0))
    task.run_stages([lambda task: task.state.take(task.run("auto", gap=0.5)), ran.append])
    assert ran == [task]


def test_stages_without_a_plan_say_why():
    with pytest.raises(NoPlanFound):
        task_of().run_stages([lambda task: None])
    with pytest.raises(OutOfTime):
        task_of(time_limit=0).run_stages([lambda task: None])


def test_a_status_is_its_released_text_everywhere():
    status = mo.solve(PATH, size="exact").status
    assert status is mo.Status.OPTIMAL and status == "optimal" and {"optimal": 1}[status]
    assert (f"{status}", repr(status), json.dumps(status)) == ("optimal", "'optimal'", '"optimal"')
    assert pickle.loads(pickle.dumps(status)) is status


def test_auto_keeps_the_better_bound_of_the_exact_search_and_the_prices_of_the_lp():
    sample = mo.sample(karate(), 2000, rng=0)
    plan = mo.solve(karate(), sample=sample, rng=0, holdout=False)
    assert (
        plan.bound.value == approx(plan.objective) and plan.bound.value < mo.upper_bound(karate(), sample).value - 0.1
    )
    assert plan.bound.prices["total_seed_limit"] > 0


@dataclass
class Released(Backend):
    """It uses only what the first releases had, and has options named like newer arguments of `solve`."""

    start: object = None
    callback: object = None
    client: str = ""

    capabilities = ~Capability.NONE
    repairs_start = True
    aims_at_truth = True

    def solve(self, task):
        self.callback(self.client, task.is_draft, task.noise, task.time_left())
        found = task.run("search", effort=0.1, start=self.start)
        return Solution(found.seeds, status="feasible")


@pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")
def test_a_released_plugin_still_gets_its_options_and_confirmed_rows(monkeypatch):
    monkeypatch.setattr("multiad_opt.backend._registry._registered", {"released": Released})
    calls = []
    problem = karate(constraints=[V.minimum_reach({"A": 5})])
    plan = mo.solve(problem, "released", rng=0, callback=lambda *call: calls.append(call), client="mine")
    assert [row["verdict"] for row in plan.checks] == ["holds"] and plan.objective <= plan.bound.value
    assert calls[0][:2] == ("mine", True) and calls[-1][1] is False
