"""Find a small set of constraints that cannot hold together."""

import time
from dataclasses import replace

import numpy as np
from scipy.sparse import identity, vstack

from .._errors import InfeasibleError
from .._types import Ints
from . import highs
from .compiler import Compiler
from .program import Program

DEFINITIONS = {
    "coverage",
    "coverage_floor",
    "reach_definition",
    "group_coverage",
    "payment",
    "campaign_coverage",
    "campaign_payment",
    "campaign_mean",
}
"""Rows that say what the variables mean. They are never to blame, and have no price worth showing."""

_SEARCH_SECONDS = 20.0
_NAMES_SHOWN = 10


def infeasible(program: Program, compiler: Compiler) -> InfeasibleError:
    """The error for an infeasible program. Its conflict is minimal unless the search runs out of time."""
    program = _with_bounds_as_rows(program.without_objective(), compiler)
    deadline = time.monotonic() + _SEARCH_SECONDS
    if highs.solve(program.relaxed(), _SEARCH_SECONDS / 4).status == "infeasible":
        program = program.relaxed()
    kept = np.ones(len(program.row_names), bool)

    def drop_what_is_innocent(rows: Ints) -> None:
        if not len(rows) or time.monotonic() > deadline:
            return
        kept[rows] = False
        outcome = highs.solve(program.with_rows(kept), deadline - time.monotonic())
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.status != "infeasible":
            kept[rows] = True
            for half in np.array_split(rows, 2) if len(rows) > 1 else ():
                drop_what_is_innocent(half)

    suspects = np.flatnonzero([name.component not in DEFINITIONS for name in program.row_names])
    drop_what_is_innocent(suspects)
    names = [program.row_names[row] for row in suspects[kept[suspects]]]
    shown = "; ".join(name.described() for name in names[:_NAMES_SHOWN])
    more = f"; and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    verdict = "This cannot hold" if len(names) == 1 else "These cannot hold together"
    on_reach = program.matrix[suspects[kept[suspects]]][:, len(compiler.model.seed) :].nnz
    scope = " on this sample (reach is an estimate unless the sample is exact)" if on_reach else ""
    return InfeasibleError(f"No plan meets all constraints{scope}. {verdict}: {shown}{more}.", map(str, names))


def _with_bounds_as_rows(program: Program, compiler: Compiler) -> Program:
    """Turn the bounds that a user must have set into rows, so that they can be blamed."""
    binary = np.array([variable.is_binary() for variable in compiler.variables], bool)
    binary[compiler.columns_of(compiler.model.covered)] = True
    binary[: len(compiler.model.seed)] = True
    loose_low, loose_high = (
        np.where(np.isinf(program.low) | (program.low < 0), -np.inf, 0),
        np.where(binary, 1, np.inf),
    )
    columns = np.flatnonzero((program.low > loose_low) | (program.high < loose_high))
    names = [compiler.name(compiler.variables[column]) for column in columns]
    return replace(
        program,
        matrix=vstack([program.matrix, identity(len(binary), format="csr")[columns]], "csr"),
        row_low=np.append(program.row_low, program.low[columns]),
        row_high=np.append(program.row_high, program.high[columns]),
        row_names=program.row_names + [name._replace(component=f"bounds of {name.component}") for name in names],
        low=loose_low,
        high=loose_high,
    )
