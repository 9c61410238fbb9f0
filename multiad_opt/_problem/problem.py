"""The host's problem."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from multiad_models.reading import each_value, is_collection
from multiad_opt._base.checks import instance_of, listed, one_of, reading, shown, unwrapped, whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._base.text import for_console
from multiad_opt._base.types import Floats, Label
from multiad_opt._graph.network import Network, topology_of

from .advertiser import Advertiser
from .market import Constraint, Market

Derived = TypeVar("Derived")

_UNNAMED = object()


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose each advertiser's seeds so that the host earns the most. It is immutable.

    Parameters
    ----------
    advertisers : list of Advertiser
        Their networks must have the same nodes.
    exposure_limit : int, dict or array
        The most sponsored ads that a node sees (the paper's r). A dict's missing nodes get 1.
    max_seeds : int, optional
        The most seeds in all (the paper's K).
    constraints : list of functions
        Each takes the Pyomo model and changes it. `multiad_opt.variants` has ready-made ones.
    billing : {"average", "per_campaign"}
        Whether a budget caps the mean over campaigns, or each single one.

    Raises
    ------
    InputError
        If names repeat, the networks' nodes differ, or a limit cannot be used.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> problem.replace(max_seeds=2).max_seeds
    2
    """

    advertisers: Sequence[Advertiser]
    exposure_limit: int | Mapping[Any, int] = 1
    max_seeds: int | None = None
    constraints: Sequence[Constraint] = ()
    billing: str = "average"

    _market: Market = dataclasses.field(init=False, repr=False)
    _derived: dict[object, Any] = dataclasses.field(init=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("advertisers", listed(self.advertisers, "advertisers"))
        keep("constraints", listed(self.constraints, "constraints"))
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
        if is_collection(self.exposure_limit):
            keep("exposure_limit", MappingProxyType(_limit_by_node(self.network, self.exposure_limit)))
        exposure = _exposure_limits(self.network, self.exposure_limit)
        keep("_market", Market(self.advertisers, exposure, self.max_seeds, self.constraints, self.billing))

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
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Problem`.

        Returns
        -------
        Problem
        """
        arguments = [field.name for field in dataclasses.fields(self) if field.init]
        for name in changes:
            one_of(name, "argument of Problem", arguments)
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        return for_console(f"Problem({list(self.names)}, {len(self.nodes):,} nodes, max_seeds={self.max_seeds})")

    def __reduce__(self) -> tuple[Any, ...]:
        limit = dict(self.exposure_limit) if isinstance(self.exposure_limit, Mapping) else self.exposure_limit
        return Problem, (self.advertisers, limit, self.max_seeds, self.constraints, self.billing)


def market_of(problem: Problem) -> Market:
    instance_of(problem, Problem, "problem")
    return problem._market  # noqa: SLF001


def derived(problem: Problem, derive: Callable[[Market], Derived]) -> Derived:
    """`derive(market)`, computed once for each problem."""
    market, known = market_of(problem), problem._derived  # noqa: SLF001
    if derive not in known:
        known[derive] = derive(market)
    result: Derived = known[derive]
    return result


def _limit_by_node(network: Network, given: Any) -> dict[Label, Any]:
    """For the nodes that it names."""
    with reading("exposure_limit"):
        limits = each_value(given, topology_of(network).positions, _UNNAMED)
    pairs = zip(network.nodes, limits, strict=True)
    return {node: unwrapped(limit) for node, limit in pairs if limit is not _UNNAMED}


def _exposure_limits(network: Network, given: Any) -> Floats:
    if not isinstance(given, Mapping):
        return np.full(len(network.nodes), float(whole_number(given, "exposure_limit")))
    limits = np.ones(len(network.nodes))
    for node, limit in given.items():
        limits[network.position(node)] = whole_number(limit, f"The exposure limit of node {shown(node)}")
    return limits
