"""`worst_case` for one advertiser over draws of node strengths, beside Saturate Greedy (Krause et al.)."""

import statistics
import tracemalloc
from functools import partial
from typing import NamedTuple

import numpy as np

import greedies
import jobs
import multiad_opt as mo
from networks import network
from suite import Column, Figures, Suite, Trial

V = mo.variants
CASCADES = 30_000


class Job(NamedTuple):
    scenarios: list[mo.IndependentCascade]
    seed_count: int
    tail: int = 1

    @classmethod
    def on(cls, net: mo.Network, count: int = 10, strength: float = 0.45, seed_count: int = 50) -> "Job":
        return cls([mo.IndependentCascade.node_product(net, strength, rng) for rng in range(count)], seed_count)

    @property
    def plain(self) -> mo.Problem:
        return jobs.problem(self.scenarios[:1], self.seed_count)

    @property
    def problem(self) -> mo.Problem:
        return self.plain.replace(constraints=[V.worst_case(self.scenarios, self.tail)])

    def saturate(self, sample: mo.Sample) -> dict[str, list]:
        """The greedy sees each scenario as an advertiser, and gives them all the same nodes."""
        gains = greedies.Gains(jobs.problem(self.scenarios, None), sample)
        positions = greedies.saturate(gains, self.seed_count, self.tail)[1]
        return {self.plain.names[0]: [self.plain.nodes[position] for position in positions]}

    def true_value(self, seeds: dict[str, list]) -> float:
        table = mo.evaluate(self.plain, seeds, "simulation", size=CASCADES, rng=99, scenarios=self.scenarios).scenarios
        return statistics.fmean(sorted(row["revenue"] for row in table)[: self.tail])


def against_saturate(tail: int, trial: Trial) -> Figures:
    job = Job.on(network(trial.data, "NetHEPT"))._replace(tail=tail)
    sample = mo.sample(job.problem, 50_000, rng=0)
    greedy = job.saturate(sample)
    on_the_sample = mo.evaluate(job.problem, greedy, sample=sample).objective.value
    seconds, plan = jobs.timed(mo.solve, job.problem, rng=trial.rng, repeats=1)
    default = {"true greedy": job.true_value(greedy), "true": job.true_value(plan.seeds), "call seconds": seconds}
    return jobs.on_a_given_sample(job.problem, sample, on_the_sample, trial) | default


def cost(job: Job, **settings: int) -> tuple[float, float]:
    """The seconds and the peak bytes of a whole call."""
    tracemalloc.start()
    seconds, _ = jobs.timed(mo.solve, job.problem, rng=0, repeats=1, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def tenfold(settings: dict[str, int], trial: Trial) -> Figures:
    net = network(trial.data, "NetHEPT")
    few, many = (np.array(cost(Job.on(net, count), **settings)) for count in (5, 50))
    time_ratio, memory_ratio = many / few
    return {"time": time_ratio, "memory": memory_ratio}


SUITES = {
    "worst-case": Suite(
        "`tail`",
        {str(tail): partial(against_saturate, tail) for tail in (1, 3)},
        [
            Column("Saturate", "greedy", ".1f"),
            Column("`auto`", "objective", ".1f", min),
            Column("Gap", "gap", ".1%", max),
            Column("Seconds", "seconds", ".1f"),
            Column("Saturate, true", "true greedy", ".1f"),
            Column("The default call, true", "true", ".1f", min),
            Column("Its seconds", "call seconds", ".1f"),
        ],
        runs=2,
    ),
    "more-scenarios": Suite(
        "From 5 scenarios to 50",
        {"`size=50_000`": partial(tenfold, {"size": 50_000}), "The default call": partial(tenfold, {})},
        [Column("Time, ×", "time", ".1f"), Column("Memory, ×", "memory", ".1f")],
    ),
}
