"""Run trials in this process, on whichever multiad-opt it imports. The runner starts it, and reads its JSON."""

import json
import sys
import warnings
from importlib import import_module
from pathlib import Path

import networkx as nx

import jobs
import multiad_opt as mo
from registry import SUITES
from suite import Trial

SETTINGS_FILES = {
    "loop": "multiad_opt._run.loop.settings",
    "bound": "multiad_opt._bounds.settings",
    "search": "multiad_solvers.annealing.settings",
    "ilp": "multiad_solvers.exact.settings",
}


def change_setting(assignment: str) -> None:
    """As in "search.chains=1". The value is Python, with the names of that settings file."""
    name, value = assignment.split("=", 1)
    file, field = name.split(".")
    module = import_module(SETTINGS_FILES[file])
    if not hasattr(module.SETTINGS, field):
        raise SystemExit(f"There is no setting {name}.")
    object.__setattr__(module.SETTINGS, field, eval(value, vars(module)))


def load_kernels() -> None:
    """So that the first case does not pay for it."""
    club = mo.IndependentCascade(mo.Network.from_networkx(nx.karate_club_graph()), 0.1)
    fair = jobs.problem([club] * 2, 2).replace(constraints=[mo.variants.group_fairness("club")])
    mo.solve(fair, rng=0, time_limit=0.5)
    ring = mo.IndependentCascade(mo.Network.from_networkx(nx.cycle_graph(600)), 0.5)
    for limit in 0, None:
        mo.solve(jobs.problem([ring] * 2, None), size=1000, rng=0, time_limit=limit)


def main() -> None:
    order = json.loads(sys.argv[1])
    warnings.simplefilter("ignore", mo.MultiAdWarning)
    for assignment in order["settings"]:
        change_setting(assignment)
    load_kernels()
    data = Path(order["data"]) if order["data"] else None
    peers = {name: Path(path) for name, path in order["peers"].items()}
    for case, time_limit, rng in order["trials"]:
        figures = SUITES[order["suite"]].cases[case](Trial(data, rng, time_limit, peers))
        print(json.dumps({name: float(value) for name, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
