"""Robust influence maximisation (He and Kempe, 2016): one plan for several guesses at how the ads spread."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from .arguments import Scenarios, amount, named_scenarios, order_of, whole
from .binding import variant
from .expressions import add_rows, reach_in_scenario, set_objective
from .reading import each_value, is_collection, is_labelled


@variant
def worst_case(
    m: Any, scenarios: Scenarios, tail: int = 1, relative_to: Mapping[Any, float] | Iterable[float] | None = None
) -> None:
    """Maximise the revenue in the worst scenario, or its mean over the `tail` worst ones.

    Revenue in a scenario follows the advertisers' prices, budgets and value curves. Your constraints on `m.revenue`
    speak of the advertisers' own diffusions only.

    Parameters
    ----------
    scenarios : dict or list
        `{name: diffusion}` for all advertisers, or `{name: {advertiser: diffusion}}`, where an advertiser that is left
        out keeps its own. A list is numbered from 0.
    tail : int
        Above 1, this gives the conditional value at risk. The number of scenarios gives their mean.
    relative_to : dict or list, optional
        For each scenario, a revenue to divide by. Each one's own optimum gives He and Kempe's ratio.

    Returns
    -------
    function
        For `Problem(constraints=[...])`.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> rule = mo.variants.worst_case({p: mo.IndependentCascade(net, p) for p in (0.2, 0.8)})
    >>> round(mo.solve(problem.replace(constraints=[rule]), size="exact").objective, 2)
    1.24
    """
    if m.reach_terms.per_campaign:
        raise ValueError(
            "worst_case bills the mean reach in each scenario, so it cannot honour per-campaign billing. Plan with "
            "average billing, and score the plan with evaluate(scenarios=...) under per-campaign billing"
        )
    named = named_scenarios(scenarios, m.ADVERTISERS)
    tail = whole(tail, "tail", 1, len(named))
    divisors = _divisors(named, relative_to)
    m.counted_payment = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals)
    outcomes = {
        _index(name): _revenue(m, _index(name), diffusions) / divisors[name] for name, diffusions in named.items()
    }
    if len(outcomes) < len(named):
        raise ValueError("two scenarios have names that read alike")
    if tail == len(named):
        set_objective(m, "worst_case", sum(outcomes.values()) / tail)
        return
    # Rockafellar and Uryasev: the mean of the `tail` least is the best level, less the mean shortfall below it.
    m.value_at_risk = pyo.Var(domain=pyo.NonNegativeReals)
    m.scenario_shortfall = pyo.Var(list(outcomes) if tail > 1 else [], domain=pyo.NonNegativeReals)
    shortfalls = dict.fromkeys(outcomes, 0) | dict(m.scenario_shortfall)
    add_rows(m, "scenarios", {name: m.value_at_risk - shortfalls[name] <= outcomes[name] for name in outcomes})
    set_objective(m, "worst_case", m.value_at_risk - sum(shortfalls.values()) / tail)


def _revenue(m: Any, scenario: Any, diffusions: Mapping[str, Any]) -> Any:
    revenue = 0
    rows: dict[Any, Any] = {}
    for j in m.ADVERTISERS:
        reach = reach_in_scenario(m, scenario, diffusions[j], j) if j in diffusions else m.reach[j]
        caps = [m.intercept[line] + m.slope[line] * reach for line in m.LINES if line[0] == j]
        if j in m.budget and m.budget[j].active:
            caps.append(m.max_payment[j])
        if len(caps) == 1:
            revenue += caps[0]
        else:
            revenue += m.counted_payment[scenario, j]
            rows |= {(scenario, j, number): m.counted_payment[scenario, j] <= cap for number, cap in enumerate(caps)}
    add_rows(m, "scenario_payment", rows)
    return revenue


def _divisors(scenarios: Mapping[Any, Any], relative_to: Any) -> dict[Any, float]:
    if relative_to is None:
        return dict.fromkeys(scenarios, 1.0)
    if not is_labelled(relative_to) and not (is_collection(relative_to) and len(relative_to) == len(scenarios)):
        raise ValueError(f"relative_to needs a revenue for each of the {len(scenarios)} scenarios")
    revenues = dict(zip(scenarios, each_value(relative_to, order_of(scenarios), kind="scenario"), strict=True))
    divisors = {name: amount(revenue, "relative_to for the scenario", name) for name, revenue in revenues.items()}
    for name in [name for name, divisor in divisors.items() if not divisor]:
        raise ValueError(f"relative_to for the scenario {name!r} must be above 0")
    return divisors


def _index(name: Any) -> Any:
    """Pyomo would take a tuple apart."""
    return name if isinstance(name, str | int | float) else str(name)
