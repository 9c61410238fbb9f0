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
    """Compile a serial function with numba. It releases the GIL, so that `thread_map` can run it on all cores.

    numba's cache watches only the kernel's own file, so keep a kernel's helpers in that file. Use plain loops: a
    NumPy function or a slice assignment can add seconds to the first run.

    Parameters
    ----------
    function : function

    Returns
    -------
    function

    Examples
    --------
    >>> @mo.backend.kernel
    ... def twice(number):
    ...     return 2 * number
    """
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(function, **_OPTIONS))


def kernel_helper(function: Function) -> Function:
    """Compile a function that makes no arrays and that only kernels call. It compiles sooner than a kernel.

    Parameters
    ----------
    function : function

    Returns
    -------
    function

    Examples
    --------
    >>> @mo.backend.kernel_helper
    ... def half(number):
    ...     return number / 2
    """
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))
