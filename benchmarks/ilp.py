"""The exact ILP on Les Misérables (3 advertisers, 9 seeds, 10,000 sets), beside the merged model alone."""

import argparse

import networkx as nx
import numpy as np

import jobs
import multiad_opt as mo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=60.0, help="seconds for the merged model")
    cap = parser.parse_args().cap
    net, cascade = mo.Network.from_networkx(nx.les_miserables_graph()), mo.IndependentCascade
    settings = {
        "own strengths": [cascade.node_product(net, 0.4, j) for j in range(3)],
        "weighted cascade": [cascade.weighted_cascade(net)] * 3,
        "p = 0.05, 0.1, 0.15": [cascade(net, p) for p in (0.05, 0.1, 0.15)],
    }
    rows = []
    for name, diffusions in settings.items():
        problem = jobs.problem(diffusions, 9)
        sample = mo.sample(problem, 10_000, rng=0)
        ours, plan = jobs.timed(mo.solve, problem, "ilp", sample=sample, holdout=False)
        program = mo.backend.Task(problem, sample, np.random.default_rng(0)).program(np.arange(3 * len(net.nodes)))
        theirs, outcome = jobs.timed(mo.backend.solve_program, program, cap, repeats=1)
        assert plan.status == "optimal" and program.value(outcome.x) - 1e-6 <= plan.objective <= outcome.bound + 1e-6
        rows.append(
            {"job": name, "ours": ours, "merged model": theirs, "its status": outcome.status, "ratio": theirs / ours}
        )
    jobs.report("Seconds to the proved optimum", rows)


if __name__ == "__main__":
    main()
