"""An advertiser: its ad's diffusion, and what it pays."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from multiad_models.reading import is_collection, node_numbers
from multiad_opt._base.checks import amount, instance_of, is_number, reading, shown, whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats
from multiad_opt._graph.diffusion import Diffusion, LiveEdgeModel
from multiad_opt._graph.network import Network, topology_of
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._graph.thresholds import GeneralThreshold

from .payment import Curve, Payment, Value
from .set_value import SetFunction, SetValue
from .spread import Spread

PerNode = float | Mapping[Any, float] | Sequence[float] | Floats


@dataclass(frozen=True, eq=False)
class Advertiser:
    """One campaign. It pays `min(budget, price × value(reach))`, where reach adds up the values of the nodes reached.

    Parameters
    ----------
    name : str
    diffusion : Diffusion
        How its ad spreads.
    price : float
        Money for each unit of reach.
    budget : float, optional
        The most that it pays.
    max_seeds : int, optional
        The most seeds that it gets.
    node_values : number, array or dict, optional
        What each node adds to reach; 1 by default. An array is in `network.nodes` order. A dict's missing nodes are
        worth 0.
    click_probability : number, array or dict, optional
        The chance that a sponsored ad activates its seed. A dict's missing nodes click for certain.
    value : function or list, optional
        A concave function of reach, or its (reach, value) corners. By default it is reach itself.
    set_value : function, optional
        In place of `node_values`, what a frozenset of reached nodes counts for. It is monotone and submodular, and 0
        for the empty set. It calls Python for every cascade, so it is for networks of up to a few hundred nodes.

    Raises
    ------
    InputError
        If a number is negative or not finite, a node is unknown, `value` is not concave, or a spot check
        finds that `set_value` is not monotone and submodular.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5), price=2.0, budget=100).name
    'shoes'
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
    set_value: SetFunction | None = dataclasses.field(default=None, repr=False)

    _spread: Spread = dataclasses.field(init=False, repr=False)
    _payment: Payment = dataclasses.field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"An advertiser's name must be a non-empty string, not {self.name!r}.")
        owner = f"of advertiser {self.name!r}"
        instance_of(self.diffusion, Diffusion, f"The diffusion {owner}")
        if not isinstance(self.diffusion, LiveEdgeModel | GeneralThreshold | FixedSets | CustomDiffusion):
            raise InputError(
                f"The diffusion {owner} is a {type(self.diffusion).__name__}, and subclassing Diffusion does not make "
                "a model. Use CustomDiffusion(network, rr_set) with a function that draws one RR set."
            )
        network = self.diffusion.network
        if isinstance(self.diffusion, FixedSets) and not (self.node_values is self.click_probability is None):
            raise InputError(
                f"The FixedSets {owner} say all about its reach: give no node_values or click_probability."
            )
        price = amount(self.price, f"The price {owner}")
        budget = math.inf if self.budget in (None, math.inf) else amount(self.budget, f"The budget {owner}")
        if self.max_seeds is not None:
            object.__setattr__(self, "max_seeds", whole_number(self.max_seeds, f"max_seeds {owner}"))
        values = _per_node(network, self.node_values, 0.0, math.inf, f"node_values {owner}")
        clicks = _per_node(network, self.click_probability, 1.0, 1.0, f"click_probability {owner}")
        spread = Spread(self.diffusion, values, clicks, self._checked_set_value())
        curve = None if self.value is None else Curve(self.value, spread.most_reach, self.name)
        object.__setattr__(self, "_spread", spread)
        object.__setattr__(self, "_payment", Payment(price, budget, curve))

    def _checked_set_value(self) -> SetValue | None:
        if self.set_value is None:
            return None
        if self.node_values is not None:
            raise InputError(f"Give advertiser {self.name!r} node_values or set_value, not both.")
        if isinstance(self.diffusion, FixedSets | CustomDiffusion):
            raise InputError(
                f"The set_value of advertiser {self.name!r} needs whole cascades, and a "
                f"{type(self.diffusion).__name__} gives mean reach only. Use a built-in diffusion model."
            )
        return SetValue(self.set_value, self.diffusion.network.nodes, self.name)


def _per_node(network: Network, given: Any, missing: float, most: float, what: str) -> Floats:
    allowed = "in [0, 1]" if most == 1 else "finite and 0 or more"
    if given is None:
        given = 1.0
    if not is_collection(given):
        if not is_number(given):
            raise InputError(f"{what} must be a number, a dict by node or a value for each node, not {shown(given)}.")
        if not (0 <= given <= most and math.isfinite(given)):
            raise InputError(f"{what} must be {allowed}, not {shown(given)}.")
        return np.broadcast_to(float(given), len(network.nodes))
    with reading(what):
        values = node_numbers(given, topology_of(network).positions, missing, "the value of node")
    for node in np.flatnonzero((values < 0) | (values > most)):
        raise InputError(f"{what} must be {allowed}, not {values[node]} at node {shown(network.nodes[node])}.")
    return values


def terms_of(advertiser: Advertiser) -> tuple[Spread, Payment]:
    return advertiser._spread, advertiser._payment  # noqa: SLF001
