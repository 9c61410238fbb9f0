"""Samples that stay on Dask workers."""

import logging
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import multiad_opt as mo
from multiad_opt._problem.problem import market_of
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import rr_sets_for
from toys import karate, quick

distributed = pytest.importorskip("distributed")


def results(problem, sample, client=None):
    plan = mo.solve(problem, "greedy", sample=sample, rng=3)
    bound = mo.upper_bound(problem, sample, "first-order", gap=0.01)
    return (
        plan.seeds,
        plan.sample_revenue,
        plan.revenue,
        bound.value,
        mo.evaluate(problem, plan, rng=1, client=client),
    )


def searched(problem, sample):
    fair = problem.replace(constraints=[mo.variants.minimum_group_reach(range(1500, 3000), 6)])
    return mo.solve(fair, "search", sample=sample, rng=3, effort=0.05, holdout=False).seeds


@pytest.mark.sweep
def test_a_cluster_gives_what_one_process_gives_even_if_a_worker_dies(monkeypatch):
    network = mo.Network.from_networkx(nx.barabasi_albert_graph(3000, 3, seed=0))
    cascades = [mo.IndependentCascade.node_product(network, 0.6, rng=j) for j in range(2)]
    problem = mo.Problem([mo.Advertiser(name, each) for name, each in zip("AB", cascades, strict=True)], max_seeds=10)
    expected = results(problem, mo.sample(problem, 300_000, rng=3))
    expected_seeds = searched(problem, mo.sample(problem, 30_000, rng=3))
    monkeypatch.delattr(RRSets, "each_shard")  # the only way for the driver to hold the sets
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        sample = mo.sample(problem, 300_000, rng=3, client=client)
        assert results(problem, sample, client) == expected
        assert searched(problem, mo.sample(problem, 30_000, rng=3, client=client)) == expected_seeds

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


def test_the_default_call_keeps_its_samples_on_a_cluster():
    problem = karate(max_seeds=3)
    options = {"processes": False, "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with distributed.Client(n_workers=1, **options) as client:
        held = []
        plan = mo.solve(problem, rng=0, client=client, callback=lambda _: held.append(len(client.who_has())))
        with pytest.raises(mo.InputError, match="stays where it is"):
            mo.solve(problem, sample=mo.sample(problem, 10), client=client)
    assert max(held) > 0 and plan.seeds == mo.solve(problem, rng=0).seeds


def test_a_lost_cluster_gets_our_own_message():
    problem = karate()
    options = {"processes": False, "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with distributed.Client(n_workers=1, **options) as client:
        sample, cancelled = (mo.sample(problem, 500, rng=0, client=client) for _ in range(2))
        copy = pickle.loads(pickle.dumps(sample))
        client.cancel([shard for sets in rr_sets_for(market_of(problem), cancelled) for shard in sets.shards])
        with pytest.raises(mo.InputError, match="RR sets are gone"):
            mo.solve(problem, "greedy", sample=cancelled)
    assert "closed Dask cluster" in repr(sample)
    for use in lambda: mo.solve(problem, sample=sample), lambda: mo.sample(problem, 9, client=client):
        with pytest.raises(mo.InputError, match="client is closed"):
            use()
    assert quick(problem, "greedy", copy).seeds == quick(problem, "greedy", mo.sample(problem, 500, rng=0)).seeds


def test_an_executor_is_not_a_client():
    with ThreadPoolExecutor() as pool, pytest.raises(mo.InputError, match=r"Dask.*not ThreadPoolExecutor"):
        mo.sample(karate(), 100, client=pool)
