"""Run short pieces of work on all cores, in order, with a progress bar on long runs."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from .errors import InputError

Result = TypeVar("Result")

THREADS_VARIABLE = "MULTIAD_OPT_THREADS"
_PROGRESS_DELAY_SECONDS = 2.0


def thread_limit() -> int | None:
    """The number of threads that the user allows, if they have said."""
    given = os.environ.get(THREADS_VARIABLE)
    if given and (not given.isdecimal() or int(given) < 1):
        raise InputError(f"{THREADS_VARIABLE} must be a whole number, 1 or more, not {given!r}.")
    return int(given) if given else None


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return thread_limit() or cores or 1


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
    """`function(*call)` for each call, in order. Few calls are queued, so Ctrl-C waits only for those."""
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
    if not (sys.stderr and sys.stderr.isatty()) and "ipykernel" not in sys.modules:
        return items
    from tqdm import tqdm

    bar: Iterable[Result] = tqdm(items, label, total, leave=False, delay=_PROGRESS_DELAY_SECONDS)
    return bar
