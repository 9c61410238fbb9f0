"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, so that a thread pool can run it.

    numba's cache watches only the kernel's own file: keep a kernel's helpers in that file.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(function, **_OPTIONS))


def kernel_helper(function: Function) -> Function:
    """For a function that makes no arrays and that only kernels call. It compiles sooner, and counts no references."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))
