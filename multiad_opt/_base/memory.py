"""Refuse work that would not fit in memory, before the machine swaps."""

from contextlib import suppress
from pathlib import Path

from .errors import InputError

_SHARE_OF_FREE_MEMORY = 0.6  # solving needs room beside the sample


def usable_bytes() -> float:
    import psutil

    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, where there is one
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, limit - psutil.Process().memory_info().rss)
    return float(_SHARE_OF_FREE_MEMORY * free)


def size_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"


def require(needed: float, what: str, advice: str, limit: float | None = None) -> None:
    """Raise unless `needed` bytes fit within `limit`, or within the machine if there is none."""
    allowed = usable_bytes() if limit is None else limit
    if needed > allowed:
        source = "can be spared on this machine" if limit is None else "is the memory limit"
        raise InputError(f"{what} would take about {size_text(needed)}, and {size_text(allowed)} {source}. {advice}")
