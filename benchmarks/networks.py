"""The published networks, or generated ones of the same size. docs/benchmarks.md says where each is published."""

import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import multiad_opt as mo

Folder = Path | None
"""It holds the published files. None stands for generated networks."""


class Published(NamedTuple):
    file: str
    nodes: int
    edges: int
    directed: bool


NETWORKS = {
    "Facebook": Published("out.ego-facebook", 2888, 2981, False),
    "Advogato": Published("out.advogato", 6539, 47_135, True),
    "DBLP": Published("cit-DBLP.edges", 12_591, 49_728, True),
    "NetHEPT": Published("hep.txt", 15_233, 31_376, False),
    "NetHEPT with probabilities": Published("nethept", 15_229, 62_752, True),
    "Slashdot": Published("soc-Slashdot0902.txt.gz", 82_168, 870_161, True),
    "GrQc": Published("ca-GrQc.txt", 5242, 28_968, True),
    "Political blogs": Published("polblogs.gml", 1490, 19_022, True),
    "LastFM Asia": Published("lastfm_asia_edges.csv", 7624, 27_806, False),
    "Bitcoin Alpha": Published("soc-sign-bitcoinalpha.csv", 3783, 24_186, True),
    "CollegeMsg": Published("CollegeMsg.txt", 1899, 20_296, True),
    "Gnutella": Published("p2p-Gnutella04.txt", 10_876, 39_994, False),
    "Antelope Valley": Published("antelope-valley-0.graphml", 500, 1689, True),
}
GROUP_COUNTS = {"gender": 2, "ethnicity": 5, "age": 7, "region": 13}
"""Of Antelope Valley's node attributes."""


@cache
def network(data: Folder, name: str) -> mo.Network:
    published = NETWORKS[name]
    if data is None:
        return _stand_in(name)
    with warnings.catch_warnings(action="ignore"):
        return mo.read_network(data / published.file, directed=published.directed)


def random_graph(nodes: int = 1_630_000, arcs: int = 30_600_000, directed: bool = True) -> mo.Network:
    """Pokec's size by default. Both ends of an arc are drawn with weight (rank + 200) ** -0.55."""
    rng = np.random.default_rng(0)
    weights = (np.arange(nodes) + 200.0) ** -0.55
    label = rng.permutation(nodes).astype(np.int32)
    sources, targets = (np.repeat(label, rng.multinomial(arcs, weights / weights.sum())) for _ in range(2))
    rng.shuffle(targets)
    with warnings.catch_warnings(action="ignore"):
        return mo.Network.from_arrays(sources, targets, directed, range(nodes))


def _stand_in(name: str) -> mo.Network:
    _, nodes, edges, directed = NETWORKS[name]
    net = random_graph(nodes, edges, directed)
    if name == "Antelope Valley":
        rng = np.random.default_rng(0)
        return net.with_node_attributes({key: rng.integers(count, size=nodes) for key, count in GROUP_COUNTS.items()})
    if name == "NetHEPT with probabilities":
        attributes = {"probability": mo.IndependentCascade.weighted_cascade(net).probabilities}
        return mo.Network(net.nodes, *net.arcs, directed=True, attributes=attributes)
    return net
