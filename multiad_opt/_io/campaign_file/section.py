"""A table of a campaign file, whose keys and types are checked."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args

from multiad_opt._base.errors import InputError, unknown, warn

_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false", list: "a list", dict: "a table"}


class Section:
    def __init__(self, values: Any, where: str, keys: Iterable[str]) -> None:
        self.values, self.where = values, where
        if not isinstance(values, Mapping):
            raise self.error(f"Expected a table, not {values!r}.")
        known = list(keys)
        for key in values:
            if key not in known:
                raise self.error(unknown("key", key, known))

    def get(self, key: str, kind: Any, default: Any = None) -> Any:
        if key not in self.values:
            return default
        value, kinds = self.values[key], get_args(kind) or (kind,)
        if type(value) not in kinds and not (type(value) is int and float in kinds):
            raise self.error(f"{key} must be {' or '.join(_KINDS[each] for each in kinds)}, not {value!r}.")
        return value

    def need(self, key: str, kind: Any) -> Any:
        if key not in self.values:
            raise self.error(f"The key {key!r} is missing.")
        return self.get(key, kind)

    def section(self, key: str, keys: Iterable[str]) -> "Section":
        return Section(self.get(key, dict, {}), self.place(f"[{key}]"), keys)

    def place(self, inside: str) -> str:
        return f"{self.where}, {inside}" if self.where else inside

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.where}: {cause}" if self.where else str(cause))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Say where in the file an error from the library comes from."""
        try:
            yield
        except InputError as error:
            raise error if str(error).startswith(self.where) else self.error(error) from None


def report_unused(table: str, unused: Iterable[str], present: Collection[str], known: Iterable[str]) -> None:
    """People keep notes in their tables, so a column is an error only if it may stand for a missing one."""
    columns, missing = [column for column in unused if column], [name for name in known if name not in present]
    for column in columns:
        meant = [name for name in missing if re.search(rf"(?<![a-z]){name}(?![a-z])", column)]
        for name in meant or difflib.get_close_matches(column, missing, cutoff=0.82):
            raise InputError(f"{table}: Unknown column: {column!r}. Did you mean {name!r}? Rename or remove it.")
    if columns:
        warn(f"{table}: nothing uses the column{'s' * (len(columns) > 1)} {', '.join(map(repr, columns))}.")
