"""The choice among the loop's plans, and the margins that it sets."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import multiad_opt as mo
from multiad_opt._base.clock import NEVER
from multiad_opt._model.formulate import formulate
from multiad_opt._model.margins import with_margins
from multiad_opt._run.loop.calibration import hopeful_margins, margins_after, would_gain
from multiad_opt._run.loop.candidates import Candidate, best_of
from multiad_opt._run.loop.finish import _warn_of_the_choice
from multiad_opt._run.loop.looks import Looker
from multiad_opt._run.run import Run
from multiad_opt._sampling.design import Design
from toys import alone, cascade

V = mo.variants


def candidate(value, verdict="holds", sign=1, waived=None):
    row = {"constraint": "row", "value": None, "verdict": verdict}
    look = SimpleNamespace(
        objective=mo.Estimate(value, value - 0.1, value + 0.1),
        verdict=verdict,
        at_stake=value,
        formulation=SimpleNamespace(sign=sign),
        evaluation=SimpleNamespace(checks=[row]),
    )
    return Candidate(None, None, waived=waived, look=look)


@pytest.mark.parametrize(
    ("plans", "if_there_is_time", "if_time_runs_out"),
    [
        ([(100,), (99.9,)], 1, 1),  # the later, where fresh samples cannot tell
        ([(100,), (99,)], 0, 0),
        ([(100,), (99.9,), (99.8,)], 1, 1),  # small losses do not add up
        ([(100, "unsure"), (99,)], 1, 1),
        ([(100, "unsure"), (50,)], 1, 0),
        ([(100, "broken"), (50,)], 1, 1),
        ([(90, "unsure"), (100, "broken")], 0, 0),
        ([(100, "broken"), (90, "broken")], 1, 1),  # the later margins are the safer
        ([(100, "holds", -1), (101, "holds", -1)], 0, 0),
        ([(50, "unsure", -1), (100, "holds", -1)], 1, 0),
        ([(50,), (100, "unsure", 1, "waived")], 0, 0),
        ([(50,), (100, "holds", 1, "waived")], 1, 1),
    ],
)
def test_the_best_candidate(plans, if_there_is_time, if_time_runs_out):
    candidates = [candidate(*each) for each in plans]
    assert best_of(candidates) is candidates[if_there_is_time]
    assert best_of(candidates, 0.02) is candidates[if_time_runs_out]


def test_a_much_better_plan_is_not_set_aside_in_silence():
    good, poor = candidate(100, "unsure"), candidate(50)
    with pytest.warns(mo.MultiAdWarning, match="objective of 100.00 was set aside"):
        _warn_of_the_choice(poor, [good, poor], 0.02, False)
    with pytest.warns(mo.MultiAdWarning, match="only a much worse plan was confirmed"):
        _warn_of_the_choice(good, [good, poor], 0.02, True)


PATH = alone(cascade([(0, 1), (1, 2), (2, 3)], 0.5), max_seeds=1)  # node 0 reaches 1.875


def look_at(rule):
    problem = PATH.replace(constraints=[rule, V.required_seeds({"A": [0]})])
    sample = mo.sample(problem, 200, rng=0)
    plan = mo.solve(PATH.replace(constraints=problem.constraints[1:]), "greedy", sample=sample, holdout=False)
    assert plan.seeds == {"A": [0]}
    run = Run.start(problem, None, 0, None, False)
    return Looker(run, 0.02, Design()).look(plan, sample, NEVER, may_look_again=False)


def test_margins_take_out_the_samples_error_and_widen_with_caution():
    look = look_at(V.minimum_reach(1.87))
    margins, wider = (margins_after(look, None, 2.5, caution, math.inf, 0) for caution in (1, 2))
    assert margins.factors * look.own == approx(look.fresh) and abs(look.fresh[0] - 1.875) < 4 * look.fresh_errors[0]
    assert 2.5 * look.fresh_errors[0] < margins.widths[0] * look.own[0] < wider.widths[0] * look.own[0]
    assert margins_after(look, None, 2.5, 1, 0.001, 0).widths == approx(0.001)
    assert would_gain(look, wider._replace(widths=wider.widths + 0.2), margins, 0.002)
    assert not would_gain(look, margins, margins, 0.002)


def test_what_is_known_exactly_gets_no_margin():
    look = look_at(V.minimum_group_reach([0], 1))
    margins = margins_after(look, None, 2.5, 4, math.inf, 0)
    assert margins.widths[1] == 0 < margins.widths[0] and margins.factors[1] * look.own[1] == approx(1)


@pytest.mark.parametrize(("width", "least", "most"), [(0.1, 1.5 / 0.9, 2.2 / 1.1), (-0.1, 1.5 / 1.1, 2.2 / 0.9)])
def test_a_width_narrows_both_sides_of_a_band_and_a_hopeful_one_widens_them(width, least, most):
    problem = PATH.replace(constraints=[lambda m: V.add_rows(m, "band", {0: (1.5, m.reach["A"], 2.2)})])
    formulation = formulate(problem)
    rest = with_margins(formulation, hopeful_margins(formulation, -width)).rest
    on_reach = rest.coefficients.toarray()[:, 0]
    assert (np.max(rest.row_low / on_reach), np.min(rest.row_high / on_reach)) == approx((least, most))
