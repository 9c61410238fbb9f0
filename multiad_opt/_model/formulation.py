"""Whatever a user writes in Pyomo, as arrays: seeds, reach terms, own variables, rows and an objective."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt._base.sparse import ReleasedMatrix, released_matrix
from multiad_opt._base.types import Floats, Ints, Mask, Positions
from multiad_opt._graph.thresholds import GeneralThreshold
from multiad_opt._problem.market import Market
from multiad_opt._problem.payment import Payment

from .capability import Capability
from .limits import Limits
from .names import Name
from .program import Program
from .terms import CampaignTerm, ReachTerm, Term

if TYPE_CHECKING:
    from .coverage import Coverage


@dataclass(frozen=True, eq=False)
class Formulation:
    """A problem after its custom constraints have had their say.

    Seeds are very many and nearly all zero, so they stand apart. `limits` has every row over seeds alone. `rest`
    has the other rows and the objective, over few variables: the reach terms, each advertiser's revenue, and the
    user's own, in that order. `seed_coefficients` and `seed_objective` add the seeds' part to these. Revenue j is
    also at most `payments[j]` of reach term j, which is that advertiser's whole reach, and at most its term in
    `billing_terms` if it has one.
    """

    market: Market
    limits: Limits
    payments: Sequence[Payment]
    billed: Mask
    """False where the user deactivated `payment`, so that only the budget holds."""
    terms: list[Term]
    rest: Program
    variable_names: list[Name]
    seed_coefficients: ReleasedMatrix
    seed_objective: ReleasedMatrix
    """One row."""
    needs: Mapping[Capability, str]
    """For each capability needed, the part of the problem that needs it."""
    reads_sample: bool = False
    """Whether the user's functions look at the RR sets. Then only the formulation of a `Task` is complete."""
    has_expressions: bool = False
    """Whether the user's functions name any Expression."""
    groups: Mapping[str, Ints] = field(default_factory=dict)
    """The groups of nodes that the user's functions speak of, by name."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed_coefficients", released_matrix(self.seed_coefficients))
        object.__setattr__(self, "seed_objective", released_matrix(self.seed_objective))

    @cached_property
    def on_seeds(self) -> csr_array:
        """`seed_coefficients`, as a sparse array."""
        return csr_array(self.seed_coefficients)

    @cached_property
    def seed_costs(self) -> csr_array:
        """`seed_objective`, as a sparse array."""
        return csr_array(self.seed_objective)

    @classmethod
    def plain(cls, market: Market) -> "Formulation":
        """The paper's problem."""
        advertiser_count = len(market.names)
        limits = _built_in_limits(market)
        seed_count = limits.fixed_in.size
        reach_names = [Name("reach", name) for name in market.names]
        revenue_names = [Name("revenue", name) for name in market.names]
        return cls(
            market=market,
            limits=limits,
            payments=market.payments,
            billed=np.ones(advertiser_count, bool),
            terms=[ReachTerm(advertiser) for advertiser in range(advertiser_count)],
            rest=_total_revenue(market),
            variable_names=reach_names + revenue_names,
            seed_coefficients=csr_array((0, seed_count)),
            seed_objective=csr_array((1, seed_count)),
            needs=_built_in_needs(market),
        ).with_campaign_billing()

    def with_campaign_billing(self) -> "Formulation":
        """With a term for each payment that applies to single campaigns. One that is linear equals that at the mean."""
        if not self.market.per_campaign:
            return self
        payments = enumerate(self.payments)
        billed = [advertiser for advertiser, pay in payments if pay.curve is not None or pay.budget < math.inf]
        terms = [CampaignTerm(advertiser, mean_term=advertiser, curve=None) for advertiser in billed]
        names = [Name("campaign_payment", self.market.names[advertiser]) for advertiser in billed]
        rest = self.rest
        added = Program.of(csr_array((len(rest.row_low), len(terms))), np.zeros(len(terms)))
        wider = replace(
            rest,
            matrix=sparse.hstack([rest.coefficients, added.coefficients], "csr"),
            low=np.append(rest.low, added.low),
            high=np.append(rest.high, added.high),
            integer=np.append(rest.integer, added.integer),
            units=np.append(rest.units, [term.unit(self.market) for term in terms]),
            cost=np.append(rest.cost, added.cost),
        )
        place = len(self.terms)
        columns = np.insert(np.arange(len(rest.cost)), place, np.arange(len(rest.cost), len(wider.cost)))
        variable_names = [*self.variable_names[:place], *names, *self.variable_names[place:]]
        return replace(
            self, terms=[*self.terms, *terms], rest=wider.with_columns(columns), variable_names=variable_names
        )

    @cached_property
    def campaign_terms(self) -> dict[int, CampaignTerm]:
        """Those of `terms` that are on single campaigns, by number."""
        return {number: term for number, term in enumerate(self.terms) if isinstance(term, CampaignTerm)}

    @cached_property
    def billing_terms(self) -> dict[int, int]:
        """By advertiser, the number of the term that is its mean payment for a single campaign."""
        return {term.advertiser: number for number, term in self.campaign_terms.items() if term.curve is None}

    def terms_by_world(self, advertiser: int) -> list[int]:
        """The reach terms for which its `Coverage` has the reach in each world, side by side and in this order."""
        own = {term.mean_term for term in self.campaign_terms.values() if term.advertiser == advertiser}
        return sorted(own | {advertiser} if self.market.per_campaign else own)

    def by_world(self, number: int, coverage: "Coverage") -> tuple[csr_array, Floats]:
        """For a term on single campaigns, and its advertiser's coverage: (sets × worlds), and the worlds' chances."""
        term = self.campaign_terms[number]
        assert coverage.campaign_weights is not None and coverage.campaign_chances is not None
        weights = csr_array(coverage.campaign_weights)
        count = len(coverage.campaign_chances)
        first = count * self.terms_by_world(term.advertiser).index(term.mean_term)
        return weights if count == weights.shape[1] else weights[:, first : first + count], coverage.campaign_chances

    @property
    def revenue_columns(self) -> slice:
        """Of `rest`."""
        return slice(len(self.terms), len(self.terms) + len(self.payments))

    @property
    def own_columns(self) -> slice:
        """Of `rest`: the variables that the user added."""
        return slice(self.revenue_columns.stop, len(self.variable_names))

    @property
    def sign(self) -> int:
        """1 if the objective is maximised, -1 if it is minimised."""
        return self.rest.sign

    @property
    def needed(self) -> Capability:
        """All of `needs` in one flag."""
        return Capability(sum(need.value for need in self.needs))

    def terms_of(self, advertiser: int) -> Ints:
        """The numbers of its reach terms. The first is its whole reach."""
        return np.array(self._terms_by_advertiser[advertiser], np.int64)

    @cached_property
    def _terms_by_advertiser(self) -> list[list[int]]:
        numbers: list[list[int]] = [[] for _ in self.payments]
        for number, term in enumerate(self.terms):
            numbers[term.advertiser].append(number)
        return numbers

    def beyond(self, capabilities: Capability) -> str | None:
        """A part of the problem that these capabilities do not cover."""
        for need, part in self.needs.items():
            if need not in capabilities:
                return part
        return None

    def part_needing(self, capabilities: Capability) -> str | None:
        """A part of the problem that needs one of these."""
        return self.beyond(~capabilities)

    @cached_property
    def maximises_revenue(self) -> bool:
        """Whether the objective is the paper's: total revenue, and nothing else."""
        rest = self.rest
        counts_each_revenue = (rest.cost[self.revenue_columns] == 1).all()
        has_other_terms = np.count_nonzero(rest.cost) != len(self.payments) or self.seed_costs.nnz or rest.offset
        return bool(rest.sign == 1 and counts_each_revenue and not has_other_terms)

    @cached_property
    def objective_unit(self) -> float:
        """The size of the smallest term of the objective, against which rounding is judged."""
        if Capability.MODEL not in self.needs:
            return self.market.money_unit
        sizes = np.abs(np.append(self.rest.cost * self.rest.units, self.seed_costs.data))
        return float(sizes[sizes > 0].min()) if sizes.any() else 1.0

    @cached_property
    def pushed_down(self) -> Mask:
        """For each variable of `rest`, whether some row, bound or objective term would like it lower."""
        rest = self.rest
        by_a_row = rest.upper_entries.count_nonzero(axis=0) > 0
        by_its_domain = (rest.high < np.inf) | rest.integer
        by_the_objective = rest.sign * rest.cost < 0
        pushed: Mask = by_a_row | by_its_domain | by_the_objective
        return pushed

    @cached_property
    def needs_floor(self) -> Mask:
        """For each advertiser, whether a solver could gain from reporting less reach than is true."""
        owners = np.array([term.advertiser for term in self.terms])
        is_pushed_down = self.pushed_down[: len(self.terms)]
        return np.isin(np.arange(len(self.payments)), owners[is_pushed_down])

    def on_columns(self, columns: Ints) -> Program:
        """`rest`, with these seeds as its first variables and all other seeds left out."""
        rest = self.rest
        seed_low = self.limits.fixed_in.ravel()[columns]
        seed_high = ~self.limits.fixed_out.ravel()[columns]
        return replace(
            rest,
            matrix=sparse.hstack([columns_of(self.on_seeds, columns), rest.coefficients], "csr"),
            low=np.append(seed_low, rest.low),
            high=np.append(seed_high, rest.high),
            integer=np.append(np.ones(len(columns), bool), rest.integer),
            units=np.append(np.ones(len(columns)), rest.units),
            cost=np.append(columns_of(self.seed_costs, columns).toarray(), rest.cost),
        )

    def with_choices(self, x: Floats) -> "Formulation":
        """With the user's integer variables fixed at their values in `x`, where that is not NaN."""
        is_own = np.arange(len(x)) >= self.own_columns.start
        is_chosen = is_own & self.rest.integer & ~np.isnan(x)
        if not is_chosen.any():
            return self
        low = np.where(is_chosen, x.round(), self.rest.low)
        high = np.where(is_chosen, x.round(), self.rest.high)
        return replace(self, rest=replace(self.rest, low=low, high=high))

    def title_of(self, column: int) -> Name:
        """What to call a variable of `rest` in a printed row."""
        title = self.terms[column].title if column < len(self.terms) else None
        return title or self.variable_names[column]

    def seed_name(self, column: int) -> Name:
        advertiser, node = divmod(int(column), len(self.market.nodes))
        return Name("seed", (self.market.nodes[node], self.market.names[advertiser]))

    def broken_limit(self, seeds: Positions) -> str | None:
        """The name of one of `limits` that these seeds break."""
        limits = self.limits
        columns = limits.columns(seeds)
        if len(columns) > limits.total:
            return "total_seed_limit"

        seed_counts = np.array([len(nodes) for nodes in seeds])
        advertisers_over = np.flatnonzero(seed_counts > limits.per_advertiser)
        if len(advertisers_over):
            return str(Name("advertiser_seed_limit", self.market.names[advertisers_over[0]]))

        node_count = max(limits.shape[1], 1)  # a network may be empty
        nodes, ad_counts = np.unique(columns % node_count, return_counts=True)
        nodes_over = nodes[ad_counts > limits.exposure[nodes]]
        if len(nodes_over):
            return str(Name("exposure_limit", self.market.nodes[nodes_over[0]]))

        missing = np.setdiff1d(np.flatnonzero(limits.fixed_in), columns)
        forbidden = columns[limits.fixed_out.ravel()[columns]]
        out_of_bounds = [*missing, *forbidden]
        if out_of_bounds:
            return f"the bounds of {self.seed_name(out_of_bounds[0])}"

        rows_over = np.flatnonzero(limits.load(columns) > limits.allowed)
        if len(rows_over):
            return limits.row_names[int(rows_over[0])].described()
        return None


def columns_of(matrix: csr_array, columns: Ints) -> csr_array:
    """`matrix[:, columns]`. SciPy would set memory aside for every column, even of an empty matrix."""
    return matrix[:, columns] if matrix.nnz else csr_array((matrix.shape[0], len(columns)))


def _built_in_limits(market: Market) -> Limits:
    shape = len(market.names), len(market.nodes)
    return Limits(
        exposure=market.exposure,
        per_advertiser=np.array([_or_infinite(advertiser.max_seeds) for advertiser in market.advertisers]),
        total=_or_infinite(market.max_seeds),
        fixed_in=np.zeros(shape, bool),
        fixed_out=np.zeros(shape, bool),
    )


def _total_revenue(market: Market) -> Program:
    """Maximise it, over each advertiser's reach and revenue, with no rows. The units are what one exposure brings."""
    count = len(market.names)
    reach_units = [spread.one_exposure or 1.0 for spread in market.spreads]
    revenue_units = [
        payment(reach) or market.money_unit for payment, reach in zip(market.payments, reach_units, strict=True)
    ]
    cost = np.append(np.zeros(count), np.ones(count))
    return Program.of(csr_array((0, len(cost))), cost, units=[*reach_units, *revenue_units])


def _built_in_needs(market: Market) -> dict[Capability, str]:
    needs = {}
    for advertiser in market.advertisers:
        if advertiser.value is not None:
            needs[Capability.CONCAVE_VALUE] = f"the value function of advertiser {advertiser.name!r}"
        if isinstance(advertiser.diffusion, GeneralThreshold):
            needs[Capability.GENERAL_THRESHOLD] = f"the general threshold model of advertiser {advertiser.name!r}"
        if advertiser.set_value is not None:
            needs[Capability.SET_VALUE] = f"the set_value of advertiser {advertiser.name!r}"
    if market.per_campaign:
        needs[Capability.PER_CAMPAIGN] = "per-campaign billing"
    return needs


def _or_infinite(limit: int | None) -> float:
    return math.inf if limit is None else float(limit)
