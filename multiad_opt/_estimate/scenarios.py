"""One plan under each of several diffusions."""

import math
from dataclasses import replace
from typing import Any

from multiad_opt._base.errors import InputError
from multiad_opt._model.billing import Billing
from multiad_opt._model.formulation import Formulation
from multiad_opt._problem.market import Market, Scenario
from multiad_opt._results.evaluation import Estimate

from .intervals import sum_interval
from .measurement import Measurement


def checked_scenarios(market: Market, scenarios: Any) -> dict[Any, list[Scenario]]:
    """A caller's scenarios, by name."""
    from multiad_models.arguments import named_scenarios

    try:
        named = named_scenarios(scenarios, market.names)
    except ValueError as error:
        raise InputError(f"In scenarios: {error}.") from None
    checked = {}
    for name, diffusions in named.items():
        checked[name] = [
            market.scenario(market.index_of(advertiser), diffusion, name)
            for advertiser, diffusion in diffusions.items()
        ]
    return checked


def if_true(formulation: Formulation, scenarios: list[Scenario]) -> Formulation:
    """All that decides the revenue, if the ads spread in these ways."""
    market = formulation.market.if_true(scenarios)
    if Billing(formulation).is_custom:
        return replace(formulation, market=market)
    return replace(Formulation.plain(market.without_scenarios().with_worlds_for(())), payments=formulation.payments)


def total_reach(measurement: Measurement, confidence: float) -> Estimate:
    """Of all advertisers together."""
    reaches = measurement.terms[: len(measurement.bills)]
    identities = [float] * len(reaches)
    low, high = sum_interval(identities, reaches, confidence)
    return Estimate(math.fsum(reach.value for reach in reaches), low, high)
