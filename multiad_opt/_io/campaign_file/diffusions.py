"""How the ads of a campaign file spread, in its advertisers' own ways and in its scenarios."""

from functools import partial
from typing import Any, NamedTuple

from multiad_opt._base.checks import one_of
from multiad_opt._base.errors import InputError, unknown, warn
from multiad_opt._graph.diffusion import IndependentCascade, LinearThreshold, LiveEdgeModel
from multiad_opt._graph.merging import repeated_probability
from multiad_opt._graph.network import Network

from .section import Section

DIFFUSION_KEYS = ("model", "probability", "high", "rng", "steps")
_MODELS: dict[str, type[IndependentCascade | LinearThreshold]] = {
    "independent-cascade": IndependentCascade,
    "linear-threshold": LinearThreshold,
}
_RECIPES = ("weighted-cascade", "node-product", "trivalency")


class EdgeColumns(NamedTuple):
    """How the numbers on the edges were read."""

    probability_heading: str | None
    possible_probability: str | None
    repeats: str


class Diffusions:
    """Advertisers that ask for the same thing get one object, and so one sample."""

    def __init__(self, network: Network, shared: Section, columns: EdgeColumns) -> None:
        self._network = network
        self._columns = columns
        self.shared = shared
        self._advertisers: dict[str, Section] = {}
        self._made: dict[tuple[Any, ...], LiveEdgeModel] = {}
        self._assumed: str | None = None
        self._shared_keys_used: set[str] = set()

    def of_next_advertiser(self, name: str, own: Section) -> LiveEdgeModel:
        diffusion = self._of([own], len(self._advertisers))
        self._advertisers[name] = own
        return diffusion

    def in_scenario(self, scenario: Section) -> dict[str, LiveEdgeModel]:
        """For each advertiser. What the scenario does not say stays as that advertiser has it."""
        with scenario.blamed():
            owners = enumerate(self._advertisers.items())
            return {name: self._of([scenario, own], number) for number, (name, own) in owners}

    def report_unused(self, top: Section) -> None:
        for key in self.shared.values.keys() - self._shared_keys_used:
            raise self.shared.error(f"{key} would be ignored: every advertiser sets its own, or needs none.")
        named = isinstance(network := top.values["network"], dict) and "probability" in network
        recipes = {recipe for _, recipe, *_ in self._made}
        if named and "probability" not in recipes:
            raise top.error("The network's probability column would be ignored: every advertiser has another rule.")
        if self._columns.repeats != "largest" and recipes <= set(_RECIPES):
            raise top.error("repeats would be ignored: it applies where the probability is a number or an edge column.")
        if (column := self._columns.possible_probability) and column not in recipes:
            warn(f"{column!r} lies in [0, 1], but is unused (pass probability=3 if it is the probability).")

    def _of(self, sections: list[Section], number: int) -> LiveEdgeModel:
        """The first of the sections that has a key decides it, or else the shared one."""

        def setting(key: str, kind: Any, default: Any = None) -> Any:
            for section in sections:
                if key in section.values:
                    return section.get(key, kind)
            self._shared_keys_used.add(key)
            return self.shared.get(key, kind, default)

        model = one_of(setting("model", str, "independent-cascade"), "model", _MODELS)
        recipe = setting("probability", float | str)
        recipe = self._default() if recipe is None else recipe
        if isinstance(recipe, str) and recipe not in _RECIPES:
            recipe = self._attribute(recipe)
        for key, users in ("high", _RECIPES[1:2]), ("rng", _RECIPES[1:]):
            if key in sections[0].values and recipe not in users:
                raise InputError(f"{key} applies only to probability = {' or '.join(map(repr, users))}.")
        high = setting("high", float, 0.4) if recipe == "node-product" else 0.0
        rng = setting("rng", int, number) if recipe in _RECIPES[1:] else None
        request = model, recipe, high, rng, setting("steps", int)
        if request not in self._made:
            self._made[request] = self._make(*request)
        return self._made[request]

    def _make(self, model: str, recipe: Any, high: float, rng: int | None, steps: int | None) -> LiveEdgeModel:
        network, kind = self._network, partial(_MODELS[model], steps=steps)
        if recipe == "weighted-cascade":
            return _MODELS[model].weighted_cascade(network, steps=steps)
        if recipe == "node-product":
            return kind(network, IndependentCascade.node_product(network, high, rng).probabilities)
        if recipe == "trivalency":
            return kind(network, IndependentCascade.trivalency(network, rng=rng).probabilities)
        if not isinstance(recipe, str) and self._columns.repeats != "largest" and 0 <= recipe <= 1:
            return kind(network, repeated_probability(recipe, network.multiplicity, self._columns.repeats))
        return kind(network, recipe)

    def _attribute(self, column: str) -> str:
        """The edge attribute that this column of the file became."""
        attributes = self._network.attributes
        for name in column, column.lower():
            if name in attributes:
                return name
        if column.lower() == self._columns.probability_heading:
            return "probability"
        raise unknown("probability (a number, a rule or an edge column)", column, [*_RECIPES, *attributes])

    def _default(self) -> str:
        if self._assumed is None:
            self._assumed = "probability" if "probability" in self._network.attributes else "weighted-cascade"
            if self._assumed == "weighted-cascade":
                warn("No probability is given: assumed the weighted cascade, 1 / in-degree.")
        return self._assumed
