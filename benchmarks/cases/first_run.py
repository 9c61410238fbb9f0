"""A small script as a process: with an empty cache of compiled kernels, and then with the cache that it left."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import jobs
from suite import Column, Figures, Suite, Trial

SCRIPT = """
import networkx as nx
import multiad_opt as mo

cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.les_miserables_graph()), 0.05)
ads = [mo.Advertiser("shoes", cascade), mo.Advertiser("games", cascade)]
mo.solve(mo.Problem(ads, max_seeds=6, constraints=[{rule}]), rng={rng})
"""


def first_and_later(rule: str, trial: Trial) -> Figures:
    command = [sys.executable, "-c", SCRIPT.format(rule=rule, rng=trial.rng)]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        run = partial(subprocess.run, command, cwd=folder, env=environment, check=True)
        first, _ = jobs.timed(run, repeats=1)
        later, _ = jobs.timed(run, repeats=1)
    return {"first": first, "later": later}


CASES = {"Plain": partial(first_and_later, ""), "Max-min": partial(first_and_later, "mo.variants.max_min_fairness()")}
COLUMNS = [Column("First run", "first", ".1f"), Column("A later run", "later", ".1f")]
SUITES = {"first-run": Suite("Problem", CASES, COLUMNS, runs=3)}
