"""Plans and rows by name, in print, in files and in pictures."""

import csv
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import multiad_opt as mo
from multiad_opt._cli import main
from multiad_opt._io.plots import new_axes
from toys import alone, cascade

V = mo.variants
TRICKY = ["=SUM(A1:A9)", "<b>bold</b>", r"$\frac{1}{$", "_hidden", "Total"]


def named(labels, attribute="label", **problem):
    network = mo.Network.from_edges([(0, 1)], nodes=range(len(labels))).with_node_attributes({attribute: labels})
    return alone(mo.IndependentCascade(network, 0.5)).replace(**problem)


def karate(*constraints):
    network = mo.Network.from_networkx(nx.karate_club_graph())
    network = network.with_node_attributes({"name": [f"Member number {node} of the club" for node in range(34)]})
    ads = [mo.Advertiser(name, mo.IndependentCascade(network, 0.1)) for name in "AB"]
    return mo.Problem(ads, constraints=constraints)


@pytest.mark.parametrize("attribute", ["label", "Name"])
def test_a_plan_shows_names_beside_ids_and_keeps_them_in_its_files(attribute, tmp_path):
    plan = mo.solve(named(["Emma", None, "2"], attribute), size="exact")
    assert sorted(plan.seeds["A"]) == [0, 1, 2] and plan.labels == {0: "Emma"} and "Emma (0)" in repr(plan)
    assert {row["seed"]: row["label"] for row in plan.explain().seeds} == {0: "Emma", 1: None, 2: None}
    for name in "plan.csv", "plan.json":
        plan.save(tmp_path / name)
        assert repr(mo.load_plan(tmp_path / name)) == repr(plan)


def test_without_names_the_csv_has_no_column_for_them(tmp_path):
    mo.solve(alone(cascade([(0, 1)], 0.5)), size="exact").save(tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_text("utf-8-sig").startswith("advertiser,node,node_type,run\n")


def test_a_label_stays_text_wherever_it_is_shown(tmp_path, monkeypatch):
    plan = mo.solve(named(TRICKY), size="exact")
    for shown in plan, plan.explain():
        assert "<b>" not in shown._repr_html_() and "&lt;b&gt;bold" in shown._repr_html_()
    plan.save(tmp_path / "plan.csv")
    plan.explain().seeds.to_csv(tmp_path / "seeds.csv")
    for name in "plan.csv", "seeds.csv":
        with (tmp_path / name).open(encoding="utf-8-sig") as file:
            assert {row["label"] for row in csv.DictReader(file)} - {""} == {f"'{each}" for each in TRICKY[:4]} | {
                "Total"
            }
    assert mo.load_plan(tmp_path / "plan.csv").labels == dict(enumerate(TRICKY))
    monkeypatch.setitem(pytest.importorskip("matplotlib").rcParams, "svg.fonttype", "none")
    ax = plan.plot(new_axes(), groups="label")
    ax.figure.savefig(tmp_path / "plan.svg")
    picture = (tmp_path / "plan.svg").read_text()
    assert all(picture.count(f">{text}") == 2 for text in (TRICKY[0], TRICKY[2], "_hidden", "&lt;b&gt;bold"))


def test_labels_do_not_overlap():
    pytest.importorskip("matplotlib")
    from matplotlib.text import Text

    ax = mo.solve(karate().replace(max_seeds=20), "greedy", size=500, rng=0).plot(new_axes((8.5, 6)))
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]  # without the line to its node
    assert len(boxes) == 20 and not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_nodes_are_shaded_by_their_chance_of_being_reached():
    pytest.importorskip("matplotlib")
    problem = alone(cascade([(0, 1), (1, 2)], 0.5, nodes=range(4))).replace(max_seeds=1)
    plan, places = mo.solve(problem, size="exact"), {node: (node, 0) for node in range(4)}

    def lightness(ax):
        nodes = ax.collections[1]
        return nodes.get_facecolors()[np.argsort(nodes.get_offsets()[:, 0]), :3].sum(axis=1)

    shaded, plain = plan.plot(new_axes(), places), plan.plot(new_axes(), places, reach=False, labels=False)
    assert (np.diff(lightness(shaded)) > 0.1).all() and len(shaded.figure.axes) == 2
    assert np.ptp(lightness(plain)) == 0 and len(plain.figure.axes) == 1 and not plain.texts
    assert plan.plot(new_axes(), labels={0: "first"}).texts[0].get_text() == "first"
    for options in {"labels": "title"}, {"groups": "club"}, {"labels": 3}, {"reach": "yes"}:
        with pytest.raises(mo.InputError):
            plan.plot(new_axes(), **options)


def test_the_command_line_marks_the_groups_of_the_rule(tmp_path, monkeypatch):
    monkeypatch.setitem(pytest.importorskip("matplotlib").rcParams, "svg.fonttype", "none")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text("from,to\n0,1\n1,2\n")
    (tmp_path / "nodes.csv").write_text("node,group\n0,uphill\n1,uphill\n2,downhill\n")
    top = 'network = "edges.csv"\nnodes = "nodes.csv"\nadvertisers = 1\nmax_seeds = 2\n'
    (tmp_path / "campaign.toml").write_text(top + '[[constraints]]\nvariant = "group_quota"\nat_most = 1\n')
    assert main(["solve", "campaign.toml", "--size", "exact", "--plot", "plan.svg"]) == 0
    assert all(f">{text}<" in (tmp_path / "plan.svg").read_text() for text in ("Groups", "uphill", "downhill"))


def test_rows_on_group_reach_are_shown_by_group():
    problem = named(["left", "left", "right"], "side", max_seeds=1)
    bound = mo.upper_bound(problem.replace(constraints=[V.group_fairness("side")]), size="exact")
    assert bound.rows["group_shares[A, left]"] == "- 0.5 reach_within[left, A] + least_share <= 0"

    def own_rule(m):
        V.add_rows(m, "own", V.reach_within(m, [0, 1], "A") >= 1.2)
        V.reach_within(m, [1, 2], "A").setub(0.9)

    checks = mo.solve(problem.replace(constraints=[own_rule]), size="exact").checks
    shown = [(row["constraint"], row["group"], row["group_reach"]) for row in checks]
    assert shown == [("own", "left", 1.5), ("bounds of reach_within[{1, 2}, A]", "{1, 2}", 0.5)]


ORDINARY = ["山田\u3000花子", "می\u200cرود", "👩\u200d👩\u200d👧", "Zoë\xa0Li", "e\u0301", "\U000e0067\U0001fae9"]
UNSAFE = ["\x1b[2J", "a\x9bb", "a\u202eb", "a\u2066b", "a\u200fb", "a\u2028b", "a\nb", "a\ud800"]


def test_only_what_can_act_on_a_terminal_is_escaped():
    table = mo.Table({"name": name} for name in ORDINARY + UNSAFE)
    assert repr(table).split("\n")[1:] == ORDINARY + [ascii(name)[1:-1] for name in UNSAFE]
    assert all(name in table._repr_html_() for name in ORDINARY)


def test_joiners_take_no_room_in_a_table():
    lines = repr(mo.Table({"name": name, "n": 1} for name in ORDINARY[:3])).split("\n")[1:]
    assert lines == [f"{ORDINARY[0]}  1", f"{ORDINARY[1]}       1", f"{ORDINARY[2]}          1"]


@pytest.mark.parametrize("name", ["plan.csv", "plan.json"])
def test_any_name_survives_a_plans_file(tmp_path, name):
    texts = [*ORDINARY, *UNSAFE, " padded\u3000"]
    network = mo.Network.from_edges([], nodes=texts).with_node_attributes({"label": texts[1:] + texts[:1]})
    ads = [mo.Advertiser(text, mo.IndependentCascade(network, 0.5)) for text in ORDINARY]
    plan = mo.solve(mo.Problem(ads), "greedy", size="exact")
    plan.save(tmp_path / name)
    loaded = mo.load_plan(tmp_path / name)
    assert loaded.seeds == plan.seeds and loaded.labels == plan.labels and len(plan.labels) == len(texts)


def test_the_csv_shows_such_names_and_opens_with_the_escapes_of_earlier_releases(tmp_path):
    name, path = ORDINARY[0], tmp_path / "plan.csv"
    ads = [mo.Advertiser(name, named([ORDINARY[1], "b"]).advertisers[0].diffusion)]
    mo.solve(mo.Problem(ads, max_seeds=1), "greedy", size="exact").save(path)
    text = path.read_text("utf-8-sig")
    assert f"\n{name},0,{ORDINARY[1]},integer," in text
    path.write_text(text.replace(name, f"'{name!a}"), "utf-8-sig")
    assert mo.load_plan(path).seeds == {name: [0]}
