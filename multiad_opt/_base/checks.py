"""Checks of single values that callers give."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from multiad_models.reading import shown as shown

from .errors import InputError, unknown


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def unwrapped(value: Any) -> Any:
    """A NumPy scalar or an enum as the Python value that it holds."""
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


class PlainFields:
    """A base for frozen dataclasses, whose fields then never hold NumPy scalars."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, unwrapped(value))


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn a fault that `multiad_models.reading` finds into an InputError that names the argument."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"In {what}: {error}.") from None


def whole_number(value: Any, what: str, least: int = 0) -> int:
    """Check a whole number.

    Parameters
    ----------
    value : object
    what : str
        Its name in the error.
    least : int

    Returns
    -------
    int

    Raises
    ------
    InputError

    Examples
    --------
    >>> mo.backend.whole_number(32.0, "draws", 1)
    32
    """
    if not is_number(value) or not math.isfinite(value) or value < least or value != int(value):
        raise InputError(f"{what} must be a whole number, {least} or more, not {shown(value)}.")
    return int(value)


def amount(value: Any, what: str) -> float:
    """Check a finite number of 0 or more.

    Parameters
    ----------
    value : object
    what : str
        Its name in the error.

    Returns
    -------
    float

    Raises
    ------
    InputError

    Examples
    --------
    >>> mo.backend.amount(2, "effort")
    2.0
    """
    if not is_number(value) or not math.isfinite(value) or value < 0:
        raise InputError(f"{what} must be a finite number, 0 or more, not {shown(value)}.")
    return float(value)


def fraction(value: Any, what: str) -> float:
    """Check a number that lies strictly between 0 and 1.

    Parameters
    ----------
    value : object
    what : str
        Its name in the error.

    Returns
    -------
    float

    Raises
    ------
    InputError

    Examples
    --------
    >>> mo.backend.fraction(0.1, "gap")
    0.1
    """
    if not is_number(value) or not 0 < value < 1:
        hint = f" For {float(value):g}%, give {float(value) / 100:g}." if is_number(value) and 1 <= value < 100 else ""
        raise InputError(f"{what} must lie strictly between 0 and 1, not {shown(value)}.{hint}")
    return float(value)


def one_of(value: Any, what: str, choices: Iterable[str]) -> str:
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise unknown(what, value, names)
    return value


def instance_of(value: object, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be of type {kind.__name__}, not {type(value).__name__}.")


def listed(items: Any, what: str) -> tuple[Any, ...]:
    if not isinstance(items, Iterable) or isinstance(items, str | Mapping):
        raise InputError(f"{what} must be a list, not {items!r:.80}.")
    return tuple(items)
