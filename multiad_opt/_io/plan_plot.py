"""The picture of a plan: its seeds, whom they reach, and the groups."""

import math
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from multiad_models.reading import by_label, is_labelled
from multiad_opt._base.checks import instance_of, reading
from multiad_opt._base.errors import InputError
from multiad_opt._base.rng import Purpose, stream
from multiad_opt._base.types import Floats, Ints, Positions
from multiad_opt._graph.network import Network
from multiad_opt._graph.node_attributes import Groups, attribute_named
from multiad_opt._graph.own_models import FixedSets
from multiad_opt._graph.selections import group_positions
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.plan import Plan, seed_text
from multiad_opt._run.explain import chances_of_being_reached

from .label_layout import write_labels
from .network_layout import layout
from .plots import axes_for, colour_of, plain_text

FIGURE_SIZE = 8.5, 6.0
_MOST_NODES = 600
_MOST_SEEDS = 300
_MOST_LABELS = 25
_LONGEST_LABEL = 30
_MOST_IN_A_LEGEND = 12
_EFFORT = 0.2
"""Of `explain`'s. The eye cannot tell shades that are closer."""
_SHAPES = "s^DvPX*"
_SHAPE_OF_THE_REST = "o"
_SHADES = "#ffffff", "#b4b4c6", "#1c1c38"


class _Drawing(NamedTuple):
    """The nodes that are drawn. All arrays follow `nodes`, which rise."""

    nodes: Ints
    places: Floats
    shapes: Any
    node_size: float

    def scatter(self, ax: Any, which: Ints, sizes: Floats, colours: Any, **style: Any) -> None:
        """`which` are places in `nodes`. `sizes` and `colours` follow them."""
        for shape in dict.fromkeys(self.shapes[which]):
            own = self.shapes[which] == shape
            ax.scatter(*self.places[which[own]].T, s=sizes[own], c=colours[own], marker=shape, **style)


def plot_plan(
    plan: Plan,
    ax: Any,
    positions: Mapping[Any, Any] | None,
    labels: str | Mapping[Any, Any] | bool,
    groups: Groups | bool,
    reach: bool,
) -> Any:
    if plan.problem is None:
        raise InputError("A loaded plan does not hold its network, so it cannot be drawn.")
    instance_of(reach, bool, "reach")
    network, market = plan.problem.network, market_of(plan.problem)
    seeds = market.positions(plan)
    first_seeds = list(dict.fromkeys(node for turn in zip_longest(*seeds) for node in turn if node is not None))
    texts = _texts(plan, network, labels, first_seeds[:_MOST_LABELS])
    shapes, group_legend = _shapes(network, _groups(plan.problem, groups))
    reach = reach and not any(isinstance(spread.diffusion, FixedSets) for spread in market.spreads)
    chances = np.zeros(len(network.nodes))
    if reach or len(network.nodes) > _MOST_NODES:
        by_advertiser = chances_of_being_reached(market, seeds, stream(plan.rng, Purpose.EXPLAIN), effort=_EFFORT)
        chances = 1 - np.prod(1 - np.nan_to_num(by_advertiser), axis=0)

    nodes = _nodes_to_draw(chances, first_seeds)
    edges = _edges_among(network, nodes)
    places = layout(len(nodes), edges) if positions is None else _given_places(network, nodes, positions)
    drawing = _Drawing(nodes, places, shapes[nodes], float(np.clip(700 / math.sqrt(len(nodes) + 1) - 12, 14, 80)))
    ax = axes_for(ax, FIGURE_SIZE)
    _draw_edges(ax, places, edges)
    _draw_nodes(ax, drawing, chances[nodes] if reach else None)
    _draw_seeds(ax, drawing, seeds)
    _add_legends(ax, plan, group_legend)
    part = f" (the {len(nodes):,} most reached of {len(network.nodes):,} nodes)" if len(nodes) < len(chances) else ""
    ax.set_title(f"Plan by {plain_text(plan.solver)}{part}")
    ax.set_axis_off()
    labelled = places[np.searchsorted(nodes, list(texts)).astype(int)]
    write_labels(ax, list(texts.values()), labelled, places[np.isin(nodes, first_seeds)], places)
    return ax


def _texts(plan: Plan, network: Network, labels: object, seeds: list[int]) -> dict[int, str]:
    """By position."""
    if isinstance(labels, bool):
        names = {node: _shortened(name) for node, name in plan.labels.items()}
        texts = {seed: seed_text(network.nodes[seed], names) for seed in seeds if labels}
    elif isinstance(labels, str):
        values = attribute_named(labels, network.node_attributes)
        texts = {seed: _shortened(network.nodes[seed] if values[seed] is None else values[seed]) for seed in seeds}
    elif is_labelled(labels):
        with reading("labels"):
            given = {network.position(node): text for node, text in by_label(labels, "node").items()}
        texts = {seed: _shortened(given.get(seed, network.nodes[seed])) for seed in seeds}
    else:
        raise InputError(f"labels must be a node attribute's name, {{node: text}}, True or False, not {labels!r:.80}.")
    return {seed: plain_text(text) for seed, text in texts.items()}


def _shortened(label: object) -> str:
    text = str(label)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1].rstrip() + "…"


def _groups(problem: Problem, groups: Groups | bool) -> Mapping[Any, Ints]:
    if isinstance(groups, bool):
        return formulate(problem).groups if groups else {}
    return group_positions(problem.network, groups)


def _shapes(network: Network, groups: Mapping[Any, Ints]) -> tuple[Any, list[tuple[str, str]]]:
    """Each node's shape, and (shape, name) for the legend. The largest groups get one, and win where they overlap."""
    largest = sorted(groups, key=lambda name: -len(groups[name]))[: len(_SHAPES) + 1]
    is_partition = len(largest) == len(groups) and sum(map(len, groups.values())) == len(network.nodes)
    choices = _SHAPE_OF_THE_REST + _SHAPES if is_partition else _SHAPES
    legend = list(zip(choices, largest, strict=False))
    shapes = np.full(len(network.nodes), _SHAPE_OF_THE_REST)
    for shape, name in reversed(legend):
        shapes[groups[name]] = shape
    if groups and not is_partition and (shapes == _SHAPE_OF_THE_REST).any():
        legend.append((_SHAPE_OF_THE_REST, "others"))
    return shapes, legend


def _nodes_to_draw(chances: Floats, seeds: list[int]) -> Ints:
    if len(chances) <= _MOST_NODES:
        return np.arange(len(chances))
    priorities = chances.copy()
    priorities[seeds[:_MOST_SEEDS]] = np.inf
    best = np.argsort(-priorities, kind="stable")[:_MOST_NODES]
    return np.sort(best[priorities[best] > 0])


def _edges_among(network: Network, nodes: Ints) -> Ints:
    """(edges × 2), as places in `nodes`. Two opposite arcs are one edge."""
    place = np.full(len(network.nodes), -1)
    place[nodes] = np.arange(len(nodes))
    sources, targets = network.arcs
    is_drawn = (place >= 0)[sources] & (place >= 0)[targets]
    ends = np.column_stack([place[sources[is_drawn]], place[targets[is_drawn]]])
    return np.unique(np.sort(ends, axis=1), axis=0)


def _given_places(network: Network, nodes: Ints, positions: Any) -> Floats:
    if not is_labelled(positions):
        raise InputError(f"positions must be {{node: (x, y)}}, not {positions!r:.80}.")
    with reading("positions"):
        positions = by_label(positions.iterrows() if hasattr(positions, "columns") else positions, "node")
    labels = [network.nodes[node] for node in nodes]
    if lacking := [label for label in labels if label not in positions]:
        raise InputError(f"positions has no entry for node {lacking[0]!r}.")
    return np.array([positions[label] for label in labels], float).reshape(-1, 2)


def _draw_edges(ax: Any, places: Floats, edges: Ints) -> None:
    from matplotlib.collections import LineCollection

    opacity = float(np.clip(8 / math.sqrt(len(edges) + 1), 0.08, 0.5))  # many edges would add up to a grey wall
    ax.add_collection(LineCollection(list(places[edges]), colors="#777777", alpha=opacity, linewidths=0.5, zorder=0))


def _draw_nodes(ax: Any, drawing: _Drawing, chances: Floats | None) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm
    from matplotlib.ticker import PercentFormatter

    count = len(drawing.nodes)
    # Most chances are small, so the scale gives them most of its shades.
    scale = ScalarMappable(PowerNorm(0.5, 0, 1), LinearSegmentedColormap.from_list("reach", _SHADES))
    shades = np.full(count, 0.1) if chances is None else chances
    order = np.argsort(shades, kind="stable")
    sizes = np.full(count, drawing.node_size)
    drawing.scatter(ax, order, sizes, scale.to_rgba(shades[order]), edgecolors="#77778a", linewidths=0.4, zorder=1)
    if chances is not None:
        bar = ax.figure.colorbar(scale, ax=ax, location="bottom", shrink=0.45, aspect=35, pad=0.01)
        bar.set_ticks([0, 0.05, 0.25, 0.5, 1])
        bar.ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        bar.set_label("chance of being reached")


def _draw_seeds(ax: Any, drawing: _Drawing, seeds: Positions) -> None:
    """A node with several ads gets a ring for each."""
    from matplotlib.colors import to_rgba

    size = drawing.node_size + (70 if sum(map(len, seeds)) <= 2 * _MOST_LABELS else 20)
    rings = np.zeros(len(drawing.nodes))
    for number, own in enumerate(seeds):
        which = np.flatnonzero(np.isin(drawing.nodes, own))
        colours = np.tile(to_rgba(colour_of(number, len(seeds))), (len(which), 1))
        style = {"edgecolors": "white", "linewidths": 1, "zorder": 4 - number / len(seeds)}
        drawing.scatter(ax, which, size * (1 + 1.4 * rings[which]), colours, **style)
        rings[which] += 1


def _add_legends(ax: Any, plan: Plan, groups: list[tuple[str, str]]) -> None:
    if groups:
        entries = [(_shortened(name), _mark(shape, "white", "#444455")) for shape, name in groups]
        legend = _legend(ax, "Groups", entries, "lower left", (1, 0))
        ax.add_artist(legend).set_clip_on(False)  # or the next legend would replace it
    entries = [
        (f"{_shortened(name)} ({len(nodes):,})", _mark("o", colour_of(number, len(plan.seeds))))
        for number, (name, nodes) in enumerate(plan.seeds.items())
    ]
    if len(entries) > _MOST_IN_A_LEGEND + 1:
        entries[_MOST_IN_A_LEGEND:] = [(f"and {len(entries) - _MOST_IN_A_LEGEND:,} more", _mark("", "none"))]
    _legend(ax, "Seeds", entries, "upper left", (1, 1))


def _mark(shape: str, colour: Any, edge: str = "none") -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker=shape, markersize=8, markerfacecolor=colour, markeredgecolor=edge)


def _legend(ax: Any, title: str, entries: list[tuple[str, Any]], corner: str, anchor: tuple[int, int]) -> Any:
    style = {"loc": corner, "bbox_to_anchor": anchor, "frameon": False, "fontsize": 9, "alignment": "left"}
    legend = ax.legend([mark for _, mark in entries], [" "] * len(entries), title=title, **style)
    for written, (text, _) in zip(legend.get_texts(), entries, strict=True):
        written.set(text=plain_text(text), usetex=False)  # a legend would skip a name that begins with an underscore
    return legend
