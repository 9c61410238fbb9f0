"""A saved plan or sample with a field of the wrong type or range is refused when it is opened."""

import copy
import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

import multiad_opt as mo
from toys import alone, cascade

SAVED = Path(__file__).parents[1] / "saved"
MISSING = object()


def changed(record, place, value):
    record = copy.deepcopy(record)
    parent = reduce(getitem, place[:-1], record)
    if value is MISSING:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    return record


def places(value):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield (key,)
        yield from ((key, *rest) for rest in places(item))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("status", None),
        ("status", "great"),
        ("objective", "5"),
        ("objective", float("nan")),
        ("sample_revenue", -1),
        ("guarantee", 1.5),
        ("guarantee_in_mean", "no"),
        ("seconds", -1),
        ("rng", 0.5),
        ("sample_size", 0),
        ("solver", 3),
        ("options", []),
        ("bound", 0),
        ("bound.value", None),
        ("revenue.confidence", 95),
        ("revenue.method", "guess"),
        ("revenue.low", 9),
        ("revenue.advertisers", {}),
        ("revenue.advertisers.shoes.reach.value", -2),
        ("settings.problem.advertisers", [1]),
        ("labels", [["a", 1]]),
        ("values", {"x": "1"}),
    ],
)
def test_a_damaged_field_of_a_plan_is_named(tmp_path, field, value):
    record = json.loads((SAVED / "plan-v1.json").read_text())
    (tmp_path / "plan.json").write_text(json.dumps(changed(record, field.split("."), value)))
    with pytest.raises(mo.InputError, match=rf"plan.json is .*damaged.*\({field}"):
        mo.load_plan(tmp_path / "plan.json")


def test_the_record_in_a_csv_is_checked_too(tmp_path):
    text = (SAVED / "plan-v1.csv").read_text("utf-8-sig")
    (tmp_path / "plan.csv").write_text(text.replace('""status"": ""optimal""', '""status"": null', 1))
    with pytest.raises(mo.InputError, match="status must be one of"):
        mo.load_plan(tmp_path / "plan.csv")


def test_whatever_is_changed_a_plan_that_opens_can_be_shown_and_saved(tmp_path):
    rules = [mo.variants.minimum_reach(1.1), mo.variants.max_min_fairness()]
    problem = alone(cascade([(0, 1), (1, 2)], 0.5)).replace(max_seeds=1, constraints=rules)
    path = tmp_path / "plan.json"
    mo.solve(problem, size=200, rng=0, certify=0.3).save(path)
    record = json.loads(path.read_text())
    assert all(record[key] for key in ("checks", "history", "values", "certificate"))
    for place in places(record):
        for value in None, "x", -1, 10**400, float("nan"), float("inf"), True, [], {}, [[]], MISSING:
            path.write_text(json.dumps(changed(record, place, value)))
            try:
                plan = mo.load_plan(path)
            except mo.InputError as error:
                assert "plan.json" in str(error)
                continue
            assert repr(plan).startswith("Plan by") and "<table>" in plan._repr_html_(), (place, value)
            plan.save(path)


def resaved(tmp_path, name, change):
    with np.load(SAVED / name) as archive:
        arrays = dict(archive)
    change(arrays)
    np.savez(tmp_path / "sample.npz", **arrays)
    return tmp_path / "sample.npz"


@pytest.mark.parametrize(
    ("name", "array", "damage", "cause"),
    [
        ("sets-v1.npz", "weights", np.negative, "weights holds -"),
        ("sets-v1.npz", "weights", lambda old: old * np.nan, "weights holds nan"),
        ("sets-v1.npz", "weights", lambda old: old.astype(str), "weights must hold float64"),
        ("sets-v1.npz", "alone", lambda old: old + np.inf, "alone holds inf"),
        ("sets-v1.npz", "members", np.zeros_like, "a node twice"),
        ("sets-v1.npz", "members", lambda old: old + 9, "members holds"),
        ("sets-v1.npz", "roots", lambda old: old[1:], "roots has the wrong shape"),
        ("sets-v1.npz", "starts", np.flip, "do not fit"),
        ("worlds-v1.npz", "chances", np.negative, "chances holds -"),
        ("worlds-v1.npz", "chances", lambda old: old / 2, "add up to 0.5"),
        ("worlds-v1.npz", "clicks", lambda old: old + 1, "clicks holds 2"),
        ("worlds-v1.npz", "node_values", np.negative, "node_values holds -"),
        ("worlds-v1.npz", "arc_values", lambda old: old / 2, "fingerprint"),
        ("worlds-v1.npz", "arcs", np.zeros_like, "self-loop"),
    ],
)
def test_a_damaged_array_of_a_sample_is_named(tmp_path, name, array, damage, cause):
    def change(arrays):
        arrays.update({key: damage(old) for key, old in arrays.items() if key.endswith(f"/{array}")})

    with pytest.raises(mo.InputError, match=f"sample.npz is .*damaged.*{cause}"):
        mo.load_sample(resaved(tmp_path, name, change))


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        (["size"], None, "size must be"),
        (["size"], -5, "size must be"),
        (["rng"], "0", "rng must be"),
        (["converged"], 1, "converged must be"),
        (["nodes"], "abcd", "nodes must be a list"),
        (["nodes", 1], "a", "'a' is listed twice"),
        (["advertisers", "shoes"], "other", "'shoes' has no part"),
        (["parts"], [], "parts must be"),
        (["parts", ..., "kind"], "other", "kind must be"),
        (["parts", ..., "unit"], -1, "unit must be"),
        (["parts", ..., "shards"], 0, "more shards"),
    ],
)
def test_a_damaged_header_of_a_sample_is_named(tmp_path, place, value, cause):
    def change(arrays):
        record = json.loads(arrays["header"].tobytes())
        keys = [next(iter(record["parts"])) if key is ... else key for key in place]
        arrays["header"] = np.frombuffer(json.dumps(changed(record, keys, value)).encode(), np.uint8)

    with pytest.raises(mo.InputError, match=f"sample.npz is .*damaged.*{cause}"):
        mo.load_sample(resaved(tmp_path, "sets-v1.npz", change))
