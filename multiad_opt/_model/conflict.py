"""Find a small set of constraints that cannot hold together."""

import time
from dataclasses import replace

import numpy as np
from scipy.sparse import identity, vstack

from multiad_opt._base.errors import InfeasibleError
from multiad_opt._base.types import Ints, Mask

from .assemble import DEFINITION, linearised
from .formulation import Formulation
from .highs import solve_program
from .names import Name
from .program import Program

_SEARCH_SECONDS = 20.0
"""After this long, we report the conflict as it stands, though it may not be minimal."""
_RELAXATION_SECONDS = 5.0
"""The part of that time for finding out whether the LP relaxation is infeasible too."""
_NAMES_SHOWN = 10
"""A message names this many constraints, and counts the others."""


def seed_conflict(formulation: Formulation) -> InfeasibleError:
    """The error for a problem whose bounds and rows on seeds already conflict."""
    limits = formulation.limits
    # Other seeds only add to the load of rows, so leaving them out makes nothing infeasible.
    columns = np.flatnonzero(limits.fixed_in)
    if limits.custom_rows is not None:
        relieving_seeds = limits.custom_rows.indices[limits.custom_rows.data < 0]
        columns = np.union1d(relieving_seeds, columns)
    program = linearised(formulation, columns)
    has_other_variables = program.rows_using(slice(len(columns), None))
    return infeasible(formulation, columns, program.with_rows(~has_other_variables))


def infeasible(formulation: Formulation, columns: Ints, program: Program) -> InfeasibleError:
    """The error for an infeasible program from `assemble`. Its conflict is minimal unless time runs out."""
    program = _with_bounds_as_rows(formulation, columns, program.without_objective())
    deadline = time.monotonic() + _SEARCH_SECONDS
    if solve_program(program.relaxed(), _RELAXATION_SECONDS).status == "infeasible":
        program = program.relaxed()  # then LPs will do, which are quicker
    candidates = np.flatnonzero([name is not DEFINITION for name in program.row_names])
    is_kept = _deletion_filter(program, candidates, deadline)
    conflict = candidates[is_kept[candidates]]
    beyond_seeds = program.coefficients[conflict][:, len(columns) :]
    return conflict_of([program.row_names[row] for row in conflict], on_reach=beyond_seeds.nnz > 0)


def conflict_of(guilty: list[Name], on_reach: bool) -> InfeasibleError:
    """The error that names these rows. `on_reach` says that the conflict may depend on the sample."""
    distinct = dict.fromkeys(guilty)
    names = sorted(distinct, key=_is_custom)
    more = ""
    if len(names) > _NAMES_SHOWN:
        names.sort(key=lambda name: name.component == "exposure_limit")  # the user's own rows must stay in sight
        more = f"; and {len(names) - _NAMES_SHOWN:,} more"
    shown = "; ".join(name.described() for name in names[:_NAMES_SHOWN])
    verdict = "This cannot hold" if len(names) == 1 else "These cannot hold together"
    scope = " on this sample (reach is an estimate unless the sample is exact)" if on_reach else ""
    message = f"No plan meets all constraints{scope}. {verdict}: {shown}{more}."
    if any(name.component == "bounds of seed" for name in names):
        message += " A seed has such bounds when one of your rules requires or forbids it."
    return InfeasibleError(message, map(str, names), depends_on_sample=on_reach)


def _is_custom(name: Name) -> bool:
    return bool(name.function) or name.component.startswith("bounds of")


def _deletion_filter(program: Program, candidates: Ints, deadline: float) -> Mask:
    """The rows to keep, of an infeasible program (the deletion filter of Chinneck and Dravnieks, 1991, in blocks).

    A block is dropped only if the program is infeasible without it, so the kept rows always conflict. Otherwise
    its halves are tried. A row that is tried alone and kept is needed, also after more rows have been dropped.
    """
    is_kept = np.ones(len(program.row_names), bool)

    def try_dropping(rows: Ints) -> None:
        if not len(rows) or time.monotonic() > deadline:
            return
        is_kept[rows] = False
        outcome = solve_program(program.with_rows(is_kept), deadline - time.monotonic()).or_interrupt()
        if outcome.status == "infeasible":
            return
        is_kept[rows] = True
        if len(rows) > 1:
            for half in np.array_split(rows, 2):
                try_dropping(half)

    try_dropping(candidates)
    return is_kept


def _with_bounds_as_rows(formulation: Formulation, seeds: Ints, program: Program) -> Program:
    """Turn the bounds that a user must have set into rows, so that they can be blamed."""
    column_count = len(program.cost)
    is_helper = np.arange(column_count) >= len(seeds) + len(formulation.variable_names)
    is_binary = program.integer & (program.low >= 0) & (program.high <= 1)
    is_binary[: len(seeds)] = True  # also in the LP relaxation
    natural_low = np.where(program.low < 0, -np.inf, 0)
    natural_high = np.select([is_helper, is_binary], [program.high, 1], default=np.inf)
    bounded = np.flatnonzero((program.low > natural_low) | (program.high < natural_high))

    def name_of_bounds(column: int) -> Name:
        if column < len(seeds):
            name = formulation.seed_name(seeds[column])
        else:
            name = formulation.variable_names[column - len(seeds)]
        return name._replace(component=f"bounds of {name.component}")

    return replace(
        program,
        matrix=vstack([program.coefficients, identity(column_count, format="csr")[bounded]], "csr"),
        row_low=np.append(program.row_low, program.low[bounded]),
        row_high=np.append(program.row_high, program.high[bounded]),
        row_names=program.row_names + [name_of_bounds(column) for column in bounded.tolist()],
        low=natural_low,
        high=natural_high,
    )
