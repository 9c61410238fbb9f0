"""A problem in positions and arrays, as the layers above see it."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from multiad_models.reading import by_label, is_labelled, is_mask
from multiad_opt._base.checks import reading, shown
from multiad_opt._base.errors import InputError, ScenarioError, UnsupportedError, unknown
from multiad_opt._base.types import Floats, Label, Positions
from multiad_opt._graph.diffusion import Diffusion
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._graph.selections import node_positions

from .advertiser import Advertiser, terms_of
from .spread import Spread

Constraint = Callable[[Any], object]


class Scenario(NamedTuple):
    """Another way in which an advertiser's ad might spread."""

    advertiser: int
    spread: Spread
    description: str


class Source(NamedTuple):
    """A way of spreading for which a sample holds RR sets or worlds."""

    spread: Spread
    description: str
    stream: int
    """The number of its random stream."""
    needs_worlds: bool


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
        self.advertisers = advertisers
        self.exposure = exposure
        self.max_seeds = max_seeds
        self.constraints = constraints
        self.scenarios: Sequence[Scenario] = ()
        """Those that the constraints ask for. Only the market of a `Formulation` has any."""
        self.with_campaign_terms: frozenset[int] = frozenset()
        """The advertisers whose single campaigns the constraints speak of; likewise."""
        self.per_campaign = billing == "per_campaign"
        self.network = advertisers[0].diffusion.network
        self.nodes, self.names = self.network.nodes, tuple(each.name for each in advertisers)
        self.spreads = [terms_of(each)[0].in_order_of(self.network, each.name) for each in advertisers]
        _check_billing(self)
        self.payments = [terms_of(each)[1] for each in advertisers]

    @cached_property
    def money_unit(self) -> float:
        """The least that an advertiser pays for one exposure. Solvers work, and judge rounding, in this unit."""
        payments = (float(pay(spread.one_exposure)) for pay, spread in zip(self.payments, self.spreads, strict=True))
        return min((payment for payment in payments if payment > 0), default=1.0)

    @property
    def sources(self) -> list[Source]:
        """One for each distinct way of spreading: the advertisers' own, and then their scenarios."""
        found: dict[str, Source] = {}
        on_worlds = self.digests_on_worlds()
        for advertiser, (name, spread) in enumerate(zip(self.names, self.spreads, strict=True)):
            source = Source(spread, f"advertiser {name!r}", advertiser, spread.digest in on_worlds)
            found.setdefault(spread.digest, source)
        for stream, (_, spread, description) in enumerate(self.scenarios, len(self.names)):
            found.setdefault(spread.digest, Source(spread, description, stream, needs_worlds=False))
        return list(found.values())

    @property
    def is_fixed(self) -> bool:
        """Whether all ads spread by FixedSets, so that nothing is sampled."""
        spreads = [*self.spreads, *(scenario.spread for scenario in self.scenarios)]
        return all(isinstance(spread.diffusion, FixedSets) for spread in spreads)

    def scenario(self, advertiser: int, diffusion: Diffusion, name: object) -> Scenario:
        description = f"the scenario {shown(name)} of advertiser {self.names[advertiser]!r}"
        owner = "T" + description.removeprefix("t")
        spread = self.spreads[advertiser].under(diffusion, owner)
        if callable(self.advertisers[advertiser].value) and spread.most_reach > self.spreads[advertiser].most_reach:
            raise ScenarioError(f"{owner} can reach more than its value function was checked for. Give its corners.")
        return Scenario(advertiser, spread, description)

    def with_scenarios(self, scenarios: Iterable[Scenario]) -> "Market":
        """With these too, each once."""
        distinct: dict[tuple[int, str], Scenario] = {}
        for scenario in (*self.scenarios, *scenarios):
            distinct.setdefault((scenario.advertiser, scenario.spread.digest), scenario)
        market = copy.copy(self)
        market.scenarios = list(distinct.values())
        return market

    def without_scenarios(self) -> "Market":
        market = copy.copy(self)
        market.scenarios = ()
        return market

    def if_true(self, scenarios: Iterable[Scenario]) -> "Market":
        """The market in which these take the place of their advertisers' own diffusions."""
        market = copy.copy(self)
        market.spreads = list(self.spreads)
        for scenario in scenarios:
            market.spreads[scenario.advertiser] = scenario.spread
        _check_billing(market)
        return market

    def with_worlds_for(self, advertisers: Iterable[int]) -> "Market":
        market = copy.copy(self)
        market.with_campaign_terms = frozenset(advertisers)
        return market

    def needs_worlds(self, advertiser: int) -> bool:
        """RR sets give only the mean of a sum over the users reached, and only under a live-edge model."""
        return self.per_campaign or advertiser in self.with_campaign_terms or not self.spreads[advertiser].has_rr_sets

    def digests_on_worlds(self) -> set[str]:
        """Those who spread alike share their part of a sample, and so all get worlds if one needs them."""
        return {spread.digest for advertiser, spread in enumerate(self.spreads) if self.needs_worlds(advertiser)}

    def index_of(self, name: object) -> int:
        if not isinstance(name, str) or name not in self._numbers:
            raise unknown("advertiser", name, self.names)
        return self._numbers[name]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def positions(self, plan: object) -> Positions:
        """A Plan, or seeds by advertiser's name, as positions."""
        seeds = getattr(plan, "seeds", plan)
        if not is_labelled(seeds):
            raise InputError(f"Give a Plan, or seeds as {{advertiser: [nodes]}}, not {plan!r:.80}.")
        positions: Positions = [[] for _ in self.advertisers]
        with reading("the seeds"):
            seeds = by_label(seeds, "advertiser")
        for name, nodes in seeds.items():
            if isinstance(nodes, Mapping) and not is_mask(nodes):  # such as an LP's shares, which are no plan
                raise InputError(f"The seeds of {name!r} must be a list or a mask, not {nodes!r:.80}.")
            chosen = node_positions(self.network, nodes, f"the seeds of {name!r}")
            if len(set(chosen)) < len(chosen):
                twice = self.nodes[Counter(chosen).most_common(1)[0][0]]
                raise InputError(f"Node {shown(twice)} is listed twice among the seeds of {name!r}.")
            positions[self.index_of(name)] = chosen
        return positions

    def labels(self, positions: Positions) -> dict[str, list[Label]]:
        return {name: [self.nodes[node] for node in nodes] for name, nodes in zip(self.names, positions, strict=True)}


def _check_billing(market: Market) -> None:
    has_only_means = any(isinstance(spread.diffusion, FixedSets | CustomDiffusion) for spread in market.spreads)
    if market.per_campaign and has_only_means:
        raise UnsupportedError("FixedSets and CustomDiffusion give mean reach only, not per-campaign billing.")
