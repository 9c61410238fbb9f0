"""How the first-order method treats each advertiser, and the few variables that tie them together."""

import hashlib
import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.types import Floats, Ints, Mask
from multiad_opt._model.assemble import linearised
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import solve_program
from multiad_opt._model.layers import Layers
from multiad_opt._model.program import Program
from multiad_opt._model.simplify import Simplified
from multiad_opt._problem.payment import Payment

from .pieces import Pieces


class Coupling(NamedTuple):
    """`formulation.rest` and its payments, as `on_seeds @ shares + on_variables @ y <= capacities`."""

    on_seeds: csr_array
    on_variables: csr_array
    capacities: Floats
    low: Floats
    high: Floats
    cost: Floats


class Roles:
    """The method maximises, and counts the objective in `unit`s.

    An advertiser is *direct* if only the objective cares about its revenue, and nothing else about its reach. Its
    payment is then handled in closed form. The reach terms of the others are variables, tied to the rest by rows.
    The LP is *coupled* if an advertiser is not direct, `formulation.rest` has a row, or a user's variable a cost.

    Direct advertisers that are alike have a symmetric optimum, since the LP is concave. So the first of them, their
    *leader*, stands for them all.
    """

    def __init__(self, simplified: Simplified, layers: Layers) -> None:
        formulation = simplified.formulation
        rest = formulation.rest
        self.formulation = formulation
        self.ties = simplified.ties
        self.links = simplified.links
        self.layers = layers
        self.sets = [own[0].sets for own in layers]
        """For each advertiser, the RR sets of its own diffusion."""
        self.most_reach = np.array([term.spread_in(formulation.market).most_reach for term in formulation.terms])
        """By reach term."""

        self.unit = formulation.objective_unit
        self.offset = formulation.sign * rest.offset / self.unit
        self.seed_gains = formulation.seed_costs * (rest.sign / self.unit)
        self._revenue_weights = rest.sign * rest.cost[formulation.revenue_columns]
        self.pieces = [self._pieces_of(advertiser) for advertiser in range(len(layers))]
        """For each advertiser, what its payment adds to the objective."""

        self.is_direct = _direct_advertisers(formulation)
        has_own_costs = rest.cost[formulation.own_columns].any()
        self.is_coupled = bool(not self.is_direct.all() or len(rest.row_low) > 0 or has_own_costs)

        self._sharers = Counter(self.sets)
        first_alike: dict[Hashable, int] = {}
        leaders = [first_alike.setdefault(self._likeness(each), each) for each in range(len(layers))]
        self.leader_of = np.array(leaders)
        self.copies = np.bincount(self.leader_of, minlength=len(layers))
        """How many advertisers each stands for: 0 unless it is a leader."""
        self.leaders: list[int] = np.flatnonzero(self.copies).tolist()

    def led_by(self, leader: int) -> Ints:
        """The advertisers that it stands for, itself among them."""
        return np.flatnonzero(self.leader_of == leader)

    def budget_prices(self, slopes: Floats) -> Floats:
        """What one more unit of each direct advertiser's budget is worth, at these slopes of the reach terms."""
        in_revenue = [pieces.budget_price(slope) for pieces, slope in zip(self.pieces, slopes, strict=False)]
        prices: Floats = np.array(in_revenue) * self._revenue_weights / self.unit
        return prices

    @cached_property
    def has_minimums(self) -> bool:
        """Whether a plan could reach too little to be feasible."""
        only_rows = self.seedless.without_objective()
        high = only_rows.high.copy()
        high[: len(self.most_reach)] = 0
        without_reach = solve_program(replace(only_rows, high=high)).or_interrupt()
        return without_reach.x is None or bool(self.formulation.needs_floor.any())

    @cached_property
    def seedless(self) -> Program:
        """The rows of `formulation.rest` without their seeds, and the payments."""
        program = linearised(self.formulation, np.zeros(0, np.int64)).relaxed()
        rest_count = len(self.formulation.rest.row_low)
        limit_count = len(self.sets) + len(self.formulation.limits.capacities) + 1  # advertisers', custom and total
        payment_rows = np.arange(rest_count + limit_count, len(program.row_low))
        program = program.with_rows(np.append(np.arange(rest_count), payment_rows))
        terms = slice(len(self.most_reach))
        program.high[terms] = np.minimum(program.high[terms], self.most_reach)
        return program

    @cached_property
    def on_seeds(self) -> csr_array:
        """The seeds' part of the rows of `seedless`."""
        padded = self.formulation.on_seeds.copy()
        padded.resize(len(self.seedless.row_low), padded.shape[1])
        return padded

    @cached_property
    def coupling(self) -> Coupling:
        if not self.is_coupled:
            empty = np.zeros(0)
            return Coupling(csr_array((0, self.seed_gains.shape[1])), csr_array((0, 0)), empty, empty, empty, empty)
        program = self.seedless

        # The reach and revenue of a direct advertiser are in its pieces. Here they are fixed at 0, and lose their rows.
        direct = np.flatnonzero(self.is_direct)
        unused = np.append(direct, self.formulation.revenue_columns.start + direct)
        low = program.low.copy()
        high = program.high.copy()
        cost = program.sign * program.cost / self.unit
        for by_variable in (low, high, cost):
            by_variable[unused] = 0
        is_kept = ~program.rows_using(unused)

        upper = np.flatnonzero(is_kept & (program.row_high < np.inf))
        lower = np.flatnonzero(is_kept & (program.row_low > -np.inf))
        on_seeds = sparse.vstack([self.on_seeds[upper], -self.on_seeds[lower]], "csr")
        on_variables = sparse.vstack([program.coefficients[upper], -program.coefficients[lower]], "csr")
        capacities = np.append(program.row_high[upper], -program.row_low[lower])
        return Coupling(on_seeds, on_variables, capacities, low, high, cost)

    def _pieces_of(self, advertiser: int) -> Pieces:
        weight = self._revenue_weights[advertiser]
        if weight > 0:
            payment = self.formulation.payments[advertiser].scaled(self.unit / weight)
        else:
            payment = Payment(0, math.inf, None)
        return Pieces.of(payment, self.formulation.market.spreads[advertiser].most_reach)

    def _likeness(self, advertiser: int) -> Hashable:
        """It is equal for two advertisers if both are direct, and to swap them leaves the LP as it is."""
        if not self.is_direct[advertiser] or self._sharers[self.sets[advertiser]] == 1:
            return advertiser
        limits = self.formulation.limits
        payment = self.formulation.payments[advertiser]
        arrays = [limits.per_advertiser, limits.fixed_in, limits.fixed_out, self._revenue_weights]
        own = [array[advertiser] for array in arrays] + [np.array(payment.lines())]
        seeds = slice(advertiser * limits.shape[1], (advertiser + 1) * limits.shape[1])
        for matrix in self._matrices_on_seeds:
            block = matrix[:, seeds]
            own += [block.indptr, block.indices, block.data]
        digests = tuple(hashlib.blake2b(array.tobytes()).digest() for array in own)
        return self.sets[advertiser], payment.budget, digests

    @cached_property
    def _matrices_on_seeds(self) -> list[sparse.csc_array]:
        """The custom rows and the objective, by column."""
        matrices = self.formulation.limits.custom_rows, self.formulation.on_seeds, self.seed_gains
        return [matrix.tocsc() for matrix in matrices if matrix is not None and matrix.nnz]


def _direct_advertisers(formulation: Formulation) -> Mask:
    rest = formulation.rest
    reach = slice(len(formulation.payments))
    revenue = formulation.revenue_columns
    cost = rest.sign * rest.cost
    is_in_no_row = rest.coefficients.count_nonzero(axis=0) == 0
    is_free = is_in_no_row & (rest.low <= 0) & (rest.high == np.inf)
    reach_only_earns = is_free[reach] & (cost[reach] == 0)
    revenue_is_only_wanted = is_free[revenue] & (cost[revenue] >= 0)
    has_one_term = np.bincount([term.advertiser for term in formulation.terms]) == 1
    is_direct: Mask = reach_only_earns & revenue_is_only_wanted & formulation.billed & has_one_term
    return is_direct
