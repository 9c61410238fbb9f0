"""The user's own variables and named Expressions in a plan, by name."""

from typing import Any

from multiad_opt._base.types import Positions
from multiad_opt._sampling.sample import Sample, parts_for

from .completion import best_for_the_host
from .coverage import reach_and_dues
from .formulation import Formulation
from .names import SCALAR, Name


def own_values(formulation: Formulation, sample: Sample, seeds: Positions) -> dict[str, Any]:
    """A number for each, or a dict by index."""
    columns = range(len(formulation.variable_names))[formulation.own_columns]
    if not columns and not formulation.has_expressions:
        return {}
    x = best_for_the_host(
        formulation, seeds, *reach_and_dues(formulation, parts_for(formulation.market, sample), seeds)
    )
    found: dict[Name, float | None] = {
        formulation.variable_names[column]: round(x[column])
        if formulation.rest.integer[column]
        else float(x[column]) + 0
        for column in columns
    }
    if formulation.has_expressions:
        from .in_pyomo.expressions import expression_values

        found |= expression_values(formulation, sample, seeds, x)
    values: dict[str, Any] = {}
    for name, value in found.items():
        if name.at is SCALAR:
            values[name.component] = value
        else:
            values.setdefault(name.component, {})[name.at] = value
    return values
