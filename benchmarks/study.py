"""A study of 100 exact toys of 8 nodes with eight back ends, beside a loop over `compare`."""

import networkx as nx

import jobs
import multiad_opt as mo


def toy(number: int) -> mo.Problem:
    net = mo.Network.from_networkx(nx.gnm_random_graph(8, 10, seed=number, directed=True))
    return jobs.problem([mo.IndependentCascade(net, p) for p in (0.3, 0.5, 0.7)], 4)


def main() -> None:
    solvers = [name for name in mo.backends() if name != "search"]  # it would take as long as all others together
    mo.compare(toy(100), solvers, size="exact")  # compiles
    loop, _ = jobs.timed(lambda: [mo.compare(toy(n), solvers, size="exact", rng=0) for n in range(100)], repeats=1)
    seconds, study = jobs.timed(mo.study, map(toy, range(100)), solvers, size="exact", rng=0, repeats=1)
    print(study)
    jobs.report("Seconds", [{"loop over compare": loop, "study": seconds, "ratio": loop / seconds}])


if __name__ == "__main__":
    main()
