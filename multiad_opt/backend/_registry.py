"""Find back ends, ours and others' alike, and check their options and capabilities."""

import dataclasses
import types
import typing
from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from numbers import Integral
from typing import Any

from multiad_opt._base.checks import is_number, one_of, shown
from multiad_opt._base.errors import InputError, MultiAdError, SolverError, UnsupportedError, unknown
from multiad_opt._model.capability import BEYOND_COVERAGE, BEYOND_PACKING, Capability
from multiad_opt._model.formulate import formulate
from multiad_opt._problem.problem import Problem

from ._contract import Backend

ENTRY_POINT_GROUP = "multiad_opt.backends"

_registered: dict[str, type[Backend]] = {}


def register_backend(name: str, backend: type[Backend]) -> None:
    """Make your own back end available to `solve`, `compare`, `sweep` and `study`.

    Parameters
    ----------
    name : str
        Registering a name again replaces the earlier class.
    backend : type
        A subclass of `multiad_opt.backend.Backend`.

    Raises
    ------
    InputError
        If an installed back end has this name, or the class is not a back end.

    Examples
    --------
    >>> class NoSeeds(mo.backend.Backend):
    ...     def solve(self, task):
    ...         return mo.backend.Solution(task.packer().seeds)
    >>> mo.register_backend("no-seeds", NoSeeds)
    """
    if not isinstance(name, str) or not name:
        raise InputError(f"A back end's name must be a non-empty string, not {name!r}.")
    if name in _installed():
        raise InputError(f"An installed back end is already named {name!r}; choose another name.")
    _registered[name] = _checked(backend, name)


def registered() -> dict[str, type[Backend]]:
    """For another process, which has only the installed ones."""
    return dict(_registered)


def backends() -> list[str]:
    """The names of all back ends, installed or registered.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "ilp" in mo.backends()
    True
    """
    return [*_installed(), *_registered]


def load(name: str) -> type[Backend]:
    if one_of(name, "back end", backends()) in _registered:
        return _registered[name]
    entries = _installed()[name]
    if len(entries) > 1:
        raise SolverError(f"Two packages install a back end named {name!r}: {', '.join(entries)}.")
    try:
        return _checked(next(iter(entries.values())).load(), name)
    except Exception as error:
        raise SolverError(f"The back end {name!r} is installed but does not load: {error!r}") from error


def options_of(backend: type[Backend]) -> dict[str, Any]:
    """Each option's default."""
    fields: tuple[Any, ...] = dataclasses.fields(backend) if dataclasses.is_dataclass(backend) else ()
    return {field.name: field.default for field in fields if field.init}


def prepared(problem: Problem, name: str, options: Mapping[str, Any]) -> Backend:
    """The back end with its options, if it can honour the whole problem."""
    backend = configured(name, options)
    if part := _refusal(backend, problem):
        able = [other for other in backends() if other != name and _can_serve(other, problem)]
        advice = f"Use {' or '.join(able)}." if able else _advice_without_a_back_end(problem)
        raise UnsupportedError(f"{name} cannot honour {part}. {advice}")
    return backend


def _advice_without_a_back_end(problem: Problem) -> str:
    formulation = formulate(problem)
    part = formulation.part_needing(BEYOND_COVERAGE)
    rule = formulation.part_needing(BEYOND_PACKING)
    if part is None or rule is None:
        return "No installed back end can serve all of this problem."
    simpler = "node_values" if formulation.part_needing(Capability.SET_VALUE) else "a LinearThreshold"
    return (
        f"No back end can: {part} leaves no linear model of reach, and {rule} needs one. Solve without that rule, "
        f"or with {simpler} instead, and then check that plan on this problem with evaluate(problem, plan).checks."
    )


def default_size(problem: Problem, backend: Backend) -> int | None:
    formulation = formulate(problem)
    return backend.sample_size(formulation.needed, formulation.limits)


@cache
def _installed() -> dict[str, dict[str, EntryPoint]]:
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        found.setdefault(entry.name, {})[entry.value] = entry
    return found


def _checked(backend: Any, name: str) -> type[Backend]:
    if not (isinstance(backend, type) and issubclass(backend, Backend)):
        raise InputError(f"Back end {name!r} must be a subclass of multiad_opt.backend.Backend, not {backend!r}.")
    return backend


def configured(name: str, options: Mapping[str, Any]) -> Backend:
    backend = load(name)
    defaults = options_of(backend)
    hints = typing.get_type_hints(backend) if options else {}
    for option, value in options.items():
        if option not in defaults:
            raise unknown(f"option of back end {name!r}", option, defaults)
        if not _fits(value, hints[option]):
            expected = _type_text(hints[option])
            raise InputError(f"Option {option!r} of back end {name!r} must be {expected}, not {shown(value)}.")
    try:
        return backend(**options)
    except TypeError as error:
        raise InputError(f"Back end {name!r} cannot start: {error}") from error


def _type_text(hint: Any) -> str:
    """As a user would say it, without the modules that the types come from."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(map(_type_text, arguments))
    if origin is typing.Literal:
        return " or ".join(map(repr, arguments))
    kind = origin or hint
    return {Mapping: "dict", type(None): "None"}.get(kind) or str(getattr(kind, "__name__", kind))


def _fits(value: object, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, argument) for argument in arguments)
    if origin is typing.Literal:
        return value in arguments
    if hint in (int, float):
        return is_number(value) and (hint is float or isinstance(value, Integral))
    return hint is Any or not isinstance(origin or hint, type) or isinstance(value, origin or hint)


def _refusal(backend: Backend, problem: Problem) -> str | None:
    formulation = formulate(problem)
    return formulation.beyond(backend.capabilities) or backend.refusal(formulation.needed, formulation.limits)


def _can_serve(name: str, problem: Problem) -> bool:
    try:
        return _refusal(configured(name, {}), problem) is None
    except MultiAdError:
        return False
