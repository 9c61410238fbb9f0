"""RR sets a second on the weighted cascade, beside pynetim and SUBSIM; cascades a second beside CyNetDiff."""

import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np

import jobs
import multiad_opt as mo
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.rows import transpose
from multiad_opt._sampling.sample import rr_sets_for
from networks import network, random_graph
from peers import Subsim
from suite import Column, Figures, Suite, Trial


def our_rates(model: mo.IndependentCascade, size: int) -> tuple[float, float]:
    """With the tables and a whole index: the sets drawn, and these plus the singletons that need no draw."""

    def draw_and_index() -> float:
        problem = jobs.problem([model], 1)
        (sets,) = rr_sets_for(market_of(problem), mo.sample(problem, size, rng=0))
        list(sets.map(lambda shard: transpose(shard.rows.starts, shard.rows.members, len(problem.nodes))))
        return sum(shard.rows.weights.sum() for shard in sets.shards)

    seconds, drawn = jobs.timed(draw_and_index)
    return drawn / seconds, size / seconds


def pynetim_rate(model: mo.IndependentCascade, size: int) -> float:
    import pynetim

    graph = pynetim.IMGraph(np.transpose(model.network.arcs).tolist(), model.probabilities.tolist(), renumber=True)
    return size / jobs.timed(pynetim.utils.generate_rr_sets, graph, size, "IC", 0)[0]


def times_cynetdiff(model: mo.IndependentCascade | mo.LinearThreshold, cascades: int) -> float:
    from cynetdiff import utils

    net, graph = model.network, nx.DiGraph()
    graph.add_nodes_from(range(len(net.nodes)))
    for u, v, value in zip(*(ends.tolist() for ends in net.arcs), model._values.tolist(), strict=True):
        graph.add_edge(u, v, activation_prob=value, influence=value)
    is_cascade = isinstance(model, mo.IndependentCascade)
    peer, position = (utils.networkx_to_ic_model if is_cascade else utils.networkx_to_lt_model)(graph, rng=0)
    seeds = np.argsort(-np.bincount(net.arcs[0]))[:50].tolist()
    peer.set_seeds([position[seed] for seed in seeds])

    def run_peer() -> None:
        for _ in range(cascades):
            peer.reset_model()
            peer.advance_until_completion()

    labels = {"ad0": [net.nodes[seed] for seed in seeds]}
    ours = jobs.timed(mo.evaluate, jobs.problem([model], 50), labels, "simulation", size=cascades, rng=0)[0]
    return jobs.timed(run_peer)[0] / ours


def rr_rates(name: str, trial: Trial) -> Figures:
    is_large = name == "Large graph"
    net = random_graph() if is_large else network(trial.data, name)
    model = mo.IndependentCascade.weighted_cascade(net)
    drawn, counted = our_rates(model, 1_000_000 if is_large else 4_000_000)
    figures = {"drawn": drawn / 1e6, "counted": counted / 1e6}
    if "subsim" in trial.peers:
        with tempfile.TemporaryDirectory() as folder:
            subsim = Subsim(trial.peers["subsim"], net, Path(folder))
            runs = [subsim.maximise(50, 0.1 if is_large else 0.01) for _ in range(3)]
        rate = max(run["sets"] / run["sampling"] for run in runs)
        figures |= {"drawn / SUBSIM": drawn / rate, "counted / SUBSIM": counted / rate}
    if find_spec("pynetim") and not is_large:
        figures["drawn / pynetim"] = drawn / pynetim_rate(model, 200_000 if name == "NetHEPT" else 5000)
    return figures


def cascade_rates(name: str, cascades: int, trial: Trial) -> Figures:
    net = network(trial.data, name)
    kinds = mo.IndependentCascade, mo.LinearThreshold
    return {kind.__name__: times_cynetdiff(kind.weighted_cascade(net), cascades) for kind in kinds}


SUITES = {
    "sampling": Suite(
        "Network",
        {name: partial(rr_rates, name) for name in ("NetHEPT", "Slashdot", "Large graph")},
        [
            Column("Millions drawn", "drawn"),
            Column("With singletons", "counted"),
            Column("× SUBSIM, drawn", "drawn / SUBSIM", ".1f"),
            Column("× SUBSIM, with singletons", "counted / SUBSIM", ".1f"),
            Column("× pynetim, drawn", "drawn / pynetim", ".0f"),
        ],
    ),
    "simulation": Suite(
        "Network",
        {"NetHEPT": partial(cascade_rates, "NetHEPT", 5000), "Slashdot": partial(cascade_rates, "Slashdot", 500)},
        [
            Column("Independent cascade", "IndependentCascade", ".1f"),
            Column("Linear threshold", "LinearThreshold", ".1f"),
        ],
    ),
}
