"""Restate a compiled model's seeds over the columns of all seeds, as `Limits` has them.

The compiler has a column only for each seed that a rule has touched, and one for each seed total.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from multiad_opt._base.errors import InputError
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.limits import Limits
from multiad_opt._model.program import Program

from .compiler import Compiler

Lifted = dict[str, set[Any]]
"""For each built-in constraint, the indices whose row the user has deactivated, deleted or rewritten."""


def check_totals(model: pyo.ConcreteModel) -> None:
    """A seed total is about to be replaced by its sum, which would lose any bound of its own."""
    for variable, total in zip(model.stated_seed_totals.values(), model.stated_seed_arrays.totals, strict=True):
        if variable.fixed or variable.bounds != total.bounds():
            raise InputError(
                "The bounds of a seed_total were changed, by the rule itself or by a tool such as fbbt. It stands for "
                "an expression, which has no bounds of its own. Put it in a Constraint."
            )


def built_in_limits(plain: Formulation, lifted: Lifted, compiler: Compiler, program: Program) -> Limits:
    """The built-in limits that still hold, and the seeds that are fixed."""
    market = plain.market
    exposure = plain.limits.exposure.copy()
    exposure[[market.network.position(node) for node in lifted["exposure_limit"]]] = math.inf
    per_advertiser = plain.limits.per_advertiser.copy()
    per_advertiser[[market.index_of(name) for name in lifted["advertiser_seed_limit"]]] = math.inf
    total = math.inf if lifted["total_seed_limit"] else plain.limits.total

    all_seeds = compiler.model.stated_seed_arrays
    touched = list(map(all_seeds.column, compiler.seeds))
    fixed_in = np.zeros(plain.limits.shape, bool)
    fixed_in.ravel()[touched] = program.low[compiler.columns.seeds] > 0
    fixed_out = all_seeds.forbidden
    fixed_out.ravel()[touched] = program.high[compiler.columns.seeds] < 1
    return Limits(exposure, per_advertiser, total, fixed_in, fixed_out)


def with_seed_rows(limits: Limits, program: Program, expansion: csr_array) -> Limits:
    """Each finite side of a row becomes one row `a @ seeds <= capacity`. An empty row that holds is dropped."""
    matrix = expanded(program.coefficients, expansion)
    is_empty = np.diff(matrix.indptr) == 0
    upper = np.flatnonzero(np.isfinite(program.row_high) & ~(is_empty & (program.row_high >= 0)))
    lower = np.flatnonzero(np.isfinite(program.row_low) & ~(is_empty & (program.row_low <= 0)))
    sources = np.append(upper, lower)
    if not len(sources):
        return limits
    rows = matrix[sources]
    first_lower_entry = rows.indptr[len(upper)]
    rows.data[first_lower_entry:] *= -1
    return replace(
        limits,
        rows=rows,
        capacities=np.concatenate([program.row_high[upper], -program.row_low[lower]]),
        row_names=tuple(program.row_names[row] for row in sources),
        row_signs=np.repeat([1.0, -1.0], [len(upper), len(lower)]),
    )


def seed_expansion(compiler: Compiler) -> csr_array:
    """(the compiler's seeds and seed totals × all seeds): the sum that each one stands for."""
    all_seeds = compiler.model.stated_seed_arrays
    columns = [np.array(list(map(all_seeds.column, compiler.seeds)), np.int64)]
    values = [np.ones(len(compiler.seeds))]
    lengths = [1] * len(compiler.seeds)
    for weights, advertisers in all_seeds.totals:
        nodes = np.flatnonzero(weights)
        columns += [advertiser * len(weights) + nodes for advertiser in sorted(advertisers)]
        values += [weights[nodes]] * len(advertisers)
        lengths.append(len(nodes) * len(advertisers))
    starts = np.cumsum([0, *lengths])
    return csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(lengths), len(all_seeds)))


def expanded(matrix: csr_array, expansion: csr_array) -> csr_array:
    """The seeds' part of a compiled matrix, with a column for every seed of the problem."""
    on_seeds = matrix[:, : expansion.shape[0]]
    shape = (matrix.shape[0], expansion.shape[1])
    if not on_seeds.nnz:
        return csr_array(shape)
    if (np.diff(on_seeds.indptr) > 1).any():
        return csr_array(on_seeds @ expansion).sorted_indices()
    # Each row is a multiple of one row of the expansion, so there is no need for a product's scratch space.
    picked = expansion[on_seeds.indices]
    if (on_seeds.data != 1).any():
        picked.data *= np.repeat(on_seeds.data, np.diff(picked.indptr))
    return csr_array((picked.data, picked.indices, picked.indptr[on_seeds.indptr]), shape)
