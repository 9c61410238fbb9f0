"""Refuse work that would not fit in memory, before the machine swaps."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .errors import TooLarge

_SHARE_OF_FREE_MEMORY = 0.6  # solving needs room beside the sample
_GROUPS_OF_THIS_PROCESS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_LIMIT_AND_USAGE_FILES = (("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes"))
"""In versions 2 and 1 of Linux's control groups."""


def usable_bytes() -> float:
    import psutil

    free = min(psutil.virtual_memory().available, *_room_in_control_groups(), math.inf)
    return float(_SHARE_OF_FREE_MEMORY * free)


def _room_in_control_groups() -> Iterator[int]:
    """A container, or a cluster's job, has a limit that all its processes share."""
    for folder in _control_groups():
        for limit_file, usage_file in _LIMIT_AND_USAGE_FILES:
            with suppress(OSError, ValueError):  # no such file, or no limit
                limit = int((folder / limit_file).read_text())
                used = int((folder / usage_file).read_text())
                yield max(limit - used + _file_cache_bytes(folder), 0)


def _control_groups() -> set[Path]:
    """The folders of this process's groups, and of those above them."""
    folders = set()
    with suppress(OSError, ValueError):
        for line in _GROUPS_OF_THIS_PROCESS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                group = Path(name.lstrip("/"))
                folders |= {_CONTROL_GROUPS / controllers / each for each in (group, *group.parents)}
    return folders


def _file_cache_bytes(folder: Path) -> int:
    """They count as used, but are given up on demand."""
    figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    return sum(int(figures.get(f"total_{name}", figures.get(name, 0))) for name in ("active_file", "inactive_file"))


def size_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"


def require(needed: float, what: str, advice: str, limit: float | None = None) -> None:
    """Raise unless `needed` bytes fit within `limit`, or within the machine if there is none."""
    allowed = usable_bytes() if limit is None else limit
    if needed > allowed:
        source = "can be spared on this machine" if limit is None else "is the memory limit"
        raise TooLarge(f"{what} would take about {size_text(needed)}, and {size_text(allowed)} {source}. {advice}")
