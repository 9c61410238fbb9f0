"""Campaign files and their tables."""

import pytest
from pytest import approx

import multiad_opt as mo

FILES = {
    "edges.csv": "source,target,p,trust\n1,2,0.5,0.2\n2,3,0.5,0.2\n4,3,0.25,0.2\n4,5,1,0.2\n",
    "ads.csv": "\ufeffName;Price;Budget;Max seeds;Node values\nshoes;1,5;;1;worth\ngames;2;3;;\n",
    "nodes.csv": "node,exposure_limit,cost,group,worth\n"
    "1,2,3,north,1\n2,,1,north,1\n3,0,1,south,4\n4,,2,south,\n5,,1,,1\n",
}
TOP = 'network = {path = "edges.csv", directed = true}\nadvertisers = "ads.csv"\nnodes = "nodes.csv"\nmax_seeds = 3\n'
INLINE = 'network = "edges.csv"\n[[advertisers]]\nname = "A"\n'
V = mo.variants
GROUPS = {"north": [1, 2], "south": [3, 4]}

pytestmark = pytest.mark.filterwarnings("ignore::multiad_opt.MultiAdWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, **files):
        for name, content in (FILES | {f"{key}.csv": value for key, value in files.items()} | {"c.toml": text}).items():
            (tmp_path / name).write_text(content, encoding="utf-8")
        return mo.read_campaign(tmp_path / "c.toml")

    return read


def test_tables_describe_advertisers_and_nodes(read):
    with pytest.warns(mo.MultiAdWarning, match="nothing uses the columns 'cost', 'group'"):
        problem = read(TOP)
    terms = [(each.name, each.price, each.budget, each.max_seeds) for each in problem.advertisers]
    assert terms == [("shoes", 1.5, None, 1), ("games", 2, 3, None)]
    assert problem.exposure_limit == {1: 2, 2: 1, 3: 0, 4: 1, 5: 1}
    assert mo.evaluate(problem, {"shoes": [1]}, "exact").value == 1.5 * (1 + 0.5 + 4 * 0.25)


def test_each_advertiser_may_spread_in_its_own_way(read):
    problem = read(
        INLINE + 'probability = "trust"\nvalue = [[1, 1], [3, 2]]\nclick_probability = 0.5\n'
        '[[advertisers]]\nname = "B"\nmodel = "linear-threshold"\nprobability = "weighted-cascade"\n'
        '[[advertisers]]\nname = "C"\n[[advertisers]]\nname = "D"\n'
        '[diffusion]\nprobability = "node-product"\nhigh = 0.1'
    )
    first, second, third, fourth = (each.diffusion for each in problem.advertisers)
    assert set(first.probabilities) == {0.2} and second.weights.tolist() == [1, 0.5, 0.5, 1]
    assert third.probabilities.max() <= 0.01 and (third.probabilities != fourth.probabilities).all()


@pytest.mark.parametrize(
    ("text", "variant"),
    [
        ('"seed_costs"\nlimit = 3', V.seed_costs({1: 3, 2: 1, 3: 1, 4: 2, 5: 1}, 3)),
        ('"eligibility"\nadvertiser = "shoes"\ngroup = "south"', V.eligibility({"shoes": [3, 4]})),
        ('"required_seeds"\nadvertiser = "shoes"\nnodes = [5]', V.required_seeds({"shoes": [5]})),
        ('"forbidden_seeds"\nadvertiser = "shoes"\nnodes = ["2"]', V.forbidden_seeds({"shoes": [2]})),
        ('"rivals"\nadvertisers = ["shoes", "games"]\nedges = true', V.rivals(["shoes", "games"], [(1, 2), (4, 5)])),
        ('"group_quota"\nat_most = {north = 0}', V.group_quota(GROUPS, {"north": 0})),
        ('"minimum_reach"\nleast = {games = 4}', V.minimum_reach({"games": 4})),
        ('"minimum_group_reach"\nnodes = [5]\nleast = 1', V.minimum_group_reach([5], 1)),
        ('"reach_guarantee"\nusers = {games = 3}\nprobability = 0.6', V.reach_guarantee({"games": 3}, 0.6)),
        ('"reach_guarantee"\nusers = {games = 2}', V.reach_guarantee({"games": 2}, 0.9)),
        ('"max_min_fairness"\nof = "revenue"', V.max_min_fairness("revenue")),
        ('"overshoot_penalty"\nweight = 2', V.overshoot_penalty(2)),
        ('"group_fairness"', V.group_fairness(GROUPS)),
        ('"group_welfare"\npower = 0.3', V.group_welfare(GROUPS, 0.3)),
        ('"profit"', V.profit({1: 3, 2: 1, 3: 1, 4: 2, 5: 1})),
        ('"cheapest_seeds"\ntargets = {games = 2}', V.cheapest_seeds({"games": 2}, {1: 3, 2: 1, 3: 1, 4: 2, 5: 1})),
        ('"contracts"\ntargets = 2\nfees = {games = 9}', V.contracts(2, {"games": 9})),
    ],
)
def test_a_variant_in_the_file_is_the_variant_in_python(read, text, variant):
    from_file = mo.solve(read(f"{TOP}[[constraints]]\nvariant = {text}"), size="exact")
    in_python = mo.solve(read(TOP).replace(constraints=[variant]), size="exact")
    assert from_file.objective == approx(in_python.objective) and from_file.seeds == in_python.seeds


@pytest.mark.parametrize(
    ("text", "files", "message"),
    [
        (TOP + "max_seed = 3", {}, "Did you mean 'max_seeds'"),
        (INLINE + "prize = 3", {}, "advertiser 1.*Did you mean 'price'"),
        (INLINE + 'budget = "lots"', {}, "budget must be a number"),
        (INLINE + "price = -1", {}, r"c\.toml, advertiser 1.*-1"),
        (INLINE + "high = 0.2", {}, "applies only to"),
        (INLINE + 'probability = "weighted cascade"', {}, "Did you mean 'weighted-cascade'"),
        (INLINE + 'node_values = "worth"', {}, "needs a node table"),
        ("network = edges.csv", {}, "not valid TOML.*line 1"),
        ("advertisers = 2", {}, "'network' is missing"),
        (TOP + '[[constraints]]\nvariant = "os.system"', {}, "Unknown variant"),
        (TOP + '[[constraints]]\nvariant = "regret"\nweight = 1', {}, "constraint 1.*'weight'"),
        (TOP + '[[constraints]]\nvariant = "eligibility"\nadvertiser = "shoes"\ngroup = "nort"', {}, "mean 'north'"),
        (TOP, {"ads": "name,budjet\nA,3\n"}, "Did you mean 'budget'"),
        (TOP, {"ads": "name,Daily budget (EUR)\nA,3\n"}, "Did you mean 'budget'"),
        (INLINE + "probability = 0.1\n[diffusion]\nprobability = 0.2", {}, "probability would be ignored"),
        (TOP + '[[constraints]]\nvariant = "rivals"\nadvertisers = [["shoes"]]', {}, "constraint 1.*advertiser"),
        (
            TOP + '[[constraints]]\nvariant = "group_quota"\nat_most = 1',
            {"nodes": "node,worth,group\n1,1,north\n2,1,North\n"},
            "line 3.*look like one",
        ),
        (TOP, {"ads": "name,price\nA,1\nB,free\n"}, r"ads\.csv, line 3"),
        (TOP, {"nodes": "node,worth\n9,1\n"}, "line 2.*'9' is not in the network"),
        (TOP, {"nodes": "node,worth\n1,1\n1,2\n"}, "line 3.*already on line 2"),
        (TOP, {"nodes": "node,worth,exposure_limt\n1,1,1\n"}, "Did you mean 'exposure_limit'"),
    ],
)
def test_mistakes_say_where_and_what(read, text, files, message):
    with pytest.raises(mo.InputError, match=message):
        read(text, **files)
