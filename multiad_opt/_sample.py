"""A sample: the RR sets or worlds on which plans are optimised."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np

from . import _memory
from ._checks import instance_of, one_of
from ._diffusion import GeneralThreshold
from ._errors import InputError, UnsupportedError
from ._parallel import progress
from ._problem import Problem
from ._rng import substream
from ._sampling.cluster import is_closed
from ._sampling.rows import Rows, concatenate, project
from ._sampling.rr_sets import RRSets
from ._sampling.samplers import Samplers
from ._sampling.threshold_worlds import ThresholdWorlds
from ._sampling.worlds import LiveWorlds, Worlds
from ._text import for_console
from ._types import Floats, Label

Part = RRSets | Worlds


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Immutable. It serves any problem whose advertisers spread as those that it was drawn for.

    Get one from `sample` or `load_sample`.
    """

    nodes: tuple[Label, ...]
    size: int | Literal["exact"]
    """RR sets per advertiser, or worlds if no advertiser has RR sets."""
    rng: int | None
    """Pass this as `rng`, with the same other arguments, to draw the same sample."""
    _digests: Mapping[str, str]
    _parts: Mapping[str, Part]
    converged: bool | None = None
    """Whether a grown sample reached the accuracy asked for; None if its size was given."""
    _client: Any = None
    _derived: dict[str, RRSets] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._parts.values())

    def rr_sets(self, advertiser: str) -> tuple[Any, Floats]:
        """A CSR matrix (sets × nodes) and weights: reach is the weight of the rows that hold a seed."""
        sets = self._rr_sets(self._digests[one_of(advertiser, "advertiser", self._digests)])
        rows = merged_rows(sets)
        matrix = rows.matrix(len(self.nodes))
        matrix.sort_indices()
        return matrix, rows.weights

    def save(self, path: str | PathLike[str]) -> None:
        """Write the sample as arrays, for `load_sample`."""
        from ._storage.samples import save_sample

        save_sample(self, path)

    def __repr__(self) -> str:
        size = "exact" if self.size == "exact" else f"size {self.size:,}"
        try:
            held = _memory.size_text(self.nbytes)
        except InputError:
            held = None
        if held is None or is_closed(self._client):
            held = "lost with its closed Dask cluster"
        return for_console(f"Sample({size}, for {list(self._digests)}, {held})")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None}

    def _rr_sets(self, digest: str) -> RRSets:
        part = self._parts[digest]
        if isinstance(part, RRSets):
            return part
        if not isinstance(part, LiveWorlds):
            raise UnsupportedError("The general threshold model has no RR sets; use greedy or local-search.")
        if digest not in self._derived:
            self._derived[digest] = part.rr_sets()
        return self._derived[digest]

    def _parts_for(self, problem: Problem) -> list[Part]:
        """What each advertiser's revenue is computed from."""
        if self.nodes is not problem.nodes and self.nodes != problem.nodes:
            raise InputError("The sample is from another network: its nodes, or their order, differ.")
        parts: list[Part] = []
        for advertiser, (name, spread) in enumerate(zip(problem.names, problem._spreads, strict=True)):
            if spread.digest not in self._parts:
                raise InputError(
                    f"The sample is from another network or diffusion: advertiser {name!r} differs in its arcs, "
                    f"probabilities, node values or clicks from each of {list(self._digests)}."
                )
            part = self._parts[spread.digest]
            if problem._needs_worlds(advertiser) and isinstance(part, RRSets):
                raise InputError("Per-campaign billing needs forward worlds; draw the sample for this problem.")
            parts.append(part if problem._needs_worlds(advertiser) else self._rr_sets(spread.digest))
        return parts

    def _rr_sets_for(self, problem: Problem) -> list[RRSets]:
        self._parts_for(problem)
        return [self._rr_sets(spread.digest) for spread in problem._spreads]


def check_sample(problem: Problem, sample: Sample) -> Sample:
    instance_of(sample, Sample, "sample")
    sample._parts_for(problem)
    return sample


def merged_rows(sets: RRSets) -> Rows:
    """All of the sets, singletons too, with equal ones merged."""
    nodes = np.flatnonzero(sets.alone).astype(np.int32)
    singletons = Rows(np.arange(len(nodes) + 1), nodes, sets.alone[nodes])
    return project(concatenate([singletons, sets.whole().rows]), np.arange(len(sets.alone), dtype=np.int32))[0]


def distinct_advertisers(problem: Problem) -> list[int]:
    """The first advertiser of each way of spreading."""
    digests = [spread.digest for spread in problem._spreads]
    return [digests.index(digest) for digest in dict.fromkeys(digests)]


def bytes_per_world(problem: Problem, advertiser: int) -> float:
    diffusion = problem._spreads[advertiser].diffusion
    if isinstance(diffusion, GeneralThreshold):
        return 17.0 * len(problem.nodes) + 8
    return len(diffusion.network.arcs[0]) + len(problem.nodes) + 8.0


def exact_sample(problem: Problem) -> Sample:
    parts: dict[str, Part] = {}
    for advertiser in distinct_advertisers(problem):
        spread, name = problem._spreads[advertiser], problem.names[advertiser]
        if isinstance(spread.diffusion, GeneralThreshold):
            raise UnsupportedError(
                f"Exact mode needs live edges, and advertiser {name!r} uses the general threshold model. "
                "Sample instead: leave out 'exact'. To score a plan, use evaluate(method='simulation')."
            )
        parts[spread.digest] = LiveWorlds.enumerate(spread, name)
    return Sample(problem.nodes, "exact", None, _digests(problem), parts)


def draw_sample(
    problem: Problem,
    set_count: int,
    world_count: int,
    source: np.random.SeedSequence,
    samplers: Samplers,
    memory_limit: float | None = None,
) -> Sample:
    advertisers = distinct_advertisers(problem)
    on_worlds = [problem._needs_worlds(advertiser) for advertiser in advertisers]
    if samplers.client is not None and any(on_worlds):
        raise UnsupportedError("Only RR sets go on a Dask cluster, and this problem needs forward worlds.")
    parts: dict[str, Part] = {}
    used = 0.0
    for done, advertiser in progress(enumerate(advertisers), len(advertisers), "Advertisers"):
        spread = problem._spreads[advertiser]
        sampler = None if on_worlds[done] else samplers[advertiser]
        count = world_count if sampler is None else set_count
        needed = count * (bytes_per_world(problem, advertiser) if sampler is None else sampler.bytes_per_set)
        ahead = needed * (len(advertisers) - done)
        what, advice = f"A sample of size {count:,}", "Choose a smaller size, or pass a Dask client."
        if memory_limit is not None:
            _memory.require(used + ahead, what, advice, memory_limit)
        if samplers.client is None:
            _memory.require(ahead, what, advice)
        used += needed
        own_source = substream(source, advertiser, count)
        if sampler is not None:
            parts[spread.digest] = sampler.draw(count, own_source)
        elif isinstance(spread.diffusion, GeneralThreshold):
            parts[spread.digest] = ThresholdWorlds(spread, count, own_source)
        else:
            parts[spread.digest] = LiveWorlds.draw(spread, count, own_source)
    assert isinstance(source.entropy, int)
    size = world_count if all(on_worlds) else set_count
    return Sample(problem.nodes, size, source.entropy, _digests(problem), parts, _client=samplers.client)


def _digests(problem: Problem) -> dict[str, str]:
    return {name: spread.digest for name, spread in zip(problem.names, problem._spreads, strict=True)}
