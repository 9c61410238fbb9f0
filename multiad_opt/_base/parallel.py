"""Run short pieces of work on all cores, in order, with a progress bar on long runs."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from .errors import InputError
from .text import number_text

Result = TypeVar("Result")

THREADS_VARIABLE = "MULTIAD_OPT_THREADS"
_PROGRESS_DELAY_SECONDS = 2.0
_shared_bar: ContextVar[Any] = ContextVar("shared_bar", default=None)


def thread_limit() -> int | None:
    """The number of threads that the user allows with MULTIAD_OPT_THREADS.

    Returns
    -------
    int or None

    Raises
    ------
    InputError
        If that variable is not a whole number above 0.

    Examples
    --------
    >>> mo.backend.thread_limit() in (None, mo.backend.thread_count())
    True
    """
    given = os.environ.get(THREADS_VARIABLE)
    if given and (not given.isdecimal() or int(given) < 1):
        raise InputError(f"{THREADS_VARIABLE} must be a whole number, 1 or more, not {given!r}.")
    return int(given) if given else None


def thread_count() -> int:
    """The number of threads to use: the user's limit, or else all cores that this process may use.

    Returns
    -------
    int

    Examples
    --------
    >>> mo.backend.thread_count() >= 1
    True
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return thread_limit() or min(cores or 1, _cores_of_the_container())


@cache
def _cores_of_the_container() -> int:
    """A quota of CPU time leaves all the host's cores in sight."""
    import joblib

    return int(joblib.cpu_count())


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    before = os.environ.get(THREADS_VARIABLE, "")
    os.environ[THREADS_VARIABLE] = str(count)
    try:
        yield
    finally:
        os.environ[THREADS_VARIABLE] = before


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="multiad-opt")


def thread_map(function: Callable[..., Result], calls: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """Run calls on all cores. Few are queued at a time, so Ctrl-C waits only for those.

    Parameters
    ----------
    function : function
    calls : iterable of tuple
        The arguments of each call.

    Returns
    -------
    iterator
        The results, in order.

    Examples
    --------
    >>> list(mo.backend.thread_map(pow, [(2, 3), (3, 2)]))
    [8, 9]
    """
    calls = list(calls)
    threads = thread_count()
    if threads == 1 or len(calls) <= 1:
        yield from (function(*call) for call in calls)
        return
    pending: deque[Future[Result]] = deque()
    try:
        for call in calls:
            pending.append(_pool(threads, os.getpid()).submit(function, *call))
            if len(pending) > 4 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def progress(items: Iterable[Result], total: int, label: str) -> Iterable[Result]:
    """Show a bar on stderr once the run has taken a while, in a terminal or a notebook."""
    if not _is_watched():
        return items
    if _shared_bar.get() is not None:
        return _keeping_time(items, _shared_bar.get())
    from tqdm import tqdm

    bar: Iterable[Result] = tqdm(items, label, total, leave=False, delay=_PROGRESS_DELAY_SECONDS)
    return bar


def _keeping_time(items: Iterable[Result], bar: Any) -> Iterator[Result]:
    for item in items:
        bar.update(0)
        yield item


@contextmanager
def one_status_line() -> Iterator[None]:
    """Within this, every `StatusLine` writes to the same line, and no other bar is shown."""
    if _shared_bar.get() is not None or not _is_watched():
        yield
        return
    with _new_line("") as bar:
        token = _shared_bar.set(bar)
        try:
            yield
        finally:
            _shared_bar.reset(token)


def _new_line(label: str) -> Any:
    from tqdm import tqdm

    return tqdm(desc=label, bar_format="{desc} [{elapsed}]", leave=False, delay=_PROGRESS_DELAY_SECONDS, miniters=0)


class StatusLine:
    """One line on stderr that says how a long run is going. It shows where `progress` would."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._bar = _shared_bar.get()
        self._owns_bar = self._bar is None and _is_watched()
        if self._owns_bar:
            self._bar = _new_line(label)

    def show(self, **figures: float | None) -> None:
        """Figures that are not known are left out."""
        if self._bar is not None:
            known = {name: value for name, value in figures.items() if value is not None and math.isfinite(value)}
            texts = [f"{name} {_figure_text(name, value)}" for name, value in known.items()]
            self._bar.set_description_str(f"{self._label}: {', '.join(texts) or 'no plan yet'}", refresh=False)
            self._bar.update(0)

    def close(self) -> None:
        if self._owns_bar:
            self._bar.close()


def _figure_text(name: str, value: float) -> str:
    if name == "gap":
        return f"{value:.2%}"
    return f"{value:,}" if isinstance(value, int) else number_text(value)


def _is_watched() -> bool:
    if "ipykernel" in sys.modules:
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # the user has replaced it, or closed it
        return False
