"""The back ends that `compare` and `study` run, each under the label of its row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from multiad_opt._base.errors import InputError
from multiad_opt._model.capability import BEYOND_PACKING
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem

_DEFAULT_SOLVERS = ("lp-rounding", "greedy", "local-search", "max-degree", "eigen-centrality")
_LONGEST_OPTION_TEXT = 20
"""A label shows this many characters of each option's value."""


class Entry(NamedTuple):
    """A back end as the caller has asked for it."""

    name: str
    options: Mapping[str, Any]


Solvers = Iterable[str | tuple[str, Mapping[str, Any]]]
Entries = dict[str, Entry]
"""By label."""


def default_solvers(problem: Problem) -> list[str]:
    formulation = formulate(problem)
    is_beyond_packing = bool(formulation.beyond(~BEYOND_PACKING))
    names = []
    if formulation.limits.is_toy:
        names.append("ilp")
    if is_beyond_packing:
        names.append("search")
    return [*names, *_DEFAULT_SOLVERS]


def labelled(solvers: Solvers) -> Entries:
    """A label that is taken already gets the entry's place in the list, as in "greedy #2"."""
    if isinstance(solvers, str):
        solvers = [solvers]
    entries: Entries = {}
    for number, solver in enumerate(solvers, start=1):
        entry = _checked_entry(solver)
        label = _label_of(entry)
        if label in entries:
            label = f"{label} #{number}"
        entries[label] = entry
    return entries


def _checked_entry(solver: Any) -> Entry:
    if isinstance(solver, str):
        return Entry(solver, {})
    if not isinstance(solver, Sequence) or len(solver) != 2 or not isinstance(solver[1], Mapping):
        raise InputError(f"Give each back end as a name or as (name, options), not {solver!r}.")
    return Entry(*solver)


def _label_of(entry: Entry) -> str:
    if not entry.options:
        return entry.name
    texts = [f"{option}={value!r:.{_LONGEST_OPTION_TEXT}}" for option, value in entry.options.items()]
    return f"{entry.name}({', '.join(texts)})"
