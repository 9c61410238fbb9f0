"""Graph formats, archives, folders, frames and matrices."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import networkx as nx
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from multiad_opt import InputError, read_network
from multiad_opt._io.readers import folder_advertisers

pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")

WRITERS = {"graphml": nx.write_graphml, "gexf": nx.write_gexf, "gml": nx.write_gml, "net": nx.write_pajek}
MATRIX = "%%MatrixMarket matrix coordinate real general\n"
FOLDER = {
    "attribute.txt": "n=4\nm=2\na=2\ng=2\n",
    "graph_ic.inf": "2 0\n0 1\n",
    "prob0": "0.5\n0.25\n",
    "prob1": "1\n0\n",
    "budgets.txt": "7\n2.5\n",
}


def edges(net, attribute="weight"):
    values = net.attributes.get(attribute, [None] * len(net.arcs[0]))
    return {(net.nodes[u], net.nodes[v]): value for u, v, value in zip(*net.arcs, values, strict=True)}


def write(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files)) if len(files) == 1 else folder


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content.encode()))
    return buffer.getvalue()


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_what_networkx_writes(tmp_path, extension, kind, encoding):
    graph = kind()
    graph.add_weighted_edges_from([("Zoë", "Ann Lee", 0.5), ("007", "Zoë", 1e-5)])
    graph.add_node("alone")
    path = tmp_path / "no-extension"
    WRITERS[extension](graph, path)
    path.write_bytes(path.read_bytes().decode().encode(encoding))
    net = read_network(path)
    assert (net.nodes, net.directed) == (("007", "Ann Lee", "Zoë", "alone"), graph.is_directed())
    assert edges(net) == nx.get_edge_attributes(graph.to_directed(), "weight")
    assert list(net.attributes) == ["weight"]
    assert edges(read_network(path, probability="weight"), "probability") == edges(net)


@pytest.mark.parametrize(
    ("content", "nodes", "expected"),
    [
        (
            '<?xml version="1.0" encoding="cp1251"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
            '<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>3</default></key>'
            '<graph edgedefault="directed"><edge source="Иван" target="b"/></graph></graphml>'.encode("cp1251"),
            ("b", "Иван"),
            {("Иван", "b"): 3},
        ),
        (
            '<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed"><nodes>'
            '<node id="10"/><node id="9"/></nodes><edges><edge source="10" target="9" weight="2"/>'
            "</edges></graph></gexf>",
            (9, 10),
            {(10, 9): 2},
        ),
        (
            'Creator "me"\ngraph\n[ directed 1 node [ id 1 label "é" ] node [ id 2 label "é" ]\n'
            "edge [ source 1 target 2 weight 1e-05 ] edge [ source 1 target 2 weight 2e-05 ] ]",
            (1, 2),
            {(1, 2): 2e-5},
        ),
        ("*Vertices 4\n*Arcs\n1 2 5\n*Edges\n2 3\n", (1, 2, 3, 4), {(1, 2): 5, (2, 3): 1, (3, 2): 1}),
        ("% c\n*vertices 3\n*arcslist\n1 2 3\n", (1, 2, 3), {(1, 2): None, (1, 3): None}),
        ('*Vertices 2\n1 "b"\n2 "a"\n*Matrix\n0 0.5\n0.0 0\n', ("a", "b"), {("b", "a"): 0.5}),
        (MATRIX + "% c\n3 3 1\n2 1 0,5\n", (1, 2, 3), {(2, 1): 0.5}),
        ("%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1", (1, 2), {(2, 1): None, (1, 2): None}),
    ],
)
def test_files_as_other_tools_write_them(tmp_path, content, nodes, expected):
    net = read_network(write(tmp_path, {"graph": content}))
    assert (net.nodes, edges(net)) == (nodes, expected)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"1 2 3\n"),
        bz2.compress(b"1 2 3\n"),
        lzma.compress(b"1 2 3\n"),
        zipped({"a/net.txt": "1 2 3\n", "a/readme.html": "x", "__MACOSX/a/._net.txt": "x"}),
        zipped({"edges.csv.gz": gzip.compress(b"1,2,3\n"), "nodes.csv": "id\n1\n"}),
        tarred({"x/README.x": "x", "x/meta.x": "x", "x/ent.x.name": "x", "x/out.x": "% asym\n1 2 3\n"}),
    ],
    ids=["gz", "bz2", "xz", "zip", "zip of gz", "konect"],
)
def test_packed_files(tmp_path, content):
    assert edges(read_network(write(tmp_path, {"download": content}))) == {(1, 2): 3}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gz", gzip.compress(b"1 2\n" * 10**5), "more than 10,000 bytes"),
        ("a.zip", zipped({"a": "1 2\n" * 10**5}), "more than 10,000 bytes"),
        ("a.tar.bz2", tarred({"a": "1 2\n" * 10**5}), "more than 10,000 bytes"),
        ("a.mtx", MATRIX + "999999 999999 0\n", "line 2: a network of 999,999 nodes"),
        ("a.net", "*Vertices 999999\n", "line 1: a network of 999,999 nodes"),
        ("a.gz", gzip.compress(b"1 2\n")[:-9], "cannot be unpacked"),
        ("a.zip", zipped({"a": "1 2\n"})[:-30], "cannot be unpacked"),
        ("a.zip", zipped({"a": "1 2\n", "b": "1 2\n"}), "several files"),
        ("a.xlsx", zipped({"[Content_Types].xml": ""}), "Save the table as .xlsx or CSV"),
        ("a.mtx", "3 3 1\n1 2 1\n", "line 1: expected '%%MatrixMarket"),
        ("a.mtx", MATRIX + "3 4 1\n1 2 1\n", "line 2: .* square"),
        ("a.mtx", MATRIX + "3 3 2\n1 2 1\n", "line 2: 2 edges are declared"),
        ("a.mtx", MATRIX + "3 3 1\n0 2 1\n", "line 3: '0' is not a node from 1 to 3"),
        ("a.net", "*Vertices 2\n*Arcs\n1 3\n", "line 3: '3' is not a vertex"),
        ("a.net", "*Vertices 2\n*Partition\n", "line 2: unexpected"),
        ("a.graphml", "<graphml>\n<graph>\n</graphml>", "line 3: not valid GraphML"),
        ("a.graphml", "<graphml>\n<graph></graph>\n<graph></graph></graphml>", "line 3: a second"),
        ("a.graphml", '<graphml><graph><edge source="a"/></graph></graphml>', "no source or target"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("a.gml", "graph [\nnode [ id 1 ]\nnode [ id ] ]", "not valid GML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_broken_or_huge_files_are_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_network(write(tmp_path, {name: content}), max_bytes=10_000)


def test_a_missing_file_and_a_wrong_type(tmp_path):
    with pytest.raises(InputError, match=r"nope\.csv does not exist"):
        read_network(tmp_path / "nope.csv")
    with pytest.raises(InputError, match="from_networkx"):
        read_network(nx.path_graph(2))


@pytest.mark.parametrize("option", [{"header": False}, {"delimiter": ","}, {"columns": (1, 2)}])
def test_no_option_is_ignored(tmp_path, option):
    sources = [write(tmp_path, FOLDER), write(tmp_path, {"a": MATRIX + "2 2 0\n"}), sparse.eye_array(2)]
    for source in sources:
        with pytest.raises(InputError, match=f"{next(iter(option))}= does not apply"):
            read_network(source, **option)


def test_the_authors_folder(tmp_path):
    write(tmp_path, FOLDER)
    archive = write(tmp_path, {"all.zip": zipped(FOLDER)})
    for path in (tmp_path, tmp_path / "graph_ic.inf", archive):
        net = read_network(path)
        assert (net.nodes, list(net.attributes), net.notes) == ((0, 1, 2, 3), ["prob0", "prob1"], ())
        assert edges(net, "prob0") == {(2, 0): 0.5, (0, 1): 0.25}
        assert folder_advertisers(path) == [("prob0", 7), ("prob1", 2.5)]
    write(tmp_path, {"attribute.txt": "n=4\nm=2\na=2\ng=1\n"})
    assert folder_advertisers(tmp_path) == [("prob0", 7), ("prob0", 2.5)]
    assert folder_advertisers(tmp_path / "prob0") is None


def test_an_imm_folder(tmp_path):
    write(tmp_path, {"attribute.txt": "n=3\r\nm=1\r\n", "graph_ic.inf": "0 2 0.5\r\n"})
    assert edges(read_network(tmp_path), "probability") == {(0, 2): 0.5}
    assert folder_advertisers(tmp_path) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prob1": "1\n"}, "prob1 has 1 values for 2 edges"),
        ({"prob1": "1\n2\n"}, "prob1, line 2: the probability"),
        ({"graph_ic.inf": "2 0\n0 4\n"}, "line 2: '4' is not a node from 0 to 3"),
        ({"attribute.txt": "n=4\nm=three\n"}, "attribute.txt, line 2"),
        ({"budgets.txt": "7\n"}, "1 budgets for 2 advertisers"),
        ({"budgets.txt": "7\nlots\n"}, "line 2: the budget 'lots'"),
    ],
)
def test_a_broken_folder(tmp_path, change, message):
    write(tmp_path, FOLDER | change)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path)
        folder_advertisers(tmp_path)


def test_frames():
    frame = pd.DataFrame({"P": [0.5, 1], "Target": [10, 30], "Source": [20.0, 10.0], "kind": ["a", "b"]})
    net = read_network(frame)
    assert (net.nodes, list(net.attributes)) == ((10, 20, 30), ["probability"])
    assert edges(net, "probability") == {(20, 10): 0.5, (10, 30): 1}
    assert read_network(pd.DataFrame({"from": ["2"], "to": ["10"]})).nodes == ("10", "2")
    numbered = pd.DataFrame([(0.5, 1, 2)])
    assert edges(read_network(numbered, columns=(1, 2), probability=0), "probability") == {(1, 2): 0.5}
    for missing in ([1, None], pd.array([1, None], "Int64"), ["a", None]):
        with pytest.raises(InputError, match="index 1: the target is missing"):
            read_network(pd.DataFrame({"from": [3, 4], "to": missing}))


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "edges.parquet"
    pd.DataFrame({"src": ["007", "NA"], "dst": ["NA", "1e5"], "weight": [2, 3]}).to_parquet(path)
    assert edges(read_network(path)) == {("007", "NA"): 2, ("NA", "1e5"): 3}
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read_network(path)
    pd.DataFrame({"src": [1] * 10**5, "dst": 2}).to_parquet(path)
    with pytest.raises(InputError, match="max_bytes"):
        read_network(path, max_bytes=10_000)


def test_sparse_matrices(tmp_path):
    matrix = sparse.coo_array(([0.25, 0.25, 0.0], ([0, 0, 1], [1, 1, 0])), shape=(3, 3))
    net = read_network(matrix, probability="weight")
    assert (net.nodes, edges(net, "probability"), matrix.nnz) == ((0, 1, 2), {(0, 1): 0.5}, 3)
    mmwrite(tmp_path / "a.mtx", sparse.coo_array([[0, 0.5], [0.5, 0]]))
    assert edges(read_network(tmp_path / "a.mtx")) == {(1, 2): 0.5, (2, 1): 0.5}
    with pytest.raises(InputError, match="square"):
        read_network(sparse.eye_array(2, 3))
