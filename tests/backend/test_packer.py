"""What a packer says still fits."""

import numpy as np
import pytest

import multiad_opt as mo
from toys import cascade

NODES = 12


@pytest.mark.parametrize("seed", range(10))
def test_exactly_the_seeds_within_every_budget_fit(seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(0, 6, (2, NODES))
    budgets = rng.integers(4, 20, 2)
    rules = [mo.variants.seed_costs(own.tolist(), int(budget)) for own, budget in zip(costs, budgets, strict=True)]
    path = cascade([(node, node + 1) for node in range(NODES - 1)], 0.5)
    problem = mo.Problem([mo.Advertiser("A", path)], constraints=rules)
    packer = mo.backend.Task(problem, mo.sample(problem, 10, rng=0), rng).packer()
    while True:
        room = budgets - costs[:, packer.seeds[0]].sum(axis=1)
        fitting = [node for node in range(NODES) if node not in packer.seeds[0] and all(costs[:, node] <= room)]
        assert np.flatnonzero(packer.fits(0, slice(None))).tolist() == fitting
        if not fitting:
            break
        packer.add(0, int(rng.choice(fitting)))
