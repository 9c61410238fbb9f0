"""Time `read_network` against `pandas.read_csv` on a random edge list of integers.

python benchmarks/reading.py --edges 30000000
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import multiad_opt as mo

EDGES_PER_NODE = 15
BLOCK = 1_000_000


def write_edges(path: Path, edges: int, delimiter: str, by_source: bool) -> None:
    rng = np.random.default_rng(0)
    pairs = rng.integers(max(edges // EDGES_PER_NODE, 2), size=(edges, 2))
    if by_source:
        pairs[:, 0].sort()
    with path.open("w") as file:
        for start in range(0, edges, BLOCK):
            block = pairs[start : start + BLOCK]
            file.write(f"%d{delimiter}%d\n" * len(block) % tuple(block.ravel().tolist()))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=3_000_000)
    parser.add_argument("--delimiter", default="\t")
    parser.add_argument("--shuffled", action="store_true", help="published files are sorted by source")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder) / "edges.txt"
        write_edges(path, 1000, arguments.delimiter, by_source=True)
        mo.read_network(path)  # compiles the kernels
        write_edges(path, arguments.edges, arguments.delimiter, by_source=not arguments.shuffled)
        runs = [
            (
                seconds(lambda: pd.read_csv(path, sep=arguments.delimiter, header=None)),
                seconds(lambda: mo.read_network(path, directed=True)),
            )
            for _ in range(arguments.repeats)
        ]
    theirs, ours = np.min(runs, axis=0)
    print(f"{arguments.edges:,} edges: pandas {theirs:.2f} s, ours {ours:.2f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
