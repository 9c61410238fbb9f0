"""How kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from . import clock
from .kernel_sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


_OPTIONS = {"nogil": True, "error_model": "numpy"}
_KERNEL_SHORTCUTS = {"no_cfunc_wrapper": True}
_HELPER_SHORTCUTS = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
"""These only save time. They are not public in numba, so we pass just those that it still has."""


class _FirstCompile(event.Listener):  # type: ignore[misc]
    """numba sends its event only when its cache has no copy."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        module = getattr(function, "__module__", None) or ""  # we hear every compilation in the process
        if not self.has_spoken and module.startswith("multiad_") and sys.stderr:
            self.has_spoken = True
            with suppress(AttributeError, ValueError):  # the user has replaced it, or closed it
                sys.stderr.write("multiad-opt is compiling its inner loops. This takes some seconds, once.\n")
                sys.stderr.flush()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())


def kernel(function: Function) -> Function:
    """Compile a serial function with numba. It releases the GIL, so that `thread_map` can run it on all cores.

    It is compiled again when its own file changes, or a helper or a constant from another one. Use plain loops: a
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
    options = _OPTIONS | _known(_KERNEL_SHORTCUTS)
    try:
        compiled = numba.njit(function, cache=True, **options)
        _cache_index(compiled)._source_stamp  # noqa: B018, SLF001
    except (RuntimeError, AttributeError):  # no cache folder is writable, or we could not keep the cache fresh
        compiled = numba.njit(function, **options)
    return cast(Function, _with_mixin(compiled, _Kernel))


class _Kernel:
    """Mixed into numba's dispatcher."""

    py_func: Any

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return _plain(self).__call__(*arguments, **keywords)
        except SystemError as error:  # numba hides a Ctrl-C that comes while it hands back a tuple
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__ or cause.__context__
            if cause is None or isinstance(cause, Exception):
                raise
            raise cause from None

    def compile(self, signature: Any) -> Any:
        """Or load it. By now every name that it uses is defined."""
        with clock.stopped():
            with suppress(AttributeError):  # it has no cache
                _cache_index(self)._source_stamp = source_digest(self.py_func)  # noqa: SLF001
            return _plain(self).compile(signature)


def _plain(dispatcher: Any) -> Any:
    """With numba's own methods."""
    return super(type(dispatcher), dispatcher)


def _cache_index(dispatcher: Any) -> Any:
    return dispatcher._cache._cache_file  # noqa: SLF001


def _known(shortcuts: dict[str, bool]) -> dict[str, bool]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in shortcuts.items() if hasattr(CPUTargetOptions, name)}


def _with_mixin(compiled: Any, mixin: type) -> Any:
    if hasattr(compiled, "py_func"):  # under NUMBA_DISABLE_JIT it is the function itself
        base: type = type(compiled)
        compiled.__class__ = _subclass(base, mixin)
    return compiled


@cache
def _subclass(dispatcher_class: type, mixin: type) -> type:
    """With one base, so that an object's class can be changed to it."""
    members = {name: member for name, member in vars(mixin).items() if callable(member)}
    return type(mixin.__name__, (dispatcher_class,), members)


def kernel_helper(function: Function) -> Function:
    """Compile a function that makes no arrays and that kernels call. It compiles sooner than a kernel.

    Called from Python, it runs as plain Python.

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
    >>> half(3)
    1.5
    """
    return _helper(function)


def inlined_kernel_helper(function: Function) -> Function:
    """A `kernel_helper` whose code goes into its caller. Use it in a hot loop, where passing records would be slow.

    Parameters
    ----------
    function : function

    Returns
    -------
    function

    Examples
    --------
    >>> @mo.backend.inlined_kernel_helper
    ... def half(number):
    ...     return number / 2
    """
    return _helper(function, forceinline=True)


def _helper(function: Function, **options: bool) -> Function:
    compiled = numba.njit(function, **_OPTIONS, **_known(_HELPER_SHORTCUTS | options))
    return cast(Function, _with_mixin(compiled, _Helper))


class _Helper:
    """Mixed into numba's dispatcher. Its compiled code has no entry for Python, and a call would end the process."""

    py_func: Any

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba would compile it again for each constant that it is called with."""
        return _plain(self).get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)
