"""The samplers of one problem's advertisers."""

from typing import Any

from .._problem import Problem
from .cluster import check_client
from .rr_sets import Sampler

_KEPT_BYTES = 1e9


class Samplers:
    """Builds each advertiser's sampler on demand, and keeps as many as a gigabyte holds."""

    def __init__(self, problem: Problem, client: Any = None) -> None:
        if client is not None:
            check_client(client)
        self.client = client
        self._spreads = problem._spreads
        self._kept: dict[str, Sampler] = {}
        self._kept_bytes = 0

    def __getitem__(self, advertiser: int) -> Sampler:
        spread = self._spreads[advertiser]
        if spread.digest in self._kept:
            return self._kept[spread.digest]
        sampler = Sampler(spread, self.client)
        size = sampler.table.slots.nbytes + sampler.table.nodes.nbytes
        if self._kept_bytes + size <= _KEPT_BYTES:
            self._kept[spread.digest] = sampler
            self._kept_bytes += size
        return sampler
