"""Samples that stay on Dask workers."""

import logging
import os

import networkx as nx
import pytest

import multiad_opt as mo
from multiad_opt._sampling.rr_sets import RRSets

distributed = pytest.importorskip("distributed")


def results(problem, sample, client=None):
    plan = mo.solve(problem, "greedy", sample=sample, rng=3)
    bound = mo.upper_bound(problem, sample, "first-order", gap=0.01)
    return plan.seeds, plan.sample_revenue, plan.revenue, bound.value, mo.evaluate(problem, plan, rng=1, client=client)


def test_a_cluster_gives_what_one_process_gives_even_if_a_worker_dies(monkeypatch):
    network = mo.Network.from_networkx(nx.barabasi_albert_graph(3000, 3, seed=0))
    cascades = [mo.IndependentCascade.node_product(network, 0.6, rng=j) for j in range(2)]
    problem = mo.Problem([mo.Advertiser(name, each) for name, each in zip("AB", cascades, strict=True)], max_seeds=10)
    expected = results(problem, mo.sample(problem, 300_000, rng=3))
    monkeypatch.delattr(RRSets, "each_shard")  # the only way for the driver to hold the sets
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        sample = mo.sample(problem, 300_000, rng=3, client=client)
        assert results(problem, sample, client) == expected

        project, killed = RRSets.project, []

        def kill_a_worker_then_project(sets, nodes):
            if not killed:
                distributed.wait(sets.shards)
                holder = next(iter(client.who_has(sets.shards).values()))[0]
                killed.append(client.run(os.getpid, workers=[holder])[holder])
                os.kill(killed[0], 9)
            return project(sets, nodes)

        monkeypatch.setattr(RRSets, "project", kill_a_worker_then_project)
        assert results(problem, mo.sample(problem, 300_000, rng=3, client=client), client) == expected
        assert killed
