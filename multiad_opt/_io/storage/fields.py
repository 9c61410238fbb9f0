"""Checks of the fields in a saved record. Each takes a value and its name, and raises ValueError if it is damaged."""

import math
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

Check = Callable[[Any, str], None]

_ROUNDING = 1e-9


def _that_is(expected: str, holds: Callable[[Any], object]) -> Check:
    def check(value: Any, name: str) -> None:
        if not holds(value):
            raise ValueError(f"{name} must be {expected}, not {value!r:.60}")

    return check


def _is_float(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) <= sys.float_info.max)


def _is_label(value: Any) -> bool:
    return all(map(_is_label, value)) if isinstance(value, list | tuple) else not isinstance(value, dict)


text = _that_is("text", lambda value: isinstance(value, str))
flag = _that_is("true or false", lambda value: isinstance(value, bool))
label = _that_is("a label", _is_label)
count = _that_is("a whole number, 0 or more", lambda value: type(value) is int and value >= 0)
size = _that_is(
    "'exact' or a whole number, 1 or more", lambda value: value == "exact" or (type(value) is int and value > 0)
)
number_or_nan = _that_is("a number", _is_float)
number = _that_is("a number", lambda value: _is_float(value) and not math.isnan(value))
finite = _that_is("a finite number", lambda value: _is_float(value) and math.isfinite(value))
amount = _that_is("a finite number, 0 or more", lambda value: _is_float(value) and -_ROUNDING <= value < math.inf)
share = _that_is("a number from 0 to 1", lambda value: _is_float(value) and 0 <= value <= 1 + _ROUNDING)
a_dict = _that_is("an object", lambda value: isinstance(value, dict))
_a_list = _that_is("a list", lambda value: isinstance(value, list | tuple))
_a_pair = _that_is("a pair", lambda value: isinstance(value, list | tuple) and len(value) == 2)


def among(words: Collection[str]) -> Check:
    return _that_is(f"one of {', '.join(words)}", lambda value: isinstance(value, str) and value in words)


def or_none(check: Check) -> Check:
    return lambda value, name: None if value is None else check(value, name)


def list_of(check_item: Check) -> Check:
    def check(value: Any, name: str) -> None:
        _a_list(value, name)
        for at, item in enumerate(value):
            check_item(item, f"{name}[{at}]")

    return check


def dict_of(check_item: Check) -> Check:
    def check(value: Any, name: str) -> None:
        a_dict(value, name)
        for key, item in value.items():
            check_item(item, f"{name}.{key}")

    return check


def pair_of(check_first: Check, check_second: Check) -> Check:
    def check(value: Any, name: str) -> None:
        _a_pair(value, name)
        check_first(value[0], f"{name}[0]")
        check_second(value[1], f"{name}[1]")

    return check


def record_of(required: Mapping[str, Check], optional: Mapping[str, Check] | None = None) -> Check:
    """Other keys pass, since a later release may add some."""

    def check(value: Any, name: str) -> None:
        a_dict(value, name)
        for key, check_field in {**required, **(optional or {})}.items():
            field = f"{name}.{key}" if name else key
            if key in value:
                check_field(value[key], field)
            elif key in required:
                raise ValueError(f"{field} is missing")

    return check


def interval_of(required: Mapping[str, Check]) -> Check:
    """A record that also has `low` and `high`."""
    check_fields = record_of({**required, "low": number, "high": number})

    def check(value: Any, name: str) -> None:
        check_fields(value, name)
        low, high = value["low"], value["high"]
        if low > high and not math.isclose(low, high, rel_tol=1e-6, abs_tol=_ROUNDING):
            raise ValueError(f"{name}.low lies above {name}.high")

    return check
