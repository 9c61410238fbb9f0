"""From a measurement of a plan's reach to its revenue, its objective and the verdicts on its rows."""

import math

import numpy as np

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.table import Table
from multiad_opt._base.types import Positions
from multiad_opt._model.billing import Billing
from multiad_opt._model.capability import Capability
from multiad_opt._model.formulation import Formulation
from multiad_opt._results.checks import checks_table
from multiad_opt._results.evaluation import AdvertiserResult, Estimate, Evaluation

from .intervals import sum_interval, z_score
from .measurement import Measurement
from .probing import Prober
from .row_checks import RowChecks, with_bounds_as_rows
from .waiving import solve_waiving_rows, with_reach


def assess(formulation: Formulation, seeds: Positions, measurement: Measurement, confidence: float) -> Evaluation:
    """The user's integer variables stay as `formulation` fixes them. Any others take their best values."""
    total, revenues = _revenue_as_due(measurement, confidence)
    objective: Estimate | None = total
    checks = checks_table([])
    if Capability.MODEL in formulation.needs:
        formulation = with_best_choices(formulation, seeds, measurement)
        if Billing(formulation).is_custom:
            total, revenues = _revenue_under_custom_rows(formulation, seeds, measurement, confidence)
        objective, checks = _objective_and_checks(formulation, seeds, measurement, confidence)
        if formulation.maximises_revenue:
            objective = total
    results = _advertiser_results(formulation, measurement, revenues, confidence)
    return Evaluation(
        total.value, total.low, total.high, results, measurement.method, confidence, objective=objective, checks=checks
    )


def with_best_choices(formulation: Formulation, seeds: Positions, measurement: Measurement) -> Formulation:
    """With the user's integer variables that are still free fixed at their best for the estimated reach."""
    rest = formulation.rest
    is_free_integer = rest.integer & (rest.low < rest.high)
    if not is_free_integer[formulation.own_columns].any():
        return formulation
    terms, amounts_due = measurement.at(0)
    program = with_reach(formulation, with_bounds_as_rows(formulation, seeds), terms, terms, amounts_due)
    x = solve_waiving_rows(program).x
    return formulation.with_choices(x[: len(rest.cost)])


def _revenue_as_due(measurement: Measurement, confidence: float) -> tuple[Estimate, list[Estimate]]:
    """In total and by advertiser, if each pays its amount due."""
    z = z_score(confidence)
    bills = measurement.bills
    revenues = [Estimate(bill.due(0), bill.due(-z), bill.due(z)) for bill in bills]
    total = math.fsum(revenue.value for revenue in revenues)
    low, high = sum_interval([bill.pay for bill in bills], [bill.billed for bill in bills], confidence)
    return Estimate(total, min(low, total), max(high, total)), revenues


def _revenue_under_custom_rows(
    formulation: Formulation, seeds: Positions, measurement: Measurement, confidence: float
) -> tuple[Estimate, list[Estimate]]:
    """In total and by advertiser, if rows such as a joint budget hold revenue below the amounts due."""
    terms, amounts_due = measurement.at(0)
    program = Billing(formulation).program(seeds, terms, amounts_due)
    prober = Prober(formulation, program, measurement, confidence)
    if _lacks_its_sample(formulation, measurement):
        single_sets = np.flatnonzero([term.single_set is not None for term in formulation.terms])
        if program.rows_using(single_sets).any():
            raise UnsupportedError(
                "Constraints that tie revenue to a sample's own RR sets cannot be billed on another."
            )
    total = prober.estimate()
    # One row for each advertiser and one column for each probe. The first probe is the centre.
    paid = np.transpose([probe.x[formulation.revenue_columns] for probe in prober.probes])
    return total, [Estimate(amounts[0], amounts.min(), amounts.max()) for amounts in paid]


def _objective_and_checks(
    formulation: Formulation, seeds: Positions, measurement: Measurement, confidence: float
) -> tuple[Estimate | None, Table]:
    program = with_bounds_as_rows(formulation, seeds)
    prober = Prober(formulation, program, measurement, confidence)
    objective = prober.estimate()
    checks = RowChecks(formulation, program, measurement).table(prober.probes, confidence)
    if _lacks_its_sample(formulation, measurement):
        return None, _all_unsure(formulation)
    return objective, checks


def _lacks_its_sample(formulation: Formulation, measurement: Measurement) -> bool:
    """Rows that are made from one sample's RR sets mean nothing on another."""
    return formulation.reads_sample and measurement.method != "sample"


def _all_unsure(formulation: Formulation) -> Table:
    components = dict.fromkeys(name.component for name in formulation.rest.row_names)
    blank = dict.fromkeys(("value", "low", "high", "at_least", "at_most"))
    return checks_table({"constraint": component, **blank, "verdict": "unsure"} for component in components)


def _advertiser_results(
    formulation: Formulation, measurement: Measurement, revenues: list[Estimate], confidence: float
) -> dict[str, AdvertiserResult]:
    z = z_score(confidence)
    results = {}
    for advertiser, name in enumerate(formulation.market.names):
        reach = measurement.terms[advertiser]
        bill = measurement.bills[advertiser]
        revenue = revenues[advertiser]
        price = formulation.payments[advertiser].price or 1
        reach_not_charged = (bill.due(0) - revenue.value) / price
        unpaid = max(0.0, bill.unpaid + reach_not_charged)
        results[name] = AdvertiserResult(Estimate(reach.value, *reach.interval(z)), revenue, unpaid)
    return results
