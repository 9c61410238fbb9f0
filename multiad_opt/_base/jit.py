"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL, so that a thread pool can run it.

    numba's cache watches only the kernel's own file: keep a kernel's helpers in that file.
    """
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, error_model="numpy"))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
