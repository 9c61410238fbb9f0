"""Plans as JSON and CSV. docs/formats.md describes both."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from multiad_opt._base.atomic import replacing
from multiad_opt._base.checks import one_of
from multiad_opt._base.errors import InputError, unknown, warn
from multiad_opt._base.text import function_name, printable, spreadsheet_text
from multiad_opt._base.types import FilePath, Label
from multiad_opt._graph.topology import digest
from multiad_opt._io.readers.node_column import NodeFinder
from multiad_opt._io.readers.table import TextTable, read_table
from multiad_opt._problem.problem import Problem, market_of
from multiad_opt._results.bound import Bound
from multiad_opt._results.certificate import Certificate
from multiad_opt._results.checks import checks_table
from multiad_opt._results.evaluation import AdvertiserResult, Estimate, Evaluation
from multiad_opt._results.history import History
from multiad_opt._results.plan import Plan

from . import fields
from .plan_fields import LABELS, check_plan_record
from .records import damaged, header, label_from_json, label_to_json, parse_record

_COLUMNS = ("advertiser", "node", "label", "node_type", "run")
_PARSERS: dict[str, Any] = {"integer": int, "text": str, "json": json.loads}
_CHANGED_BY_READERS = re.compile("[\xa0\u202f\ufeff]")
_BOUND_FIELDS = ("value", "attained", "status", "method")
_PLAIN_FIELDS = (
    *("sample_revenue", "objective", "status", "guarantee", "guarantee_in_mean"),
    *("solver", "seconds", "rng", "sample_size", "sample_rng"),
)


def save_plan(plan: Plan, path: FilePath) -> None:
    kind = one_of(Path(path).suffix.lower(), "plan file type", (".json", ".csv"))
    record = plan_record(plan)
    with replacing(path) as temporary:
        if kind == ".json":
            temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
            return
        record["labels"] = [[node, text] for node, text in record["labels"] if not _is_simple(text)]
        record["advertisers"] = list(record.pop("seeds"))
        with temporary.open("w", newline="", encoding="utf-8-sig") as file:
            columns = [column for column in _COLUMNS if column != "label" or plan.labels]
            writer = csv.DictWriter(file, columns, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(_seed_row(plan, name, node) for name, nodes in plan.seeds.items() for node in nodes)
            writer.writerow({"run": json.dumps(record)})  # last, so that a cut file lacks it


def load_plan(path: FilePath) -> Plan:
    """Open a plan that `Plan.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Plan
        Its `problem` is None, because the file does not hold the network.

    Raises
    ------
    InputError
        If the file is damaged, was edited, or comes from a later release.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.solve(problem, rng=0).save("plan.json")
    >>> mo.load_plan("plan.json").seeds
    {'shoes': ['a']}
    """
    try:
        is_csv = Path(path).suffix.lower() == ".csv"
        record = _csv_record(path) if is_csv else parse_record(Path(path).read_bytes(), "plan", path)
        check_plan_record(record)
        plan = _plan_from(record)
        if _seed_digest(plan.seeds) != record["seed_digest"]:
            raise InputError(
                f"The seeds in {path} were edited or cut, so its figures no longer hold. To score them, "
                "put them in a CSV file with the columns advertiser and node, and no column named run."
            )
        return plan
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise damaged("plan", path, error) from error


def read_seeds(path: FilePath, problem: Problem) -> Plan | dict[str, list[Label]]:
    """A saved plan, or the seeds in a plain table of advertiser and node."""
    table = None if Path(path).suffix.lower() == ".json" else read_table(path, _COLUMNS)
    if table is None or "run" in table.header:
        plan = load_plan(path)
        saved = {each["name"]: each["fingerprint"] for each in plan.settings.get("problem", {}).get("advertisers", ())}
        if any(
            saved.get(name, each.digest) != each.digest
            for name, each in zip(problem.names, market_of(problem).spreads, strict=True)
        ):
            warn(f"{path} was made for another network, direction or diffusion than this problem has.")
        return plan
    return _seeds_in(table, problem.names, NodeFinder(problem.nodes).__getitem__)[0]


def plan_record(plan: Plan) -> dict[str, Any]:
    bound = plan.bound
    described = {} if plan.problem is None else {"problem": _described(plan.problem)}
    return {
        **header("plan"),
        "seeds": {name: list(map(label_to_json, nodes)) for name, nodes in plan.seeds.items()},
        "labels": [[label_to_json(node), text] for node, text in plan.labels.items()],
        "seed_digest": _seed_digest(plan.seeds),
        "revenue": plan.revenue and revenue_record(plan.revenue),
        "fresh_objective": plan.fresh_objective and asdict(plan.fresh_objective),
        "checks": plan.checks.rows,
        "history": plan.history.rows,
        **{name: getattr(plan, name) for name in _PLAIN_FIELDS},
        "bound": bound and {name: getattr(bound, name) for name in _BOUND_FIELDS},
        "certificate": plan.certificate and asdict(plan.certificate) | {"ratio": plan.certificate.ratio},
        "bound_resolution": bound and bound.resolution,
        "bound_tightened": bound and list(bound.tightened),
        "values": {name: _indexed_to_json(value) for name, value in plan.values.items()},
        "options": plain(plan.options),
        "settings": plain({**plan.settings, **described}),
    }


def revenue_record(revenue: Evaluation) -> dict[str, Any]:
    record = {name: getattr(revenue, name) for name in ("value", "low", "high", "advertisers", "method", "confidence")}
    return record | {"advertisers": {name: asdict(each) for name, each in revenue.advertisers.items()}}


def plain(value: Any) -> Any:
    """A value in JSON's terms, for the record."""
    value = value.seeds if isinstance(value, Plan) else value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def _described(problem: Problem) -> dict[str, Any]:
    advertisers = [
        {
            **{name: getattr(each, name) for name in ("name", "price", "budget", "max_seeds")},
            "value": function_name(each.value) if callable(each.value) else each.value,
            "diffusion": type(each.diffusion).__name__,
            "fingerprint": spread.digest,
        }
        for each, spread in zip(problem.advertisers, market_of(problem).spreads, strict=True)
    ]
    return {
        "nodes": len(problem.nodes),
        "advertisers": advertisers,
        **{name: getattr(problem, name) for name in ("exposure_limit", "max_seeds", "billing")},
        "constraints": list(map(function_name, problem.constraints)),
    }


def _plan_from(record: dict[str, Any]) -> Plan:
    revenue, certificate = record["revenue"], record["certificate"]
    fresh, checks = record.get("fresh_objective"), checks_table(record.get("checks", ()))
    if revenue is not None:
        results = {
            name: AdvertiserResult(Estimate(**each["reach"]), Estimate(**each["revenue"]), each["unpaid"])
            for name, each in revenue["advertisers"].items()
        }
        if "fresh_objective" not in record and record["objective"] == record["sample_revenue"]:
            fresh = {key: revenue[key] for key in ("value", "low", "high")}  # earlier releases did not store it
        revenue = Evaluation(
            **(revenue | {"advertisers": results}), objective=fresh and Estimate(**fresh), checks=checks
        )
    return Plan(
        seeds={name: list(map(label_from_json, nodes)) for name, nodes in record["seeds"].items()},
        labels={label_from_json(node): text for node, text in record.get("labels", ())},
        revenue=revenue,
        fresh_objective=fresh and Estimate(**fresh),
        checks=checks,
        history=History(record.get("history", ())),
        bound=_bound_from(record),
        values={name: _indexed_from_json(value) for name, value in record.get("values", {}).items()},
        certificate=certificate and Certificate(**{key: certificate[key] for key in certificate if key != "ratio"}),
        **{name: record[name] for name in (*_PLAIN_FIELDS, "options", "settings")},
    )


def _bound_from(record: dict[str, Any]) -> Bound | None:
    if record["bound"] is None:
        return None
    tightened = tuple(record.get("bound_tightened") or ())
    return Bound(**record["bound"], resolution=record.get("bound_resolution", 0.0), tightened=tightened)


def _indexed_to_json(value: Any) -> Any:
    """A dict becomes a list of [index, value], since JSON's keys are only text."""
    return [[plain(index), item] for index, item in value.items()] if isinstance(value, Mapping) else value


def _indexed_from_json(value: Any) -> Any:
    return {label_from_json(index): item for index, item in value} if isinstance(value, list) else value


def _is_simple(text: object) -> bool:
    """Whether the text survives a table reader's trimming and normalising."""
    return (
        isinstance(text, str)
        and text == printable(text)
        and not _CHANGED_BY_READERS.search(text)
        and text == text.strip() == unicodedata.normalize("NFC", text) != ""
    )


def _seed_row(plan: Plan, advertiser: str, node: Label) -> dict[str, str]:
    cell, node_type = _node_cells(label_to_json(node))
    label = spreadsheet_text(printable(plan.labels.get(node, "")))
    return {"advertiser": _name_cell(advertiser), "node": cell, "label": label, "node_type": node_type}


def _name_cell(name: str) -> str:
    return spreadsheet_text(name if _is_simple(name) else ascii(name))


def _node_cells(node: Any) -> tuple[str, str]:
    if type(node) is int and abs(node) < 10**11:  # a spreadsheet shortens longer ones
        return str(node), "integer"
    return (spreadsheet_text(node), "text") if _is_simple(node) else (f"'{json.dumps(node)}", "json")


def _seed_digest(seeds: Mapping[str, list[Label]]) -> str:
    """Order does not count, so that sorting the rows in a spreadsheet does no harm."""
    return digest(*sorted(json.dumps([name, label_to_json(node)]) for name in seeds for node in seeds[name]))


def _csv_record(path: FilePath) -> dict[str, Any]:
    table = read_table(path, _COLUMNS)
    runs = [cells[table.header.index("run")] for _, cells in table.rows] if "run" in table.header else []
    if len(runs := list(filter(None, runs))) != 1:
        raise damaged("plan", path, "it needs one row with the run's record")
    record = parse_record(runs[0], "plan", path)
    fields.record_of({"advertisers": fields.list_of(fields.text)}, {"labels": LABELS})(record, "")
    seeds, labels = _seeds_in(table, record["advertisers"], str)
    exact_labels = {label_from_json(node): text for node, text in record.get("labels", ())}
    return record | {"seeds": seeds, "labels": list((labels | exact_labels).items())}


def _seeds_in(
    table: TextTable, names: Sequence[str], untyped: Callable[[str], Label]
) -> tuple[dict[str, list[Label]], dict[Label, str]]:
    """The seeds and their labels. `untyped` reads a node that has no node_type."""
    if not {"advertiser", "node"} <= set(table.header) or not table.rows:
        raise InputError(f"{table.name} needs the columns advertiser and node, and a row for each seed.")
    by_cell = {ascii(name): name for name in names}  # earlier releases escaped more names
    by_cell |= {_name_cell(name).removeprefix("'"): name for name in names}
    seeds: dict[str, list[Label]] = {name: [] for name in names}
    labels = {}
    for line, cells in table.rows:
        row = dict(zip(table.header, cells, strict=True))
        name, node = (row[column].removeprefix("'" * ("node_type" in row)) for column in ("advertiser", "node"))
        if name or node:
            if name not in by_cell:
                raise table.error(line, str(unknown("advertiser", name, names)))
            try:
                seeds[by_cell[name]].append(label_from_json(_PARSERS.get(row.get("node_type", ""), untyped)(node)))
            except (KeyError, ValueError):
                raise table.error(line, f"{node!r} is not a node of the network, or not of its node_type.") from None
            if row.get("label"):
                labels[seeds[by_cell[name]][-1]] = row["label"].removeprefix("'")
    return seeds, labels
