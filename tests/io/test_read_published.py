"""Published networks load with their known counts."""

from pathlib import Path

import pytest

from multiad_opt import read_network

DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")
@pytest.mark.parametrize(
    ("name", "option", "directed", "nodes", "edges", "attributes"),
    [
        ("out.ego-facebook", None, False, 2888, 2981, []),
        ("out.advogato", None, True, 6539, 47135, ["weight"]),
        ("cit-DBLP.edges", None, True, 12591, 49728, []),
        ("hep.txt", False, False, 15233, 31376, []),
        ("nethept", None, True, 15229, 62752, ["probability"]),
        ("soc-Slashdot0902.txt.gz", None, True, 82168, 870161, []),
        ("ca-GrQc.txt", None, True, 5242, 28968, []),
        ("soc-wiki-Vote.mtx", None, False, 889, 2914, []),
        ("got-edges.csv", False, False, 107, 352, ["weight"]),
        ("got-network.graphml", None, False, 107, 352, ["weight"]),
        ("lastfm_asia_edges.csv", False, False, 7624, 27806, []),
        ("soc-sign-bitcoinalpha.csv", None, True, 3783, 24186, ["rating", "time"]),
        ("polblogs.gml", None, True, 1490, 19022, []),
    ],
)
def test_counts(name, option, directed, nodes, edges, attributes):
    if not (DATA / name).exists():
        pytest.skip(f"the published network {name} is not in {DATA}")
    net = read_network(DATA / name, directed=option)
    assert (net.directed, len(net.nodes), net.edge_count) == (directed, nodes, edges)
    assert list(net.attributes) == attributes
