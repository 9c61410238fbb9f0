"""Custom rows as we read them, with the constant on the right. `Bound.price_table` shows them beside their prices."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._model.formulation import Formulation
from multiad_opt._model.limits import Limits
from multiad_opt._model.names import Name

_TERMS_SHOWN = 3


def row_texts(formulation: Formulation, wanted: set[Name]) -> Iterator[tuple[str, str]]:
    """The name and the text of each wanted row."""
    for name, (seeds, low, high) in _limit_rows(formulation.limits, wanted).items():
        no_variables = csr_array((1, 0))
        body = _body(formulation, no_variables, seeds)
        yield str(name), _with_sides(body, low, high)
    rest = formulation.rest
    for row, name in enumerate(rest.row_names):
        if name in wanted:
            body = _body(formulation, rest.coefficients[[row]], formulation.on_seeds[[row]])
            yield str(name), _with_sides(body, rest.row_low[row], rest.row_high[row])


def _limit_rows(limits: Limits, wanted: set[Name]) -> dict[Name, tuple[csr_array, float, float]]:
    """Coefficients, low and high. `Limits` holds each side of a row as a `<=` row of its own, and this joins them."""
    rows: dict[Name, tuple[csr_array, float, float]] = {}
    for row, name in enumerate(limits.row_names):
        if name in wanted and limits.custom_rows is not None:
            _, low, high = rows.get(name, (None, -np.inf, np.inf))
            if limits.row_signs[row] > 0:
                high = limits.capacities[row]
            else:
                low = -limits.capacities[row]
            rows[name] = (limits.custom_rows[[row]] * limits.row_signs[row], low, high)
    return rows


def _body(formulation: Formulation, variables: csr_array, seeds: csr_array) -> str:
    names = [formulation.title_of(column) for column in variables.indices[:_TERMS_SHOWN]]
    room = _TERMS_SHOWN - len(names)
    names += [formulation.seed_name(column) for column in seeds.indices[:room]]
    coefficients = [*variables.data[:_TERMS_SHOWN], *seeds.data[:room]]
    terms = [_signed_term(coefficient, str(name)) for coefficient, name in zip(coefficients, names, strict=True)]
    if variables.nnz + seeds.nnz > len(terms):
        terms.append("+ ...")
    return " ".join(terms).removeprefix("+ ")


def _signed_term(coefficient: float, name: str) -> str:
    sign = "-" if coefficient < 0 else "+"
    if abs(coefficient) == 1:
        return f"{sign} {name}"
    return f"{sign} {abs(coefficient):g} {name}"


def _with_sides(body: str, low: float, high: float) -> str:
    if low == high:
        return f"{body} == {_number(low)}"
    if high == np.inf:
        return f"{body} >= {_number(low)}"
    if low == -np.inf:
        return f"{body} <= {_number(high)}"
    return f"{_number(low)} <= {body} <= {_number(high)}"


def _number(value: float) -> str:
    return f"{value + 0:g}"  # adding 0 turns -0 into 0
