"""The best value of a small LP as the reach terms vary within their errors. docs/statistics.md has the reasoning."""

import math
from typing import NamedTuple

import numpy as np

from multiad_opt._base.types import Floats, Ints
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.program import Program
from multiad_opt._results.evaluation import Estimate

from .intervals import is_uncertain, z_score
from .measurement import Measurement
from .waiving import at_their_worst, solve_waiving_rows, with_reach

_STEP = 0.01  # in standard errors: the finite difference that turns reduced costs into slopes
_TOLERATED_WIDTH = 1.1  # times the least that any lower margin could be
_MOST_AXES = 64  # each takes two LPs


class Probe(NamedTuple):
    """The LP, solved at one value of the reach terms."""

    z: Floats
    """How many standard errors each term is from its estimate."""
    x: Floats
    value: float
    """sign × objective"""
    slopes: Floats
    """Of that value, per standard error of each term."""


class Prober:
    """With the integer variables fixed, the value is concave in the terms."""

    def __init__(self, formulation: Formulation, program: Program, measurement: Measurement, confidence: float) -> None:
        self._formulation = formulation
        self._program = program.relaxed()
        self._measurement = measurement
        self._z = z_score(confidence)
        self._joint_z = z_score(confidence, measurement.terms)
        # A tangent bounds the value only if the terms move in step with z, which an interval on few hits does not.
        self._straight = measurement.straightened(self._z)
        self.centre = self._probe(np.zeros(len(measurement.terms)), self._straight)
        self.probes = [self.centre]

    def estimate(self) -> Estimate:
        """Of the objective. Errors add in quadrature as far as the slopes are the same throughout the errors' range."""
        value = self.centre.value
        if not any(is_uncertain(term) for term in self._measurement.terms):
            return self._as_objective(value, value, value)
        z = self._z
        joint_z = self._joint_z
        errors = self._straight.errors(z)
        down_to_zero = -self._straight.at(0).terms / np.where(errors > 0, errors, np.inf)
        self.probes += [
            self._probe(np.maximum(joint_z * each, down_to_zero), self._straight) for each in self._corners()
        ]
        slopes = np.array([probe.slopes for probe in self.probes])

        high = min(self._tangent_bound(slopes, z, joint_z), self._best_within(joint_z))
        return self._as_objective(value, min(value, self._least_nearby(z)), max(value, high))

    def _least_nearby(self, z: float) -> float:
        """A lower bound on the value within a distance of z standard errors from the estimate.

        The value is the least of some planes, and one of them gives the truth. That plane's own lower confidence limit
        is its least value in this ball. So the bound holds at any kink, whether or not a probe has seen it.
        """
        worst_case = self._least_in_box(z)
        least_margin = z * float(np.linalg.norm(self.centre.slopes))
        axes = np.flatnonzero([is_uncertain(term) for term in self._measurement.terms])
        is_close = self.centre.value - worst_case <= _TOLERATED_WIDTH * least_margin
        if is_close or (len(axes) > _MOST_AXES and math.isfinite(worst_case)):
            return worst_case
        return max(worst_case, self._least_by_secants(z, axes))

    def _least_in_box(self, z: float) -> float:
        """With every term at its worst at once. That is tight for a minimum, and loose for a sum."""
        low = self._measurement.at(-z)
        high = self._measurement.at(z)
        programs = at_their_worst(self._formulation, self._program, low.terms, high.terms, low.amounts_due)
        return min((each.sign * each.value(solve_waiving_rows(each).x) for each in programs), default=-math.inf)

    def _least_by_secants(self, z: float, axes: Ints) -> float:
        """Each of k terms moves alone, by z √k. The ball lies between those points, where the secants bound it.

        That is tight for a sum, whose errors add in quadrature.
        """
        distance = z * math.sqrt(len(axes))
        falls = []
        for axis in axes:
            step = distance * (np.arange(len(self.centre.z)) == axis)
            ends = [self._probe(each, self._measurement) for each in (step, -step)]
            falls.append(max(self.centre.value - min(end.value for end in ends), 0))
            self.probes += ends
        return self.centre.value - z * math.hypot(*falls) / distance

    def _corners(self) -> Floats:
        """Directions to probe: all terms up, all down, each the way that helps, and each the way that harms."""
        slopes = self.centre.slopes
        up = np.ones(len(slopes))
        helpful = np.where(slopes > 0, 1, -1)
        harmful = np.where(slopes < 0, 1, -1)
        corners: Floats = np.unique([up, -up, helpful, harmful], axis=0)
        return corners

    def _tangent_bound(self, slopes: Floats, z: float, joint_z: float) -> float:
        """A concave value lies below the tangent plane of every probe, so the lowest plane bounds it.

        The part of the slopes that all probes have in common adds in quadrature. The rest adds up, at the joint z.
        """
        common = slopes.min(axis=0).clip(min=0) + slopes.max(axis=0).clip(max=0)
        heights = []
        for probe in self.probes:
            at_centre = probe.value - probe.slopes @ probe.z
            own_rise = joint_z * np.abs(probe.slopes - common).sum()
            heights.append(float(at_centre + own_rise))
        return min(heights) + z * float(np.linalg.norm(common))

    def _best_within(self, joint_z: float) -> float:
        """The value if each term may lie anywhere in its interval."""
        program = self._program
        low = self._measurement.at(-joint_z)
        high = self._measurement.at(joint_z)
        best = solve_waiving_rows(with_reach(self._formulation, program, low.terms, high.terms, high.amounts_due))
        return program.sign * program.value(best.x)

    def _as_objective(self, value: float, low: float, high: float) -> Estimate:
        """Undo the sign. Adding 0.0 turns -0.0 into 0.0."""
        sign = self._program.sign
        ends = sorted([sign * low + 0.0, sign * high + 0.0])
        return Estimate(sign * value + 0.0, *ends)

    def _probe(self, z: Floats, measurement: Measurement) -> Probe:
        formulation = self._formulation
        program = self._program
        here = measurement.at(z)
        further = measurement.at(z + _STEP)
        best = solve_waiving_rows(with_reach(formulation, program, here.terms, here.terms, here.amounts_due))

        # A term acts through its own column, and through the amount due that caps its advertiser's revenue.
        rises = best.reduced_costs[: len(here.terms)] * (further.terms - here.terms)
        revenue = formulation.revenue_columns
        is_capped_by_amount_due = formulation.billed & (here.amounts_due < program.high[revenue])
        cap_prices = np.where(is_capped_by_amount_due, best.reduced_costs[revenue].clip(min=0), 0.0)
        rises[: len(cap_prices)] += cap_prices * (further.amounts_due - here.amounts_due)
        return Probe(z, best.x, program.sign * program.value(best.x), rises / _STEP)
