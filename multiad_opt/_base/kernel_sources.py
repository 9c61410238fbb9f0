"""A digest of all that goes into a kernel. numba's cache watches only the kernel's own file."""

import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = ("numba", "numpy", "llvmlite", "math", "builtins")


def source_digest(function: FunctionType) -> str:
    """Of the files of the functions that it calls, the constants that they read, and the fields of their records."""
    digest = hashlib.sha256()
    for part in _parts(function, seen=set()):
        digest.update(part)
    return digest.hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | str | bytes | np.generic | np.dtype):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif id(value) not in seen:
        seen.add(id(value))
        for inner in _made_of(value):
            yield from _parts(inner, seen)


def _made_of(value: Any) -> Iterator[Any]:
    if isinstance(value, type):
        if fields := getattr(value, "_fields", None):
            yield fields
            yield from inspect.get_annotations(value).values()
        return
    function = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)  # a kernel, or an intrinsic
    if not isinstance(function, FunctionType) or _is_a_librarys(function.__module__):
        return
    file = Path(function.__code__.co_filename)
    if file.is_file():
        yield file.read_bytes()
    yield from inspect.get_annotations(function).values()
    yield from _named_in(function.__globals__, _names(function.__code__))


def _named_in(namespace: dict[str, Any], names: list[str], modules: tuple[ModuleType, ...] = ()) -> Iterator[Any]:
    """The values of these names, also as attributes of a module. `modules` are those that we are inside."""
    for name in names:
        value = namespace.get(name)
        if not isinstance(value, ModuleType):
            yield value
        elif value not in modules and not _is_a_librarys(value.__name__):
            yield from _named_in(vars(value), names, (*modules, value))


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that it names, also in its inner functions."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names(constant)
    return names


def _is_a_librarys(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
