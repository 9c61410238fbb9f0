"""Look at a plan on fresh sets, and see how far its own sample was off."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base import clock
from multiad_opt._base.clock import Deadline
from multiad_opt._base.rng import Purpose, stream
from multiad_opt._base.types import Floats, Mask, Positions
from multiad_opt._estimate.assessment import assess
from multiad_opt._estimate.intervals import is_uncertain, z_score
from multiad_opt._estimate.measurement import Measurement
from multiad_opt._estimate.probing import Probe, Prober
from multiad_opt._estimate.row_checks import RowChecks, with_bounds_as_rows
from multiad_opt._estimate.scorer import Scorer
from multiad_opt._model.capability import Capability
from multiad_opt._model.coverage import reach_and_amounts_due, set_weight
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.layers import layers_of
from multiad_opt._model.program import Program
from multiad_opt._model.terms import CampaignTerm
from multiad_opt._results.checks import overall_verdict
from multiad_opt._results.evaluation import Estimate, Evaluation
from multiad_opt._results.plan import Plan
from multiad_opt._sampling.design import Design
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Sample, contents_of
from multiad_opt._sampling.thinning_noise import thinning_noise

from ..run import Run
from .settings import SETTINGS

_TINY = 1e-300
_LEAST_SHARE_AT_STAKE = 0.2  # of what the reach is worth, where the objective is a small difference
_LEAST_UNITS_AT_STAKE = 0.01


@dataclass(frozen=True)
class Look:
    """One plan's reach terms on its own sample and on fresh sets. The errors are standard errors."""

    formulation: Formulation
    """With the plan's integer variables fixed."""
    seeds: Positions
    own: Floats
    own_errors: Floats
    own_revenue: float
    measurement: Measurement
    evaluation: Evaluation
    seconds: float
    regret: float = 0.0
    """Where cascades are large, the share of what seeds can change that a choice on this sample loses."""

    @cached_property
    def fresh(self) -> Floats:
        return self.measurement.at(0)[0]

    @cached_property
    def fresh_errors(self) -> Floats:
        return self.measurement.errors(self.z)

    @property
    def verdict(self) -> str:
        return overall_verdict(self.evaluation.checks) or "holds"

    @property
    def objective(self) -> Estimate:
        return self.evaluation.objective or self.evaluation

    @property
    def z(self) -> float:
        return z_score(self.evaluation.confidence)

    @cached_property
    def at_stake(self) -> float:
        """What shares of the objective are shares of. It is more than an objective that is near 0."""
        if Capability.MODEL not in self.formulation.needs:
            return self.objective.value
        worth_of_reach = float(np.abs(self._prices) @ self.fresh)
        least = _LEAST_UNITS_AT_STAKE * self.formulation.objective_unit
        return max(abs(self._centre.value), _LEAST_SHARE_AT_STAKE * worth_of_reach, least)

    @cached_property
    def program(self) -> Program:
        return with_bounds_as_rows(self.formulation, self.seeds)

    @cached_property
    def rows(self) -> RowChecks:
        return RowChecks(self.formulation, self.program, self.measurement)

    @cached_property
    def on_terms(self) -> csr_array:
        """(rows of `program` × reach terms)"""
        return self.program.coefficients[:, : len(self.own)]

    @cached_property
    def sample_error(self) -> float:
        """How far the sample may mislead, as a share. Two noisy figures can agree by luck, so noise counts too."""
        if Capability.MODEL not in self.formulation.needs:
            return max(self._error_in_revenue(), self.regret)
        sizes = abs(self.on_terms) @ np.maximum(self.own, self.fresh)
        relative_errors = self._row_errors / np.maximum(sizes, _TINY)
        in_rows = relative_errors[self.rows.is_plain & self.near_rows()]
        return float(max(self._error_in_objective(), self.regret, in_rows.max(initial=0)))

    @property
    def has_rows_at_risk(self) -> bool:
        """Whether a better plan could well fail its look."""
        return self.verdict != "holds" or bool((self.rows.on_reach & self.rows.is_plain).any())

    @property
    def is_delicate(self) -> bool:
        """Whether the objective is a small difference between large amounts, as regret is."""
        return bool(abs(self._centre.value) < _LEAST_SHARE_AT_STAKE * np.abs(self._prices) @ self.fresh)

    @property
    def is_sensitive(self) -> bool:
        """Whether small errors in reach could change a verdict, or much of the objective."""
        is_near = self.rows.on_reach & self.rows.is_plain & self.near_rows()
        return self.verdict != "holds" or bool(is_near.any()) or self.is_delicate

    def near_rows(self, margins: Floats | float = 0.0) -> Mask:
        """The rows that bind, or that would but for the sample's error and these margins on the terms."""
        activity = self.program.coefficients @ self._centre.x
        slack = np.minimum(activity - self.program.row_low, self.program.row_high - activity)
        doubt = self._row_errors + abs(self.on_terms) @ (margins * self.own)
        near: Mask = slack <= self.z * doubt
        return near

    @cached_property
    def _centre(self) -> Probe:
        return Prober(self.formulation, self.program, self.measurement, self.evaluation.confidence).centre

    @cached_property
    def _prices(self) -> Floats:
        """What a unit of each term adds to sign × the objective."""
        prices: Floats = self._centre.slopes / np.where(self.fresh_errors > 0, self.fresh_errors, np.inf)
        return prices

    @cached_property
    def _row_errors(self) -> Floats:
        noise = np.sqrt(self.on_terms.power(2) @ self.own_errors**2)
        look_noise = np.sqrt(self.on_terms.power(2) @ self.fresh_errors**2)
        differences = np.abs(self.on_terms @ (self.own - self.fresh))
        overfitting = (differences - look_noise).clip(0)
        errors: Floats = overfitting + noise
        return errors

    def _error_in_objective(self) -> float:
        prices = self._prices
        look_noise = float(np.linalg.norm(prices * self.fresh_errors))
        overfitting = max(abs(float(prices @ (self.own - self.fresh))) - look_noise, 0)
        return float((overfitting + np.linalg.norm(prices * self.own_errors)) / self.at_stake)

    def _error_in_revenue(self) -> float:
        payments = self.formulation.payments
        lower = np.maximum(self.own - self.own_errors, 0)
        own_noise = math.hypot(*(pay(self.own[j]) - pay(lower[j]) for j, pay in enumerate(payments)))
        fresh = self.evaluation.value
        if not fresh and not self.own_revenue:
            return 0.0
        noise = max(own_noise, (self.objective.high - self.objective.low) / (2 * self.z))
        return (abs(self.own_revenue - fresh) + noise) / max(fresh, self.own_revenue)


class Looker:
    """Look k may wrongly confirm a plan with chance α / (k (k + 1)). These chances add up to α."""

    def __init__(self, run: Run, accuracy: float, design: Design) -> None:
        self._run = run
        self._width = SETTINGS.look_width * accuracy
        self._design = design
        self._count = 0
        self._needs_sharp_looks = False

    @property
    def next_z(self) -> float:
        return z_score(self._confidence(self._count + 1))

    def look(self, plan: Plan, sample: Sample, deadline: Deadline, may_look_again: bool) -> Look:
        """The first is just sharp enough to judge the sample. Sharper ones follow if the model needs them."""
        formulation = self._run.as_chosen(plan)
        seeds = formulation.market.positions(plan)
        own = reach_and_amounts_due(formulation, layers_of(formulation, sample), seeds)[0]
        variances, regret = _thinning_noise(formulation, sample, seeds)
        own_errors = np.sqrt(_standard_errors(formulation, sample, seeds, own, self._design) ** 2 + variances)

        def look_at(width: float, effort: float) -> Look:
            started = clock.now()
            self._count += 1
            in_time = deadline.share(SETTINGS.step_share)
            scorer = Scorer(formulation, self._run.samplers, accuracy=width, effort=effort, deadline=in_time)
            measurement = scorer.measure(seeds, stream(self._run.entropy, Purpose.CONFIRM, self._count))
            evaluation = assess(formulation, seeds, measurement, self._confidence(self._count))
            errors = own_errors * [is_uncertain(term) for term in measurement.terms]
            seconds = clock.now() - started
            return Look(formulation, seeds, own, errors, plan.sample_revenue, measurement, evaluation, seconds, regret)

        def has_time_after(look: Look) -> bool:
            return may_look_again and SETTINGS.step_share * deadline.left() > look.seconds

        is_noisy = own_errors > 0
        least_noise = float((own_errors[is_noisy] / own[is_noisy]).min(initial=1))
        sharper = self._width / SETTINGS.sharpening
        if may_look_again and self._needs_sharp_looks:
            look = look_at(sharper, SETTINGS.look_effort)
        else:
            look = look_at(max(self._width, least_noise if is_noisy.any() else 0), SETTINGS.look_effort)
            self._needs_sharp_looks = Capability.MODEL in formulation.needs and look.is_sensitive
            if self._needs_sharp_looks and has_time_after(look):
                look = look_at(sharper, SETTINGS.look_effort)
        if self._needs_sharp_looks and (look.verdict == "unsure" or look.is_delicate) and has_time_after(look):
            look = look_at(sharper / SETTINGS.sharpening, 1.0)
        return look

    def _confidence(self, number: int) -> float:
        """An interval has two sides, and only one of them can confirm."""
        return 1 - 2 * (1 - self._run.confidence) / (number * (number + 1))


def _thinning_noise(formulation: Formulation, sample: Sample, seeds: Positions) -> tuple[Floats, float]:
    """The variance that thinning adds to each term, and `Look.regret`."""
    variances = np.zeros(len(formulation.terms))
    margin = regret = 0.0
    for nodes, layers in zip(seeds, layers_of(formulation, sample), strict=True):
        for layer in layers:
            if nodes and isinstance(layer.part, RRSets) and layer.part.is_thinned:
                noise = thinning_noise(layer.part, nodes, layer.counted_nodes)
                variances[layer.terms] = noise.variances
                margin += noise.margin
                regret += noise.regret
    return variances, regret / (margin or 1)


def _standard_errors(formulation: Formulation, sample: Sample, seeds: Positions, own: Floats, design: Design) -> Floats:
    """Of the terms on the sample."""
    layers = layers_of(formulation, sample)
    errors = np.zeros(len(own))
    for number, term in enumerate(formulation.terms):
        part = (
            layers[term.advertiser][0].part
            if term.scenario is None
            else contents_of(sample).rr_sets(term.scenario.digest)
        )
        nodes = seeds[term.advertiser]
        if isinstance(part, RRSets):
            exact = part.alone[nodes].sum() if term.group is None else 0.0
            errors[number] = math.sqrt(max(own[number] - exact, 0) * set_weight(formulation, term, part, design))
            continue
        values = part.reach_by_world(nodes, term.group)
        if isinstance(term, CampaignTerm):
            values = term.curve_in(formulation.payments)(values)
        errors[number] = values.std() / math.sqrt(len(values))
    return errors
