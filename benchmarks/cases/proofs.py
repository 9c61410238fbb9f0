"""`ilp` on real networks, in the 45 settings of Güney, Leitner, Ruthmair and Sinnl (2021)."""

import time
from functools import cache, partial

import jobs
import multiad_opt as mo
from networks import Folder, network
from suite import Column, Figures, Suite, Trial

SETS_PER_NODE = 250
SECONDS = 30
SEED_COUNTS = 2, 5, 10, 15, 25


@cache
def cascade(data: Folder, name: str, probability: float) -> mo.IndependentCascade:
    """Each repeat of an arc has its own coin."""
    net = network(data, name)
    return mo.IndependentCascade(net, 1 - (1 - probability) ** net.multiplicity)


def proofs(name: str, probability: float, trial: Trial) -> Figures:
    """The time includes sampling and the fresh scores."""
    diffusion = cascade(trial.data, name, probability)
    size = SETS_PER_NODE * len(diffusion.network.nodes)
    figures = {"proved": 0.0, "longest": 0.0}
    for seeds in SEED_COUNTS:
        started = time.perf_counter()
        plan = mo.solve(jobs.problem([diffusion], seeds), "ilp", size=size, rng=trial.rng, time_limit=SECONDS)
        seconds = time.perf_counter() - started
        figures["proved"] += plan.status == "optimal"
        figures["longest"] = max(figures["longest"], seconds)
        figures |= {f"{seeds} seconds": seconds, f"{seeds} gap": plan.gap}
    figures["gap"] = max(figures[f"{seeds} gap"] for seeds in SEED_COUNTS)
    return figures


CASES = {
    f"{name}, {probability}": partial(proofs, name, probability)
    for name in ("CollegeMsg", "NetHEPT", "Gnutella")
    for probability in (0.01, 0.05, 0.1)
}
COLUMNS = [Column(f"{seeds} seeds", f"{seeds} seconds", ".1f") for seeds in SEED_COUNTS]
COLUMNS += [Column("Proved", "proved", ".0f", min), Column("Widest gap", "gap", ".2%", max)]
SUITES = {"proofs": Suite("Network, p", CASES, COLUMNS)}
