"""Plans as JSON and CSV. docs/files.md describes both."""

import csv
import json
import math
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._bounds import Bound
from .._certify import Certificate
from .._checks import one_of
from .._errors import InputError
from .._evaluate import AdvertiserResult, Estimate, Evaluation
from .._plan import Plan
from .._problem import Problem
from .._readers import read_table
from .._text import function_name, spreadsheet_text
from .._types import Label
from .atomic import replacing
from .records import damaged, header, label_from_json, label_to_json, parse_record

_COLUMNS = ("advertiser", "node", "node_type", "run")
_PARSERS: dict[str, Any] = {"integer": int, "text": str, "json": json.loads}
_PLAIN_FIELDS = (
    *("sample_revenue", "objective", "status", "guarantee", "guarantee_in_mean"),
    *("solver", "seconds", "rng", "sample_size", "sample_rng"),
)


def save_plan(plan: Plan, path: str | PathLike[str]) -> None:
    kind = one_of(Path(path).suffix.lower(), "plan file type", (".json", ".csv"))
    record = plan_record(plan)
    with replacing(path) as temporary:
        if kind == ".json":
            temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
            return
        seeds = record.pop("seeds")
        record["seed_counts"] = {name: len(nodes) for name, nodes in seeds.items()}
        with temporary.open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.writer(file)
            writer.writerow(_COLUMNS)
            writer.writerows([_name_cell(name), *_node_cells(node), ""] for name in seeds for node in seeds[name])
            writer.writerow(["", "", "", json.dumps(record)])  # last, so that a cut file lacks it


def load_plan(path: str | PathLike[str]) -> Plan:
    """Open a plan that `Plan.save` wrote."""
    try:
        is_csv = Path(path).suffix.lower() == ".csv"
        return _plan_from(_csv_record(path) if is_csv else parse_record(Path(path).read_bytes(), "plan", path))
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged("plan", path, error) from error


def plan_record(plan: Plan) -> dict[str, Any]:
    bound = plan.bound
    described = {} if plan.problem is None else {"problem": _described(plan.problem)}
    return {
        **header("plan"),
        "seeds": {name: list(map(label_to_json, nodes)) for name, nodes in plan.seeds.items()},
        "revenue": plan.revenue and asdict(plan.revenue),
        **{name: getattr(plan, name) for name in _PLAIN_FIELDS},
        "bound": bound and {name: getattr(bound, name) for name in ("value", "attained", "status", "method")},
        "certificate": plan.certificate and asdict(plan.certificate) | {"ratio": plan.certificate.ratio},
        "options": plain(plan.options),
        "settings": plain({**plan.settings, **described}),
    }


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
        for each, spread in zip(problem.advertisers, problem._spreads, strict=True)
    ]
    return {
        "nodes": len(problem.nodes),
        "advertisers": advertisers,
        **{name: getattr(problem, name) for name in ("exposure_limit", "max_seeds", "billing")},
        "constraints": list(map(function_name, problem.constraints)),
    }


def _plan_from(record: dict[str, Any]) -> Plan:
    revenue, bound, certificate = record["revenue"], record["bound"], record["certificate"]
    if revenue is not None:
        results = {
            name: AdvertiserResult(Estimate(**each["reach"]), Estimate(**each["revenue"]), each["unpaid"])
            for name, each in revenue["advertisers"].items()
        }
        revenue = Evaluation(**(revenue | {"advertisers": results}))
    return Plan(
        seeds={name: list(map(label_from_json, nodes)) for name, nodes in record["seeds"].items()},
        revenue=revenue,
        bound=bound and Bound(**bound),
        certificate=certificate and Certificate(**{key: certificate[key] for key in certificate if key != "ratio"}),
        **{name: record[name] for name in (*_PLAIN_FIELDS, "options", "settings")},
    )


def _is_simple(text: object) -> bool:
    """Whether the text survives a table reader's trimming and normalising."""
    return (
        isinstance(text, str)
        and text.isprintable()
        and text == text.strip() == unicodedata.normalize("NFC", text) != ""
    )


def _name_cell(name: str) -> str:
    return spreadsheet_text(name if _is_simple(name) else ascii(name))


def _node_cells(node: Any) -> tuple[str, str]:
    if type(node) is int and abs(node) < 10**11:  # a spreadsheet shortens longer ones
        return str(node), "integer"
    return (spreadsheet_text(node), "text") if _is_simple(node) else (f"'{json.dumps(node)}", "json")


def _csv_record(path: str | PathLike[str]) -> dict[str, Any]:
    table = read_table(path, _COLUMNS)
    rows = [(line, dict(zip(table.header, cells, strict=True))) for line, cells in table.rows]
    runs = [row["run"] for _, row in rows if row.get("run")]
    if len(runs) != 1:
        raise damaged("plan", path, "it needs one row with the run's record")
    record = parse_record(runs[0], "plan", path)
    counts = record.pop("seed_counts")
    names = {_name_cell(name).removeprefix("'"): name for name in counts}
    seeds: dict[str, list[Label]] = {name: [] for name in counts}
    for line, row in rows:
        if row["advertiser"] or row["node"]:
            name, node = (row[column].removeprefix("'") for column in ("advertiser", "node"))
            try:
                seeds[names[name]].append(_PARSERS[row["node_type"]](node))
            except (KeyError, ValueError):
                raise table.error(line, f"{name!r}, {node!r} is not a seed as it was saved.") from None
    if {name: len(nodes) for name, nodes in seeds.items()} != counts:
        raise damaged("plan", path, "its rows are not the seeds that its record counts")
    return record | {"seeds": seeds}
