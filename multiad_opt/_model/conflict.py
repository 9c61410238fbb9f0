"""Find a small set of constraints that cannot hold together."""

import time
from dataclasses import replace

import numpy as np
from scipy.sparse import identity, vstack

from multiad_opt._base.errors import InfeasibleError
from multiad_opt._base.types import Ints

from .assemble import DEFINITION, linearised
from .formulation import Formulation
from .highs import solve_program
from .names import Name
from .program import Program

_SEARCH_SECONDS = 20.0
_NAMES_SHOWN = 10


def seed_conflict(formulation: Formulation) -> InfeasibleError:
    """The error for a problem whose bounds and rows on seeds already conflict."""
    limits = formulation.limits
    helpful = np.zeros(0, np.int64) if limits.rows is None else limits.rows.indices[limits.rows.data < 0]
    columns = np.union1d(helpful, np.flatnonzero(limits.fixed_in))
    program = linearised(formulation, columns)
    return infeasible(formulation, columns, program.with_rows(~program.rows_using(slice(len(columns), None))))


def infeasible(formulation: Formulation, columns: Ints, program: Program) -> InfeasibleError:
    """The error for an infeasible program from `assemble`. Its conflict is minimal unless time runs out."""
    program = _with_bounds_as_rows(formulation, columns, program.without_objective())
    deadline = time.monotonic() + _SEARCH_SECONDS
    if solve_program(program.relaxed(), _SEARCH_SECONDS / 4).status == "infeasible":
        program = program.relaxed()
    kept = np.ones(len(program.row_names), bool)

    def drop_what_is_innocent(rows: Ints) -> None:
        if not len(rows) or time.monotonic() > deadline:
            return
        kept[rows] = False
        outcome = solve_program(program.with_rows(kept), deadline - time.monotonic()).or_interrupt()
        if outcome.status != "infeasible":
            kept[rows] = True
            for half in np.array_split(rows, 2) if len(rows) > 1 else ():
                drop_what_is_innocent(half)

    suspects = np.flatnonzero([name is not DEFINITION for name in program.row_names])
    drop_what_is_innocent(suspects)
    guilty = suspects[kept[suspects]]
    return conflict_of([program.row_names[row] for row in guilty], bool(program.matrix[guilty][:, len(columns) :].nnz))


def conflict_of(guilty: list[Name], on_reach: bool) -> InfeasibleError:
    names = sorted(
        dict.fromkeys(guilty), key=lambda name: bool(name.function) or name.component.startswith("bounds of")
    )
    if len(names) > _NAMES_SHOWN:  # the user's own rows must stay in sight
        names.sort(key=lambda name: name.component == "exposure_limit")
    shown = "; ".join(name.described() for name in names[:_NAMES_SHOWN])
    more = f"; and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    verdict = "This cannot hold" if len(names) == 1 else "These cannot hold together"
    scope = " on this sample (reach is an estimate unless the sample is exact)" if on_reach else ""
    message = f"No plan meets all constraints{scope}. {verdict}: {shown}{more}."
    return InfeasibleError(message, map(str, names), depends_on_sample=on_reach)


def _with_bounds_as_rows(formulation: Formulation, seeds: Ints, program: Program) -> Program:
    """Turn the bounds that a user must have set into rows, so that they can be blamed."""
    is_helper = np.arange(len(program.cost)) >= len(seeds) + len(formulation.variable_names)
    binary = program.integer & (program.low >= 0) & (program.high <= 1)
    loose_low = np.where(program.low < 0, -np.inf, 0)
    loose_high = np.where(is_helper, program.high, np.where(binary, 1, np.inf))
    columns = np.flatnonzero((program.low > loose_low) | (program.high < loose_high))
    names = [
        formulation.seed_name(seeds[column]) if column < len(seeds) else formulation.variable_names[column - len(seeds)]
        for column in columns
    ]
    return replace(
        program,
        matrix=vstack([program.matrix, identity(len(binary), format="csr")[columns]], "csr"),
        row_low=np.append(program.row_low, program.low[columns]),
        row_high=np.append(program.row_high, program.high[columns]),
        row_names=program.row_names + [name._replace(component=f"bounds of {name.component}") for name in names],
        low=loose_low,
        high=loose_high,
    )
