"""The clock by which time limits are kept. It stands still while numba compiles a kernel or loads one."""

import math
import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Stopwatch:
    """It stands still while there is any reason to. Several threads can have one, and one thread several."""

    def __init__(self) -> None:
        self._guard = threading.RLock()
        self._reasons: list[Hashable] = []
        self._stopped_at = 0.0
        self._seconds_lost = 0.0

    def stop(self, reason: Hashable) -> None:
        with self._guard:
            if not self._reasons:
                self._stopped_at = time.monotonic()
            self._reasons.append(reason)

    def resume(self, reason: Hashable) -> None:
        with self._guard:
            if reason not in self._reasons:  # we may have been imported during a compilation
                return
            self._reasons.remove(reason)
            if not self._reasons:
                self._seconds_lost += time.monotonic() - self._stopped_at

    def seconds(self) -> float:
        with self._guard:
            return (self._stopped_at if self._reasons else time.monotonic()) - self._seconds_lost


class _AnyCompilation(event.Listener):  # type: ignore[misc]
    """Also the user's own. Unlike the event for numba's lock, this one ends even on Ctrl-C."""

    def on_start(self, started: Any) -> None:
        _stopwatch.stop(threading.get_ident())

    def on_end(self, ended: Any) -> None:
        _stopwatch.resume(threading.get_ident())


_stopwatch = _Stopwatch()
event.register("numba:compile", _AnyCompilation())


@contextmanager
def stopped() -> Iterator[None]:
    reason = object()
    try:
        _stopwatch.stop(reason)
        yield
    finally:
        _stopwatch.resume(reason)


def now() -> float:
    """Seconds since some moment. Tests put a clock of their own in its place."""
    return _stopwatch.seconds()


class Deadline:
    """A moment this many seconds from now, or never."""

    def __init__(self, seconds: float | None = None) -> None:
        self.is_set = seconds is not None and seconds < math.inf
        self._end = now() + seconds if seconds is not None and self.is_set else math.inf

    def left(self) -> float:
        return max(self._end - now(), 0.0)

    def share(self, share: float) -> "Deadline":
        """An earlier one, after this share of the time that is left."""
        return Deadline(share * self.left())


NEVER = Deadline()
