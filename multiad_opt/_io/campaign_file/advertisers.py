"""The advertisers of a campaign file, and how their ads spread."""

from functools import partial
from pathlib import Path
from typing import Any

from multiad_opt._base.checks import one_of, whole_number
from multiad_opt._base.errors import InputError, unknown, warn
from multiad_opt._graph.diffusion import IndependentCascade, LinearThreshold, LiveEdgeModel
from multiad_opt._graph.network import Network
from multiad_opt._io.readers.amounts import split_amount
from multiad_opt._io.readers.imm import folder_advertisers
from multiad_opt._io.readers.table import read_table
from multiad_opt._problem.advertiser import Advertiser

from .nodes import Nodes
from .section import Section, report_unused

DIFFUSION_KEYS = ("model", "probability", "high", "rng", "steps")
_NUMBER_KEYS = ("price", "budget", "max_seeds", "high", "rng", "steps")
_KEYS = ("name", "price", "budget", "max_seeds", "node_values", "click_probability", "value", *DIFFUSION_KEYS)
_USUAL_COLUMNS = ("name", "price", "budget", "max_seeds", "probability", "node_values", "click_probability")
_MODELS: dict[str, type[IndependentCascade | LinearThreshold]] = {
    "independent-cascade": IndependentCascade,
    "linear-threshold": LinearThreshold,
}
_RECIPES = ("weighted-cascade", "node-product", "trivalency")


def read_advertisers(top: Section, shared: Section, nodes: Nodes, folder: Path, network_path: Path) -> list[Advertiser]:
    given = top.get("advertisers", list | str | int)
    if isinstance(given, str):
        sections = _from_table(folder / given)
    else:
        if isinstance(given, int):
            with top.blamed():
                given = [{"name": f"ad{number + 1}"} for number in range(whole_number(given, "advertisers", 1))]
        elif given is None:
            given = _from_folder(top, shared, network_path)
        sections = [Section(values, top.place(f"advertiser {number}"), _KEYS) for number, values in enumerate(given, 1)]
    diffusions = _Diffusions(nodes.network, shared)
    advertisers = []
    for number, section in enumerate(sections):
        with section.blamed():
            per_node = {key: section.get(key, float | str) for key in ("node_values", "click_probability")}
            advertisers.append(
                Advertiser(
                    section.need("name", str),
                    diffusions.of(section, number),
                    section.get("price", float, 1.0),
                    section.get("budget", float),
                    section.get("max_seeds", int),
                    value=section.get("value", list),
                    **{
                        key: nodes.numbers(value, key == "click_probability") if isinstance(value, str) else value
                        for key, value in per_node.items()
                    },
                )
            )
    diffusions.refuse_unused(top)
    return advertisers


class _Diffusions:
    """Advertisers that ask for the same thing get one object, and so one sample."""

    def __init__(self, network: Network, shared: Section) -> None:
        self._network, self._shared = network, shared
        self._made: dict[tuple[Any, ...], LiveEdgeModel] = {}
        self._assumed: str | None = None
        self._shared_keys_used: set[str] = set()

    def of(self, own: Section, number: int) -> LiveEdgeModel:
        def setting(key: str, kind: Any, default: Any = None) -> Any:
            self._shared_keys_used |= {key} - own.values.keys()
            return own.get(key, kind, self._shared.get(key, kind, default))

        model = one_of(setting("model", str, "independent-cascade"), "model", _MODELS)
        recipe = setting("probability", float | str)
        recipe = self._default() if recipe is None else recipe
        for key, users in ("high", _RECIPES[1:2]), ("rng", _RECIPES[1:]):
            if key in own.values and recipe not in users:
                raise InputError(f"{key} applies only to probability = {' or '.join(map(repr, users))}.")
        high = setting("high", float, 0.4) if recipe == "node-product" else 0.0
        rng = setting("rng", int, number) if recipe in _RECIPES[1:] else None
        request = model, recipe, high, rng, setting("steps", int)
        if request not in self._made:
            self._made[request] = self._make(*request)
        return self._made[request]

    def refuse_unused(self, top: Section) -> None:
        for key in self._shared.values.keys() - self._shared_keys_used:
            raise self._shared.error(f"{key} would be ignored: every advertiser sets its own, or needs none.")
        named = isinstance(network := top.values["network"], dict) and "probability" in network
        if named and all(str(recipe).lower() != "probability" for _, recipe, *_ in self._made):
            raise top.error("The network's probability column would be ignored: every advertiser has another rule.")

    def _make(self, model: str, recipe: Any, high: float, rng: int | None, steps: int | None) -> LiveEdgeModel:
        network, kind = self._network, partial(_MODELS[model], steps=steps)
        if recipe == "weighted-cascade":
            return _MODELS[model].weighted_cascade(network, steps=steps)
        if recipe == "node-product":
            return kind(network, IndependentCascade.node_product(network, high, rng).probabilities)
        if recipe == "trivalency":
            return kind(network, IndependentCascade.trivalency(network, rng=rng).probabilities)
        if isinstance(recipe, str) and recipe not in network.attributes:
            if recipe.lower() not in network.attributes:
                raise unknown(
                    "probability (a number, a rule or an edge column)", recipe, [*_RECIPES, *network.attributes]
                )
            recipe = recipe.lower()
        return kind(network, recipe)

    def _default(self) -> str:
        if self._assumed is None:
            self._assumed = "probability" if "probability" in self._network.attributes else "weighted-cascade"
            if self._assumed == "weighted-cascade":
                warn("No probability is given: assumed the weighted cascade, 1 / in-degree.")
        return self._assumed


def _from_folder(top: Section, shared: Section, network_path: Path) -> list[dict[str, Any]]:
    found = folder_advertisers(network_path)
    if found is None:
        raise top.error("Say who advertises: give advertisers as a number or as a CSV table.")
    own = "probability" not in shared.values
    return [
        {"name": f"ad{number}", "budget": budget} | ({"probability": attribute} if own else {})
        for number, (attribute, budget) in enumerate(found, 1)
    ]


def _from_table(path: Path) -> list[Section]:
    columns = [key for key in _KEYS if key != "value"]
    table = read_table(path, [*columns, "advertiser"], r"advertiser|campaign|\bads?\b")
    keys = table.header
    if "name" not in keys:
        keys = ["name" if key == "advertiser" else key for key in keys]
    report_unused(table.name, (key for key in keys if key not in columns), keys, _USUAL_COLUMNS)
    if "name" not in keys or not table.rows:
        raise InputError(f"{table.name} needs a column named 'name', and a row for each advertiser.")
    sections = []
    for line, cells in table.rows:
        values: dict[str, Any] = {key: cell for key, cell in zip(keys, cells, strict=True) if cell and key in columns}
        for key, cell in values.items():
            if key in _NUMBER_KEYS or (key != "name" and split_amount(cell)):
                number = table.number(cell, line, key)
                values[key] = int(number) if number == int(number) else number
        sections.append(Section(values, f"{table.name}, line {line}", columns))
    return sections
