"""Checks of the variants' arguments."""

from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any


def known(choices: Any, items: Iterable[Any], kind: str) -> list[Any]:
    listed, valid = list(dict.fromkeys(items)), set(choices)
    for item in listed:
        if item not in valid:
            raise ValueError(f"unknown {kind} {item!r}")
    return listed


def amount(value: Any, what: str, *whose: Any) -> float:
    try:
        if value >= 0 and isfinite(value):
            return float(value)
    except TypeError:
        pass
    fault = "is missing" if value is None else f"must be a finite number, 0 or more, not {value!r}"
    raise ValueError(" ".join([what, *map(repr, whose), fault]))


def by_key(keys: Any, amounts: Any, kind: str) -> dict[Any, float]:
    """One amount for every key, a dict for some, or None for none, as a dict."""
    if not isinstance(amounts, Mapping):
        amounts = {} if amounts is None else dict.fromkeys(keys, amounts)
    return {key: amount(amounts[key], f"the bound for {kind}", key) for key in known(keys, amounts, kind)}


def by_advertiser(m: Any, amounts: Any) -> dict[str, float]:
    if amounts is None:
        raise ValueError("the bound is missing")
    return by_key(m.ADVERTISERS, amounts, "advertiser")


def as_list(items: Any) -> list[Any]:
    """A string or a number is one item."""
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
