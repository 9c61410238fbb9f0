"""Files as people have them: each form is read rightly, or refused by name with a way in."""

import json
import pickle
import warnings

import networkx as nx
import openpyxl
import pytest
from pytest import approx

import multiad_opt as mo

TRIANGLE, STAR = {(1, 2), (2, 3), (3, 1)}, {("a", "b"), ("a", "c"), ("b", "a"), ("c", "a")}


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.txt", **options):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.replace(" / ", "\n").encode()
            )
        with warnings.catch_warnings(action="ignore"):
            return mo.read_network(tmp_path / name, **options)

    return read


def arcs(network):
    return {(network.nodes[u], network.nodes[v]) for u, v in zip(*network.arcs, strict=True)}


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1000 1 2 / 1020 2 3 / 1040 1 2 / 1060 3 1", {"columns": (2, 3)}, TRIANGLE),
        ("1,1,0,0 / 1,1,1,0 / 0,1,1,0 / 0,0,0,1", {"format": "matrix"}, {(0, 1), (1, 0), (1, 2), (2, 1)}),
        ("name,a,b,c / a,0,1,1 / b,1,0,0 / c,1,0,0", {}, STAR),
        (";a;b;c / c;0,5;; / a;;1;1 / b;1;;", {}, STAR),
        ('"a" "b" "c" / "a" 0 1 1 / "b" 1 0 0 / "c" 1 0 0', {}, STAR),
        ("a,b,c / 0,1,1 / 1,0,0 / 1,0,0", {}, STAR),
        (",1,2,3 / 1,0,1,0 / 2,0,0,1 / 3,1,0,0", {}, TRIANGLE),
        ("0,1,2 / 1,2,0.5 / 2,3,0.5 / 3,1,1.0", {}, TRIANGLE),
        ("0,1 / a,b / a,c / b,a / c,a", {}, STAR),
        (",0,1 / 0,1,2 / 1,2,3 / 2,3,1", {}, TRIANGLE),
        ("0,1,2 / 1,2,5 / 2,3,5 / 3,1,4", {"header": True}, TRIANGLE),
        ("0,1,2 / 1,2,5 / 2,0,7 / 0,2,1", {}, {(0, 1), (1, 2), (2, 0), (0, 2)}),
        ("source,target / 1,2.0 / 2,3.0 / 3,1.0", {}, TRIANGLE),
        ("from,to / 100000,2 / 2,1e+05", {}, {(100_000, 2), (2, 100_000)}),
        ("(0, 0) (0, 1) {} / (0, 1) (1, 1) {}", {}, {("(0, 0)", "(0, 1)"), ("(0, 1)", "(1, 1)")}),
        ("(0, 0),(0, 1) / (0, 1),(1, 1)", {}, {("(0, 0)", "(0, 1)"), ("(0, 1)", "(1, 1)")}),
        ("1 2 3 4 / 2 1 / 3 1 4 / 4 1 3", {}, {(1, 2), (1, 3), (1, 4), (2, 1), (3, 1), (3, 4), (4, 1), (4, 3)}),
        ('"V1" "V2" / "1" 1 2 / "2" 2 3 / "3" 3 1', {}, TRIANGLE),
        ("a: b c / b: a / c: a", {}, STAR),
        ("1,2,3 / 2,4", {"format": "adjlist"}, {(1, 2), (1, 3), (2, 4)}),
        ("3 2 / 1 2 0.5 / 2 1 0.1 / 2 3 0.2 / 3 2 0.3", {}, {(1, 2), (2, 1), (2, 3), (3, 2)}),
        ("5 2 / 1 2 / 2 1 / 2 3 / 3 2", {}, {(1, 2), (2, 1), (2, 3), (3, 2)}),
        ("4 3 / 1 2 3 / 2 3 4 / 3 4 1", {}, {(1, 2), (2, 3), (3, 4)}),
        ("1 2 3 / 2 3 1 / 3 1 2", {}, TRIANGLE),
    ],
)
def test_a_form_is_read(read, content, options, expected):
    assert arcs(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1000 1 2 / 1020 2 3 / 1040 1 2 / 1060 3 1", r"time first.*columns=\(2, 3\)"),
        ("20 ann bo 1A 1B / 40 bo cy 1B 1A / 60 cy ann 1A 1A", "columns="),
        ("2024-01-01,ann,bo / 2024-01-02,bo,cy / 2024-01-02,cy,ann", "time first"),
        ("20 101 102 / 40 102 103 / 60 101 103 / 80 103 104", "time first"),
        ('source,target / Ana,"Ben, Cy" / Ben,"Cy, Di" / Cy,Ana', "several nodes"),
        ("#x.py / # GMT Sun Jan 1 / #  / 0 2 / 1 {} / 2 {} / 1 0", "multiline"),
        ("t,i,j / 20,1,2 / 40,2,3 / 60,3,1", "time first"),
        ("1,1,0,0 / 1,1,1,0 / 0,1,1,1 / 0,0,1,1", "format='matrix'"),
        ("name,a,b,c / a,0,2,1 / b,1,0,0 / c,1,0,0 / Total,2,2,1", "matrix.*totals"),
        ("name,a,b,c / a,0,2,1 / b,1,0,some / d,1,0,0", "matrix.*same labels"),
        ("name,e1,e2,e3 / a,0,1,1 / b,1,0,0", "matrix"),
        ("0,1,2 / 1,2,5 / 2,3,5 / 3,1,4", "pandas.*header="),
        ("(1, 2) / (2, 3) / (3, 1)", "bracket|header"),
        ("DL / N=3 NM=2 / DATA: / 0 1 1 / 1 0 1 / 1 1 0 / 0 2 3 / 2 0 4 / 3 4 0", "UCINET.*Pajek"),
        ("c a graph / p edge 3 2 / e 1 2 / e 2 3", r"DIMACS.*columns=\(2, 3\)"),
        ("% a graph / 4 4 / 2 3 4 / 1 / 1 4 / 1 3", "METIS.*adjlist"),
        ("3 2 1 / 2 7 / 1 7 3 9 / 2 9", "METIS"),
        *((pickle.dumps(nx.path_graph(3), protocol), "pickle.*from_networkx") for protocol in range(6)),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "z"}]}', "'z', which is not among the nodes"),
        ('{"a": ["b"]}', "not in node-link form"),
    ],
)
def test_a_form_is_named(read, content, message):
    with pytest.raises(mo.InputError, match=message):
        read(content)


def test_notes_point_to_letter_case_and_to_a_probability(read):
    assert any("'Ann' and 'ann'" in note for note in read("source,target / Ann,bo / bo,ann").notes)
    assert any("probability=3" in note for note in read("1 2 0.5 / 2 3 0.1").notes)
    assert not any("probability=3" in note for note in read("1 2 0.5 / 2 3 7").notes)
    for content in "source,target,Probability (%) / 1,2,0.5 / 2,3,40", "source,target,p / 1,2,0.5% / 2,3,40%":
        assert read(content).attributes["probability"] == approx([0.005, 0.4])


@pytest.mark.parametrize("key", ["links", "edges"])
@pytest.mark.parametrize("graph", [nx.les_miserables_graph(), nx.gn_graph(9, seed=0), nx.karate_club_graph()])
def test_what_networkx_and_pandas_write_comes_back(read, graph, key):
    direct = mo.Network.from_networkx(graph)
    from_json = read(json.dumps(nx.node_link_data(graph, edges=key)))
    assert arcs(from_json) == arcs(direct) and from_json.node_attributes.keys() == direct.node_attributes.keys()
    assert arcs(read("\n".join(nx.generate_adjlist(graph)), "net.adjlist", directed=graph.is_directed())) == arcs(
        direct
    )
    assert arcs(read(nx.to_pandas_adjacency(graph).to_csv())) == arcs(direct)


@pytest.mark.parametrize("graph", [nx.les_miserables_graph(), nx.path_graph(4), nx.karate_club_graph()])
def test_networkxs_own_file_and_frame_come_back(read, tmp_path, graph):
    nx.write_adjlist(graph, tmp_path / "written.txt")
    for network in (
        read(None, "written.txt", directed=False),
        mo.read_network(nx.to_pandas_adjacency(graph), directed=False),
    ):
        assert set(network.nodes) == set(graph) and arcs(network) == set(graph.to_directed().edges)


def test_d3_gives_the_ends_of_a_link_by_position(read):
    nodes = [{"name": "b", "group": 1}, {"name": "a", "group": 2}, {"name": "alone", "group": 2}]
    network = read(json.dumps({"nodes": nodes, "links": [{"source": 0, "target": 1, "value": 4}]}))
    assert arcs(network) == {("b", "a")} and network.groups("group") == {1: ["b"], 2: ["a", "alone"]}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_a_nodexl_workbook(read, tmp_path):
    edges = [[None, None, "Visual Properties", "Other\nColumns"], ["Vertex 1", "Vertex 2", "Color", "Weight"]]
    edges += [[1, 2, "red", 1.125], [2.0, 3, None, 2], [], [3, 1]]
    vertices = [[None, "Labels"], ["Vertex", "Town"], [1, "Ely"], [2, "Ely"], [3, "Rye"], [4, "Rye"]]
    workbook(tmp_path / "x.xlsx", Edges=edges, Vertices=vertices, Group_Edges=[["Group 1", "Group 2"], ["x", "y"]])
    network = read(None, "x.xlsx", node_table=tmp_path / "x.xlsx")
    assert arcs(network) == TRIANGLE and network.groups("town") == {"Ely": [1, 2], "Rye": [3, 4]}
    assert network.attributes["weight"][0] == 1.125 and arcs(read(None, "x.xlsx/Group Edges", header=True)) == {
        ("x", "y")
    }
    with pytest.raises(mo.InputError, match="Did you mean 'Edges'"):
        read(None, "x.xlsx/Edgs")


def test_a_workbook_is_refused_where_it_would_be_guessed(read, tmp_path):
    workbook(tmp_path / "two.xlsx", One=[[1, 2]], Two=[[3, 4]])
    with pytest.raises(mo.InputError, match=r"several sheets.*two\.xlsx/One"):
        read(None, "two.xlsx")
    workbook(tmp_path / "formula.xlsx", Edges=[["source", "target", "p"], [1, 2, "=1/2"]])
    with pytest.raises(mo.InputError, match="C2: the formula has no stored result"):
        read(None, "formula.xlsx")


@pytest.fixture
def advertisers(tmp_path):
    def read(content, name="ads.csv"):
        (tmp_path / "edges.csv").write_text("source,target\n1,2\n")
        (tmp_path / "c.toml").write_text(
            f'advertisers = "{name}"\n[network]\npath = "edges.csv"\ndirected = true\n[diffusion]\nprobability = 0.1'
        )
        if content is not None:
            (tmp_path / name).write_text(content.replace(" / ", "\n"), encoding="utf-8")
        return mo.read_campaign(tmp_path / "c.toml").advertisers

    return read


@pytest.mark.parametrize(
    "content",
    [
        'name,price,budget,click probability / A,$2.50,"$1,500",5%',
        "name;price;budget;click probability / A;2,50 €;1.500 €;5 %",
        "name;price;budget;click probability / A;2,5;1.500,00;0,05",
        'Name,Price ($),Budget (USD),Click probability (%) / A,2.5,"1,500.00",5',
        "name;price in EUR;budget;click probability [%] / A;2,5;1 500;5%",
        "name\tprice\tbudget\tclick_probability / A\tCHF 2.50\t1'500\t0.05",
    ],
)
def test_money_and_shares_as_analysts_type_them(advertisers, content):
    (only,) = advertisers(content)
    assert (only.price, only.budget, only.click_probability) == (2.5, 1500, 0.05)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,price,budget / A,1,3 / B,2,4 / Average,1.5,3.5", "line 4.*averages"),
        ("name,price,budget / A,$1,$3 / B,$2,$4 / Total,$3,$7 / Mean,1.5,3.5", "line 4.*adds up"),
        ("name;price;budget / A;2;1,500", "ambiguous"),
        ("name,price,budget / A,2,€1.500", "ambiguous"),
        ("name,price,budget / A,$2,$30 / B,2 €,30 €", "line 3.*two currencies"),
        ("name,Price (£),budget / A,2,$30", "two currencies"),
        ("name,budget / A,5%", "percentage"),
        ("name,Price (%) / A,5", "percentage"),
        ("name;budget;start / A;1.500 €;12.05", "ambiguous"),
        ("name\tBudget (EUR) / A\t1.500", "ambiguous"),
        ("name,budget / A,33.33 / B,33.33 / C,33.33 / Total,100.00", "adds up"),
    ],
)
def test_a_doubtful_table_of_advertisers_is_refused(advertisers, content, message):
    with pytest.raises(mo.InputError, match=message):
        advertisers(content)


def test_a_firm_called_total_and_two_spellings_of_a_currency_are_fine(advertisers):
    assert [each.budget for each in advertisers("name,price,Budget (CAD) / Shell,1,CA$100 / Total Energies,1,250")] == [
        100,
        250,
    ]


def test_a_percent_heading_scales_a_node_column_that_serves_as_a_probability(advertisers, tmp_path):
    advertisers("name,click probability / A,1")
    (tmp_path / "nodes.csv").write_text("node,Rate (%)\n1,0.5\n2,40\n")
    (tmp_path / "ads.csv").write_text("name,click probability\nA,rate\n")
    (tmp_path / "c.toml").write_text('nodes = "nodes.csv"\n' + (tmp_path / "c.toml").read_text())
    assert mo.read_campaign(tmp_path / "c.toml").advertisers[0].click_probability == {1: 0.005, 2: 0.4}


def test_three_decimals_after_a_comma_get_a_note(advertisers):
    with pytest.warns(mo.MultiAdWarning, match="decimal mark, which makes it 1.125"):
        assert advertisers("name;price / A;1,125")[0].price == 1.125


def test_a_workbooks_formats_say_what_its_numbers_are(advertisers, tmp_path):
    rows = [["Spring campaign"], [], ["Name", "Price", "Budget", "Click probability (%)"], ["A", 1.125, 1500, 0.05]]
    book = workbook(tmp_path / "b.xlsx", Edges=[[1, 2]], Advertisers=rows)
    for cell, shown in ("B4", '"$"0.00'), ("C4", "[$$-409]#,##0"), ("D4", "0%"):
        book["Advertisers"][cell].number_format = shown
    book.save(tmp_path / "b.xlsx")
    with pytest.warns(mo.MultiAdWarning, match="title"):
        (only,) = advertisers(None, "b.xlsx")
    assert (only.price, only.budget, only.click_probability) == (1.125, 1500, 0.05)


@pytest.mark.parametrize(
    "nodes",
    ["Id,Label,side / 0,x,l / 1,y,r / 2,z,r", '# index, name, side, _pos / 0,x,l,"array([1., 2.])" / 1,y,r, / 2,z,r,'],
)
def test_an_exported_node_table_may_list_a_node_without_edges(read, tmp_path, nodes):
    (tmp_path / "nodes.csv").write_text(nodes.replace(" / ", "\n"))
    assert read("# source, target / 0,1", node_table=tmp_path / "nodes.csv").groups("side") == {"l": [0], "r": [1, 2]}
