"""A problem in positions and arrays, as the layers above see it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from multiad_opt._base.checks import listed, shown
from multiad_opt._base.errors import InputError, UnsupportedError, unknown
from multiad_opt._base.types import Floats, Label, Positions
from multiad_opt._graph.diffusion import GeneralThreshold
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets

from .advertiser import Advertiser, terms_of

Constraint = Callable[[Any], object]


class Market:
    """Advertiser j is `advertisers[j]`, and node v is `nodes[v]`. Custom constraints have not had their say yet."""

    def __init__(
        self,
        advertisers: Sequence[Advertiser],
        exposure: Floats,
        max_seeds: int | None,
        constraints: Sequence[Constraint],
        billing: str,
    ) -> None:
        self.advertisers, self.exposure, self.max_seeds, self.constraints = (
            advertisers,
            exposure,
            max_seeds,
            constraints,
        )
        self.per_campaign = billing == "per_campaign"
        self.network = advertisers[0].diffusion.network
        self.nodes, self.names = self.network.nodes, tuple(each.name for each in advertisers)
        self.spreads = [terms_of(each)[0].in_order_of(self.network, each.name) for each in advertisers]
        if self.per_campaign and any(isinstance(each.diffusion, FixedSets | CustomDiffusion) for each in advertisers):
            raise UnsupportedError("FixedSets and CustomDiffusion give mean reach only, not per-campaign billing.")
        self.payments = [terms_of(each)[1] for each in advertisers]

    @cached_property
    def money_unit(self) -> float:
        """The least that an advertiser pays for one exposure. Solvers work, and judge rounding, in this unit."""
        payments = (float(pay(spread.one_exposure)) for pay, spread in zip(self.payments, self.spreads, strict=True))
        return min((payment for payment in payments if payment > 0), default=1.0)

    @cached_property
    def distinct(self) -> list[int]:
        """The first advertiser of each way of spreading."""
        digests = [spread.digest for spread in self.spreads]
        return [digests.index(digest) for digest in dict.fromkeys(digests)]

    @property
    def is_fixed(self) -> bool:
        """Whether every advertiser has FixedSets, so that nothing is sampled."""
        return all(isinstance(each.diffusion, FixedSets) for each in self.advertisers)

    def needs_worlds(self, advertiser: int) -> bool:
        """RR sets give neither the distribution of reach nor the general threshold model."""
        return self.per_campaign or isinstance(self.spreads[advertiser].diffusion, GeneralThreshold)

    def index_of(self, name: object) -> int:
        if name not in self.names:
            raise unknown("advertiser", name, self.names)
        return self.names.index(name)

    def positions(self, plan: object) -> Positions:
        """A Plan, or seeds by advertiser's name, as positions."""
        seeds = getattr(plan, "seeds", plan)
        if not isinstance(seeds, Mapping):
            raise InputError(f"Give a Plan, or seeds as {{advertiser: [nodes]}}, not {plan!r:.80}.")
        positions: Positions = [[] for _ in self.advertisers]
        for name, nodes in seeds.items():
            chosen = [self.network.position(node) for node in listed(nodes, f"The seeds of {name!r}")]
            if len(set(chosen)) < len(chosen):
                twice = self.nodes[Counter(chosen).most_common(1)[0][0]]
                raise InputError(f"Node {shown(twice)} is listed twice among the seeds of {name!r}.")
            positions[self.index_of(name)] = chosen
        return positions

    def labels(self, positions: Positions) -> dict[str, list[Label]]:
        return {name: [self.nodes[node] for node in nodes] for name, nodes in zip(self.names, positions, strict=True)}
