"""What a benchmark is: cases that give figures, and the columns in which a table sums them up."""

from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

Figures = dict[str, float]


class Trial(NamedTuple):
    """One run of a case."""

    data: Path | None
    """The folder with the published networks. None stands for generated ones."""
    rng: int
    time_limit: float | None
    peers: Mapping[str, Path]
    """The binaries of other people's programs, by name."""


Case = Callable[[Trial], Figures]
"""It leaves out a figure that it cannot measure, as when a peer is missing."""


class Column(NamedTuple):
    heading: str
    figure: str
    spec: str = ",.2f"
    summary: Callable[[list[float]], float] = fmean
    """Over the values of `rng`."""
    time_limit: float | None = None
    is_share: bool = False
    """Whether it is divided by the figure's mean without a time limit."""


class Suite(NamedTuple):
    """One table of docs/benchmarks.md, with a row for each case."""

    heading: str
    cases: Mapping[str, Case]
    columns: list[Column]
    runs: int = 1
    is_isolated: bool = False
    """Whether each run needs a process of its own, as for a peak of memory."""
