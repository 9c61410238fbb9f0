"""How kernels are compiled."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _FirstCompile(event.Listener):  # type: ignore[misc]
    """numba sends its event only when its cache has no copy."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        if not self.has_spoken and started.data["dispatcher"].py_func.__module__.startswith("multiad_") and sys.stderr:
            self.has_spoken = True
            print(
                "multiad-opt is compiling its inner loops. This takes some seconds, once.", file=sys.stderr, flush=True
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, so that a thread pool can run it.

    numba's cache watches only the kernel's own file: keep a kernel's helpers in that file. Pass its arrays in,
    and use plain loops: each NumPy function or slice assignment adds up to seconds to the first run.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(function, **_OPTIONS))


def kernel_helper(function: Function) -> Function:
    """For a function that makes no arrays and that only kernels call. It compiles sooner, and counts no references."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))
