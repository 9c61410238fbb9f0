"""Feasible fractional seeds: a first point, and the repair of a nearly feasible one."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, hstack, vstack

from .._errors import SolverError
from .._limits import Limits, Name
from .._problem import Problem
from .._types import Floats, Ints


def first_point(problem: Problem) -> tuple[Ints, Floats]:
    """Columns and shares that meet every limit, or InfeasibleError."""
    limits = problem._rules.limits
    if not len(limits._unpacking_rows):
        columns = np.flatnonzero(limits._required)
        return columns, np.ones(len(columns))
    # Only a column with a negative coefficient can help to meet a row.
    columns = np.union1d(limits.rows.indices[limits.rows.data < 0], np.flatnonzero(limits.fixed_in))
    low, high = limits.fixed_in.ravel()[columns].astype(float), (~limits.fixed_out.ravel()[columns]).astype(float)
    matrix, capacities, _ = limit_rows(limits, columns)
    shares = _nearest(matrix, capacities, low, high, low)
    if shares is None:
        from .._model.read import seed_conflict

        raise seed_conflict(problem)
    return columns[shares > 0], shares[shares > 0]


def limit_rows(limits: Limits, columns: Ints) -> tuple[Any, Floats, Ints]:
    """All limits on these columns as `matrix @ shares <= capacities`, with a key for each row.

    Keys do not depend on the columns: they count advertisers, custom rows, the total, then nodes.
    """
    advertisers, positions = np.divmod(columns, max(limits.shape[1], 1))
    nodes, node_of = np.unique(positions, return_inverse=True)
    custom = csr_matrix((0, len(columns))) if limits.rows is None else limits._by_column[:, columns]
    blocks = [
        _grouping(advertisers, limits.shape[0]),
        custom,
        _grouping(0 * advertisers, 1),
        _grouping(node_of, len(nodes)),
    ]
    capacities = np.concatenate([limits.per_advertiser, limits.capacities, [limits.total], limits.exposure[nodes]])
    first_node_key = len(capacities) - len(nodes)
    return vstack(blocks, "csr"), capacities, np.append(np.arange(first_node_key), first_node_key + nodes)


def repaired(matrix: Any, capacities: Floats, low: Floats, high: Floats, shares: Floats) -> Floats | None:
    """A point near `shares` that meets the rows."""
    if (matrix.data < 0).any():
        return _nearest(matrix, capacities, low, high, shares)
    return scaled_down(matrix, capacities, low, shares)


def scaled_down(matrix: Any, capacities: Floats, low: Floats, shares: Floats) -> Floats:
    """For rows without negative coefficients: shrink each share as much as its tightest row asks."""
    free = shares - low
    load, room = matrix @ free, np.maximum(capacities - matrix @ low, 0)
    over = np.flatnonzero(load > room)
    factors, rows = np.ones(len(shares)), matrix[over]
    np.minimum.at(factors, rows.indices, np.repeat(room[over] / load[over], np.diff(rows.indptr)))
    return low + free * factors


def _nearest(matrix: Any, capacities: Floats, low: Floats, high: Floats, shares: Floats) -> Floats | None:
    """The least total change that meets the rows. This LP has no RR sets, so HiGHS solves it at once."""
    from .._model import highs
    from .._model.program import Program

    count = 2 * len(shares)
    program = Program(
        matrix=hstack([matrix, -matrix], "csr"),
        row_low=np.full(len(capacities), -np.inf),
        row_high=np.where(np.abs(room := capacities - matrix @ shares) < 1e-12 * (abs(matrix) @ shares), 0, room),
        row_names=[],
        low=np.zeros(count),
        high=np.concatenate([high - shares, shares - low]),
        integer=np.zeros(count, bool),
        units=np.ones(count),
        cost=np.ones(count),
        offset=0.0,
        sign=-1,
        objective_name=Name("change"),
    )
    outcome = highs.solve(program)
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if outcome.x is None and outcome.status != "infeasible":
        raise SolverError("HiGHS could not find a point within the limits on seeds.")
    return None if outcome.x is None else np.clip(shares + np.subtract(*np.split(outcome.x, 2)), low, high)


def _grouping(groups: Ints, group_count: int) -> Any:
    return csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))), (group_count, len(groups)))
