"""What each field of a saved plan may hold. The optional ones are missing from early files."""

from typing import Any

from multiad_opt._results.status import Status

from .fields import (
    a_dict,
    among,
    amount,
    count,
    dict_of,
    finite,
    flag,
    interval_of,
    label,
    list_of,
    number,
    number_or_nan,
    or_none,
    pair_of,
    record_of,
    share,
    size,
    text,
)

_FIGURE = or_none(number_or_nan)
_AMOUNT_ESTIMATE = interval_of({"value": amount})
_REVENUE = interval_of(
    {
        "value": amount,
        "advertisers": dict_of(record_of({"reach": _AMOUNT_ESTIMATE, "revenue": _AMOUNT_ESTIMATE, "unpaid": amount})),
        "method": among(("rr", "simulation", "mixed", "exact", "sample")),
        "confidence": share,
    }
)
_BOUND = record_of({"value": number, "attained": or_none(number), "status": text, "method": text})
_CERTIFICATE = record_of(
    {"lower": number, "upper": number, "confidence": share, "size": count, "estimate": number, "lp_bound": number},
    {
        "target": or_none(share),
        "status": among(("proved", "lp_gap", "time_limit", "memory_limit", "interrupted")),
        "minimised": flag,
    },
)
_CHECK = record_of(
    {
        "constraint": text,
        **dict.fromkeys(("value", "low", "high", "at_least", "at_most"), _FIGURE),
        "verdict": among(("holds", "unsure", "broken")),
    },
    {"group": or_none(text), "group_reach": _FIGURE, "exact": flag},
)
_MOMENT = record_of(
    {"seconds": amount, "sample_size": size}, dict.fromkeys(("objective", "bound", "fresh_objective"), _FIGURE)
)
_PROBLEM = record_of({}, {"advertisers": list_of(record_of({"name": text, "fingerprint": text}))})
_VALUES_BY_INDEX = list_of(pair_of(label, _FIGURE))
LABELS = list_of(pair_of(label, text))


def _check_own_value(value: Any, name: str) -> None:
    check = _VALUES_BY_INDEX if isinstance(value, list) else _FIGURE
    check(value, name)


_PLAN = record_of(
    {
        "seeds": dict_of(list_of(label)),
        "seed_digest": text,
        "revenue": or_none(_REVENUE),
        "sample_revenue": amount,
        "objective": finite,
        "status": among(tuple(Status)),
        "guarantee": or_none(share),
        "guarantee_in_mean": flag,
        "solver": text,
        "seconds": amount,
        "rng": count,
        "sample_size": size,
        "sample_rng": or_none(count),
        "bound": or_none(_BOUND),
        "certificate": or_none(_CERTIFICATE),
        "options": a_dict,
        "settings": record_of({}, {"problem": _PROBLEM}),
    },
    {
        "labels": LABELS,
        "fresh_objective": or_none(interval_of({"value": number})),
        "checks": list_of(_CHECK),
        "history": list_of(_MOMENT),
        "bound_resolution": or_none(amount),
        "bound_tightened": or_none(list_of(text)),
        "values": dict_of(_check_own_value),
    },
)


def check_plan_record(record: dict[str, Any]) -> None:
    _PLAN(record, "")
    if record["revenue"] is not None and record["revenue"]["advertisers"].keys() != record["seeds"].keys():
        raise ValueError("revenue.advertisers and seeds name different advertisers")
    if record["bound"] is not None:
        amount(record.get("bound_resolution", 0.0), "bound_resolution")
    for at, row in enumerate(record.get("checks", ())):
        for end in ("low", "high") if row["value"] is not None else ():
            number_or_nan(row[end], f"checks[{at}].{end}")
