"""An advertiser's own value for the set of users reached (section 2 of the paper)."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from multiad_opt._base.checks import is_number, shown
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Label

SetFunction = Callable[[frozenset[Any]], float]

_SPOT_CHECKS = 300
_NOISE = 1e-9
_NODES_SHOWN = 6


class SetValue:
    """It is 0 for nobody, monotone and submodular, as far as some random sets can tell."""

    def __init__(self, function: SetFunction, nodes: Sequence[Label], owner: str) -> None:
        self._owner = f"The set_value of advertiser {owner!r}"
        if not callable(function):
            raise InputError(f"{self._owner} must be a function of a frozenset of nodes, not {function!r:.80}.")
        self._function = function
        self._nodes = nodes
        if (for_nobody := self(frozenset())) != 0:
            raise InputError(f"{self._owner} must be 0 for the empty set, not {for_nobody:g}.")
        self.for_everyone = self(frozenset(nodes))
        self._spot_check()

    def __call__(self, users: frozenset[Label]) -> float:
        try:
            value = self._function(users)
        except Exception as error:
            raise InputError(f"{self._owner} failed for {_described(users)}: {error!r}") from error
        if not (is_number(value) or isinstance(value, bool | np.bool_)) or not math.isfinite(value) or value < 0:
            raise InputError(f"{self._owner} gives {shown(value)} for {_described(users)}, not a number, 0 or more.")
        return float(value)

    @cached_property
    def for_the_best_user(self) -> float:
        return max((self(frozenset([node])) for node in self._nodes), default=0.0)

    def _spot_check(self) -> None:
        """One more user must add no less than 0 to a set, and no more than to a part of it. Sets are of every scale."""
        generator = np.random.default_rng(0)
        noise = _NOISE * self.for_everyone
        for _ in range(_SPOT_CHECKS if self._nodes else 0):
            size = int((len(self._nodes) + 1) ** generator.random())
            newcomer, *others = (self._nodes[node] for node in generator.choice(len(self._nodes), size, replace=False))
            whole = frozenset(others)
            part = frozenset(others[: generator.integers(size)])
            to_whole = self(whole | {newcomer}) - self(whole)
            to_part = self(part | {newcomer}) - self(part)
            if to_whole < -noise:
                raise InputError(f"{self._owner} falls when {shown(newcomer)} joins {_described(whole)}.")
            if to_whole > to_part + noise:
                raise InputError(
                    f"{self._owner} is not submodular: {shown(newcomer)} adds {to_part:g} to {_described(part)}, "
                    f"but {to_whole:g} to {_described(whole)}. A user must never be worth more in a larger set."
                )


def _described(users: frozenset[Label]) -> str:
    if len(users) > _NODES_SHOWN:
        return f"a set of {len(users):,} nodes"
    return "{" + ", ".join(sorted(map(shown, users))) + "}" if users else "the empty set"
