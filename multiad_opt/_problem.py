"""Advertisers and the host's problem."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import amount, instance_of, is_number, one_of, shown, whole_number
from ._diffusion import Diffusion, GeneralThreshold
from ._errors import InputError, unknown
from ._network import Network, digest
from ._payment import Curve, Payment, Value
from ._text import for_console
from ._types import Floats, Label, Positions

if TYPE_CHECKING:
    from ._rules import Rules

PerNode = float | Mapping[Any, float] | Sequence[float] | Floats


@dataclass(frozen=True, eq=False)
class Advertiser:
    """Pays `min(budget, price × value(reach))`, where reach adds up the `node_values` of active nodes.

    `node_values` and `click_probability` (the chance that a sponsored ad activates its seed) are a number,
    an array in `network.nodes` order, or a dict by node. A dict's missing nodes are worth 0, and click for
    certain. `value` is a concave function of reach, or its (reach, value) corners; by default reach itself.
    """

    name: str
    diffusion: Diffusion
    price: float = 1.0
    budget: float | None = None
    max_seeds: int | None = None
    _: KW_ONLY
    node_values: PerNode | None = dataclasses.field(default=None, repr=False)
    click_probability: PerNode | None = dataclasses.field(default=None, repr=False)
    value: Value | None = dataclasses.field(default=None, repr=False)

    _spread: "Spread" = dataclasses.field(init=False, repr=False)
    _payment: Payment = dataclasses.field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"An advertiser's name must be a non-empty string, not {self.name!r}.")
        owner = f"of advertiser {self.name!r}"
        instance_of(self.diffusion, Diffusion, f"The diffusion {owner}")
        network = self.diffusion.network
        price = amount(self.price, f"The price {owner}")
        budget = math.inf if self.budget in (None, math.inf) else amount(self.budget, f"The budget {owner}")
        if self.max_seeds is not None:
            object.__setattr__(self, "max_seeds", whole_number(self.max_seeds, f"max_seeds {owner}"))
        values = _per_node(network, self.node_values, 0.0, math.inf, f"node_values {owner}")
        clicks = _per_node(network, self.click_probability, 1.0, 1.0, f"click_probability {owner}")
        spread = Spread(self.diffusion, values, clicks)
        curve = None if self.value is None else Curve(self.value, spread.most_reach, self.name)
        object.__setattr__(self, "_spread", spread)
        object.__setattr__(self, "_payment", Payment(price, budget, curve))


@dataclass(frozen=True, eq=False)
class Spread:
    """All that decides an advertiser's reach. Advertisers with one digest share their RR sets."""

    diffusion: Diffusion
    values: Floats
    clicks: Floats

    @cached_property
    def most_reach(self) -> float:
        return float(self.values.sum())

    @cached_property
    def digest(self) -> str:
        parts = [array if (array != 1).any() else "" for array in (self.values, self.clicks)]
        return digest(self.diffusion._digest, *parts)

    def in_order_of(self, network: Network, owner: str) -> "Spread":
        own = self.diffusion.network
        if own is network or own.nodes == network.nodes:
            return self
        for node in set(own.nodes).symmetric_difference(network.nodes):
            raise InputError(
                f"All advertisers need the same nodes, but node {shown(node)} is in only one of "
                f"the networks of {owner!r} and the first advertiser."
            )
        new_position = np.array([network.position(node) for node in own.nodes])
        old_position = np.argsort(new_position)
        diffusion = self.diffusion._relabelled(network.nodes, new_position)
        return Spread(diffusion, self.values[old_position], self.clicks[old_position])


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose each advertiser's seeds so that the host earns the most.

    `exposure_limit` (the paper's r) is the most sponsored ads that a node sees: a number, or a dict whose
    missing nodes get 1. `max_seeds` (K) limits the seeds in all. `constraints` are functions of the Pyomo
    model. `billing` is "average" (the budget caps the mean over campaigns) or "per_campaign".
    """

    advertisers: Sequence[Advertiser]
    exposure_limit: int | Mapping[Any, int] = 1
    max_seeds: int | None = None
    constraints: Sequence[Callable[[Any], object]] = ()
    billing: str = "average"

    _spreads: tuple[Spread, ...] = dataclasses.field(init=False, repr=False)
    _exposure_limits: Floats = dataclasses.field(init=False, repr=False)

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("advertisers", _listed(self.advertisers, "advertisers"))
        keep("constraints", _listed(self.constraints, "constraints"))
        if not self.advertisers:
            raise InputError("A problem needs at least one advertiser.")
        for number, advertiser in enumerate(self.advertisers):
            instance_of(advertiser, Advertiser, f"advertisers[{number}]")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"Two advertisers are named {name!r}.")
        for number, function in enumerate(self.constraints):
            if not callable(function):
                raise InputError(f"constraints[{number}] must be a function of the model, not {function!r}.")
        if self.max_seeds is not None:
            keep("max_seeds", whole_number(self.max_seeds, "The problem's max_seeds"))
        one_of(self.billing, "billing", ("average", "per_campaign"))
        keep("_spreads", tuple(each._spread.in_order_of(self.network, each.name) for each in self.advertisers))
        keep("_exposure_limits", _exposure_limits(self.network, self.exposure_limit))
        if isinstance(self.exposure_limit, Mapping):
            keep("exposure_limit", MappingProxyType(dict(self.exposure_limit)))

    @property
    def network(self) -> Network:
        """The first advertiser's network, whose node order all arrays follow."""
        return self.advertisers[0].diffusion.network

    @property
    def nodes(self) -> tuple[Label, ...]:
        return self.network.nodes

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(advertiser.name for advertiser in self.advertisers)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed."""
        arguments = [field.name for field in dataclasses.fields(self) if field.init]
        for name in changes:
            one_of(name, "argument of Problem", arguments)
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        return for_console(f"Problem({list(self.names)}, {len(self.nodes):,} nodes, max_seeds={self.max_seeds})")

    def __reduce__(self) -> tuple[Any, ...]:
        limit = dict(self.exposure_limit) if isinstance(self.exposure_limit, Mapping) else self.exposure_limit
        return Problem, (self.advertisers, limit, self.max_seeds, self.constraints, self.billing)

    @cached_property
    def _rules(self) -> "Rules":
        """The limits and payments in force, after the custom constraints have had their say."""
        from ._rules import Rules

        if not self.constraints:
            return Rules.built_in(self)
        from ._model.read import read_rules

        return read_rules(self)

    @cached_property
    def _money_unit(self) -> float:
        """The least that an advertiser pays for one exposure. Solvers work, and judge rounding, in this unit."""
        pairs = zip(self.advertisers, self._spreads, strict=True)
        payments = (float(each._payment(spread.values.max(initial=0))) for each, spread in pairs)
        return min((payment for payment in payments if payment > 0), default=1.0)

    def _needs_worlds(self, advertiser: int) -> bool:
        """RR sets give neither the distribution of reach nor the general threshold model."""
        return self.billing == "per_campaign" or isinstance(self._spreads[advertiser].diffusion, GeneralThreshold)

    def _index_of(self, name: object) -> int:
        if name not in self.names:
            raise unknown("advertiser", name, self.names)
        return self.names.index(name)

    def _positions(self, plan: Any) -> Positions:
        """A Plan, or seeds by advertiser's name, as positions."""
        seeds = getattr(plan, "seeds", plan)
        if not isinstance(seeds, Mapping):
            raise InputError(f"Give a Plan, or seeds as {{advertiser: [nodes]}}, not {plan!r:.80}.")
        positions: Positions = [[] for _ in self.advertisers]
        for name, nodes in seeds.items():
            chosen = [self.network.position(node) for node in _listed(nodes, f"The seeds of {name!r}")]
            if len(set(chosen)) < len(chosen):
                twice = self.nodes[Counter(chosen).most_common(1)[0][0]]
                raise InputError(f"Node {shown(twice)} is listed twice among the seeds of {name!r}.")
            positions[self._index_of(name)] = chosen
        return positions

    def _labels(self, positions: Positions) -> dict[str, list[Label]]:
        return {name: [self.nodes[node] for node in nodes] for name, nodes in zip(self.names, positions, strict=True)}


def _listed(items: Any, what: str) -> tuple[Any, ...]:
    if not isinstance(items, Iterable) or isinstance(items, str | Mapping):
        raise InputError(f"{what} must be a list, not {items!r:.80}.")
    return tuple(items)


def _exposure_limits(network: Network, given: Any) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(network.nodes), float(whole_number(given, "exposure_limit")))
    limits = np.ones(len(network.nodes))
    for node, limit in given.items():
        limits[_position(network, node, "exposure_limit")] = whole_number(
            limit, f"The exposure limit of node {shown(node)}"
        )
    return limits


def _position(network: Network, node: Label, where: str) -> int:
    try:
        return network.position(node)
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _per_node(network: Network, given: Any, missing: float, most: float, what: str) -> Floats:
    node_count = len(network.nodes)
    allowed = "in [0, 1]" if most == 1 else "finite and 0 or more"
    if given is None or is_number(given):
        if given is not None and not (0 <= given <= most and math.isfinite(given)):
            raise InputError(f"{what} must be {allowed}, not {shown(given)}.")
        return np.broadcast_to(1.0 if given is None else float(given), node_count)
    if hasattr(given, "items"):  # a pandas Series too, which must go by its index
        values = np.full(node_count, missing)
        for node, value in given.items():
            if not is_number(value):
                raise InputError(f"{what} must be a number at node {shown(node)}, not {value!r}.")
            values[_position(network, node, what)] = value
    else:
        try:
            values = np.array(given, np.float64)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.shape != (node_count,):
            raise InputError(f"{what} must be a number, a dict by node or {node_count} values, not {given!r:.80}.")
    for node in np.flatnonzero(~((values >= 0) & (values <= most) & np.isfinite(values))):
        raise InputError(f"{what} must be {allowed}, not {values[node]} at node {shown(network.nodes[node])}.")
    return values
