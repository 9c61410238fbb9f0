"""Which sets of a sample each reach term is counted on."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.types import Floats, Ints
from multiad_opt._sampling.live_worlds import LiveWorlds
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Part, Sample, contents_of, parts_for

from .formulation import Formulation

_WORLDS_FOR_A_RANKING = 512  # of the nodes by what they would add


@dataclass(frozen=True, eq=False)
class Layer:
    """One advertiser's sets under one diffusion, with the reach terms that are counted on them."""

    part: Part
    terms: Ints
    """Their numbers in the formulation."""
    counted_nodes: list[Ints | None]
    """For each term, the nodes among which it counts reach; None for all."""
    node_count: int

    @property
    def sets(self) -> RRSets:
        if not isinstance(self.part, RRSets):
            raise UnsupportedError("This needs RR sets, and the problem has worlds; use greedy or local-search.")
        return self.part

    @property
    def is_whole(self) -> bool:
        """Whether its only term is the reach among all nodes. The roots of the sets then do not matter."""
        return len(self.terms) == 1 and self.counted_nodes[0] is None

    @cached_property
    def groups(self) -> csr_array:
        """(nodes × its terms): 1 where the term counts the node."""
        everyone = np.arange(self.node_count)
        counted = [everyone if nodes is None else nodes for nodes in self.counted_nodes]
        return indicators(counted, self.node_count).T.tocsr()

    def added_worth(self, seeds: list[int], term_prices: Floats) -> Floats:
        """What each node would add to these seeds, at a price for each term of the formulation."""
        prices = term_prices[self.terms]
        if not prices.any():
            return np.zeros(self.node_count)
        if isinstance(self.part, LiveWorlds):
            values = self.part.spread.values * (self.groups @ prices)
            return self.part.first(_WORLDS_FOR_A_RANKING).added_reach(seeds, values)
        if not self.is_whole:
            return self.sets.added_reach(seeds, self.groups @ prices)
        worth: Floats = prices[0] * (self.sets.added_reach(seeds) if seeds else self.sets.solo_reach)
        return worth


Layers = list[list[Layer]]
"""For each advertiser, the layer of its own diffusion, and then one for each of its scenarios."""


def layers_of(formulation: Formulation, sample: Sample) -> Layers:
    """Raises if the sample does not serve the formulation. Terms on single sets or campaigns are in no layer."""
    market = formulation.market
    own_parts = parts_for(market, sample)
    terms_by_scenario: dict[tuple[int, str | None], list[int]] = defaultdict(list)
    for number, term in enumerate(formulation.terms):
        if term.single_set is None and number not in formulation.campaign_terms:
            digest = None if term.scenario is None else term.scenario.digest
            terms_by_scenario[term.advertiser, digest].append(number)
    layers: Layers = [[] for _ in own_parts]
    for (advertiser, digest), numbers in terms_by_scenario.items():
        part = own_parts[advertiser] if digest is None else contents_of(sample).rr_sets(digest)
        counted_nodes = [formulation.terms[number].group for number in numbers]
        layers[advertiser].append(Layer(part, np.array(numbers), counted_nodes, len(market.nodes)))
    return layers


def indicators(lists: list[Ints], column_count: int) -> csr_array:
    """A row for each list, with a 1 in each column that it names."""
    starts = np.cumsum([0, *map(len, lists)])
    return csr_array((np.ones(starts[-1]), np.concatenate(lists), starts), (len(lists), column_count))
