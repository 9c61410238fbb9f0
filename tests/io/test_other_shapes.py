"""Files that look like edge lists and are not, size lines, and binary formats."""

import io
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import multiad_opt as mo

pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")

RING = np.array([np.arange(30), (np.arange(30) + 7) % 30])
FIVE_EDGES = "1 2 0.5\n2 3 0.25\n3 4 0.5\n4 1 0.5\n1 3 0.75\n"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("net.txt").write_text(text)
    return mo.read_network("net.txt", **options)


@pytest.mark.parametrize("edge_index", [RING, RING[:, :5], np.array([[0, 1, 1, 2], [1, 0, 2, 1]]), np.tile(RING, 900)])
def test_an_edge_index_must_be_transposed(edge_index):
    frame = pd.DataFrame(edge_index)
    np.savetxt("plain.txt", edge_index, "%d")
    np.savetxt("floats.csv", edge_index, delimiter=",")
    frame.to_csv("pandas.csv")
    frame.to_csv("header.csv", index=False)
    frame.set_axis(["source", "target"]).to_csv("named.csv")
    for source in frame, pd.read_csv("header.csv"), *Path().iterdir():
        with pytest.raises(mo.InputError, match=r"edge_index.*Transpose it"):
            mo.read_network(source)
    with pytest.raises(mo.InputError, match="Transpose it"):
        mo.Network.from_edges(edge_index)
    assert mo.read_network(frame.T).multiplicity.sum() == edge_index.shape[1]


@pytest.mark.parametrize("text", ["a,b,c,d,e,c\nb,c,d,e,a,a\n", "1 2 3 4 5 6\n2 3 4 5 6 9\n.1 .2 .1 .1 .1 .3\n"])
def test_also_with_names_or_a_row_of_weights(text):
    with pytest.raises(mo.InputError, match="Transpose it"):
        read(text)


def test_two_edges_with_attributes_are_still_two_edges():
    for text in "1 2 5 1700\n2 3 4 1800\n", "0 1 2\n1 2 1\n", "1 2 .5 3 4\n2 3 .5 1 1\n":
        assert read(text).edge_count == 2
    assert read("1 2 3 4 5\n2 3 4 5 6\n", columns=(1, 2)).nodes == (1, 2, 3)
    assert mo.read_network(pd.DataFrame(RING), columns=(0, 1)).nodes == (0, 1, 7, 8)


@pytest.mark.parametrize("first", ["4 5 2", "4 5 0", "4 4 5", "4 5"])
@pytest.mark.parametrize("options", [{}, {"header": True}, {"probability": 3}])
def test_a_size_line_is_no_edge(first, options):
    network = read(f"{first}\n{FIVE_EDGES}", **options)
    assert (network.nodes, network.edge_count) == ((1, 2, 3, 4), 5)
    name = "probability" if "probability" in options else "weight"
    assert network.attributes[name].tolist() == [0.5, 0.25, 0.5, 0.5, 0.75]
    assert network.notes[0].startswith("took line 1 as the numbers of nodes and edges")


@pytest.mark.parametrize(
    ("text", "options", "nodes", "edges"),
    [
        ("5 5 3\n1 2\n2 3\n1 4\n", {}, 5, 3),
        ("4 3 1\n0 1 1 70\n1 2 1 80\n0 3 1 90\n", {}, 4, 3),
        ("4,5,2\n" + FIVE_EDGES.replace(" ", ","), {}, 4, 5),
        ("4 5 2\n" + FIVE_EDGES, {"header": False}, 5, 6),
        ("4 5 0.5\n" + FIVE_EDGES, {}, 5, 6),
        ("4 6 2\n" + FIVE_EDGES, {}, 5, 6),
        ("3 5 2\n" + FIVE_EDGES, {}, 5, 6),
    ],
)
def test_only_counts_that_fit_make_a_size_line(text, options, nodes, edges):
    network = read(text, **options)
    assert (len(network.nodes), network.edge_count) == (nodes, edges)


def test_a_first_line_that_joins_two_of_the_nodes_is_an_edge_with_a_note():
    network = read("3 2 1\n1 2 1\n1 3 1\n")
    assert network.edge_count == 3 and "took line 1 as an edge (pass header=True" in network.notes[0]


def test_errors_below_a_size_line_name_the_right_line():
    with pytest.raises(mo.InputError, match="line 3: the probability"):
        read("4 5 2\n" + FIVE_EDGES.replace("0.25", "7"), probability=3)


def save_database(name):
    with closing(sqlite3.connect(name)) as database:
        database.execute("create table edges (source, target)")


@pytest.mark.parametrize(
    ("name", "save", "advice"),
    [
        ("a.npz", lambda name: sparse.save_npz(name, sparse.csr_array(np.eye(3))), r"\.npz.*scipy.sparse.load_npz"),
        ("a.npz", lambda name: np.savez(name, edges=RING), r"\.npz.*numpy.load"),
        ("a.npy", lambda name: np.save(name, RING), r"\.npy.*numpy.load"),
        ("a.mat", lambda name: scipy_io.savemat(name, {"A": RING}), "MATLAB.*scipy.io.loadmat"),
        ("a.mat", lambda name: scipy_io.savemat(name, {"A": RING}, format="4"), "MATLAB.*scipy.io.loadmat"),
        ("a.db", save_database, "SQLite.*pandas.read_sql"),
        ("a.bin", lambda name: Path(name).write_bytes(b"\x07\0\0\0" * 9), "binary format"),
    ],
)
def test_a_binary_format_is_named(name, save, advice):
    save(name)
    for load in lambda: mo.read_network(name), lambda: read("1 2\n", node_table=name):
        with pytest.raises(mo.InputError, match=advice) as caught:
            load()
        assert "utf-16" not in str(caught.value)


def test_a_parquet_node_table_is_told_how_to_load():
    pytest.importorskip("pyarrow")
    pd.DataFrame({"node": [1, 2], "age": [30, 40]}).to_parquet("nodes.parquet")
    with pytest.raises(mo.InputError, match=r"Parquet.*pandas.read_parquet"):
        read("1 2\n", node_table="nodes.parquet")
    assert read("1 2\n", node_table=pd.read_parquet("nodes.parquet")).node_attributes["age"].tolist() == [30, 40]


@pytest.mark.parametrize("codec", ["utf-16-le", "utf-16-be"])
def test_the_advice_for_utf_16_works(codec):
    Path("net.txt").write_text("1 2\n2 3\n", codec)
    with pytest.raises(mo.InputError, match=f"encoding='{codec}'"):
        mo.read_network("net.txt")
    assert mo.read_network("net.txt", encoding=codec).nodes == (1, 2, 3)


def test_a_workbook_may_call_its_main_part_anything():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in ("source", "target"), ("ann", "bo"):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile("book.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b"workbook.xml", b"workbook2.xml")
            target.writestr(name.replace("workbook.xml", "workbook2.xml"), content)
    assert mo.read_network("book.xlsx").nodes == ("ann", "bo")
