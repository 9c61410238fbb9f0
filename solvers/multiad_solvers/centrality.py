"""The paper's two baselines (section 5.2): advertisers take turns at the most central nodes."""

from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from multiad_opt import Network, Status
from multiad_opt.backend import Backend, Capability, Floats, Ints, Solution, Task

from .structure import ANY_OBJECTIVE

_MOST_ITERATIONS = 2000
_BACKGROUND = 1e-7


class _RoundRobin(Backend):
    capabilities: ClassVar[Capability] = Capability.PACKING | ANY_OBJECTIVE

    def ranking(self, network: Network, task: Task) -> Ints:
        raise NotImplementedError

    def solve(self, task: Task) -> Solution:
        networks = list(map(task.network, range(task.limits.shape[0])))
        rankings = {network: self.ranking(network, task) for network in dict.fromkeys(networks)}
        turns = deque((advertiser, iter(rankings[network])) for advertiser, network in enumerate(networks))
        packer = task.packer()
        while turns:
            advertiser, nodes = turns.popleft()
            if packer.has_room(advertiser):
                node = next((node for node in nodes if packer.fits(advertiser, node)), None)
                if node is not None:
                    packer.add(advertiser, node)
                    turns.append((advertiser, nodes))
        return Solution(packer.seeds, status=Status.FEASIBLE if task.time_left() else Status.TIME_LIMIT)


@dataclass(frozen=True)
class MaxDegree(_RoundRobin):
    """Round-robin by out-degree, without regard to probabilities or budgets."""

    def ranking(self, network: Network, task: Task) -> Ints:
        return np.argsort(-_out_degree(network), kind="stable")


@dataclass(frozen=True)
class EigenCentrality(_RoundRobin):
    """Round-robin by the adjacency matrix's leading eigenvector, without regard to probabilities or budgets."""

    def ranking(self, network: Network, task: Task) -> Ints:
        mantissa, exponent = np.frexp(_leading_eigenvector(network, task))
        return np.lexsort((-_out_degree(network), -np.ldexp(mantissa.round(10), exponent)))


def _out_degree(network: Network) -> Ints:
    return np.bincount(network.arcs[0], minlength=len(network.nodes))


def _leading_eigenvector(network: Network, task: Task) -> Floats:
    """A node is central if it points at central nodes.

    Power iteration, since ARPACK does not converge on acyclic graphs. Adding the identity stops bipartite
    graphs from oscillating, and a faint link between all nodes ranks those outside the dominant component.
    """
    count = len(network.nodes)
    adjacency = csr_array((np.ones(len(network.arcs[0])), network.arcs), (count, count))
    vector = np.ones(count) / max(count, 1)
    for _ in range(_MOST_ITERATIONS if count else 0):
        previous, vector = vector, adjacency @ vector + vector + _BACKGROUND / count
        vector /= vector.sum()
        if np.abs(vector / previous - 1).max() < 1e-9 or task.time_left() == 0:
            break
    return vector
