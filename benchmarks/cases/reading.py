"""Time `read_network` against `pandas.read_csv` on a random edge list of integers."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jobs
import multiad_opt as mo
from suite import Column, Figures, Suite, Trial

EDGES = 30_000_000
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


def beside_pandas(by_source: bool, _: Trial) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        write_edges(path, EDGES, "\t", by_source)
        theirs = jobs.timed(pd.read_csv, path, sep="\t", header=None)[0]
        ours = jobs.timed(mo.read_network, path, directed=True)[0]
    return {"ratio": ours / theirs}


CASES = {"Sorted by source": partial(beside_pandas, True), "Shuffled": partial(beside_pandas, False)}
SUITES = {"reading": Suite("Edges", CASES, [Column("Time, × `pandas.read_csv`", "ratio", ".1f")])}
