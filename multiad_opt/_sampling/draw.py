"""Draw a sample of a given size, or list every world."""

import numpy as np

from multiad_opt._base import memory
from multiad_opt._base.errors import UnsupportedError
from multiad_opt._base.parallel import progress
from multiad_opt._base.rng import substream
from multiad_opt._graph.own_models import CustomDiffusion, FixedSets
from multiad_opt._graph.thresholds import GeneralThreshold
from multiad_opt._problem.market import Market

from .design import Design
from .live_worlds import LiveWorlds
from .sample import Contents, Part, Sample, contents_of
from .sampler import FixedSampler, Held
from .samplers import Samplers
from .world_kinds import bytes_per_world, draw_worlds, most_worlds

_MEMORY_ADVICE = "Choose a smaller size, or pass a Dask client."


def exact_sample(market: Market) -> Sample:
    parts: dict[str, Part] = {}
    for spread, owner, *_ in market.sources:
        if isinstance(spread.diffusion, CustomDiffusion):
            raise UnsupportedError(f"The CustomDiffusion of {owner} can only be sampled: leave out 'exact'.")
        if isinstance(spread.diffusion, GeneralThreshold):
            raise UnsupportedError(
                f"Exact mode needs live edges, and {owner} uses the general threshold model. "
                "Sample instead: leave out 'exact'. To score a plan, use evaluate(method='simulation')."
            )
        if isinstance(spread.diffusion, FixedSets):
            parts[spread.digest] = FixedSampler(spread).sets
        else:
            parts[spread.digest] = LiveWorlds.enumerate(spread, owner)
    return Sample(market.nodes, "exact", None, Contents(_digests(market), parts))


def draw_sample(
    market: Market,
    size: int,
    source: np.random.SeedSequence,
    samplers: Samplers,
    design: Design,
    memory_limit: float | None = None,
    smaller: Sample | None = None,
) -> Sample:
    """`smaller` is from a call that differed only in the size. Its RR sets are kept, where `Sampler.draw` can."""
    sources = market.sources
    on_worlds = [each.needs_worlds for each in sources]
    if samplers.client is not None and any(on_worlds):
        raise UnsupportedError("Only RR sets go on a Dask cluster, and this problem needs forward worlds.")

    set_count = size
    world_count = size if all(on_worlds) else min(size, most_worlds(market))

    checked_bytes = 0.0  # asking the system is slow, with hundreds of parts

    def require_memory(count: int, used_bytes: float, bytes_to_come: float) -> None:
        nonlocal checked_bytes
        what = f"A sample of size {count:,}"
        if memory_limit is not None:
            memory.require(used_bytes + bytes_to_come, what, _MEMORY_ADVICE, memory_limit)
        if samplers.client is None and used_bytes + bytes_to_come > checked_bytes:
            memory.require(bytes_to_come, what, _MEMORY_ADVICE)
            checked_bytes = used_bytes + bytes_to_come

    parts: dict[str, Part] = {}
    used_bytes = 0.0
    for done, (spread, _, stream, needs_worlds) in progress(enumerate(sources), len(sources), "Advertisers"):
        parts_to_come = len(sources) - done  # each is taken to be as large as this one, so that a refusal comes early
        if needs_worlds:
            part_bytes = world_count * bytes_per_world(spread)
            require_memory(world_count, used_bytes, part_bytes * parts_to_come)
            parts[spread.digest] = draw_worlds(spread, world_count, substream(source, stream, world_count))
        else:
            sampler = design.sampler(samplers, spread)
            part_bytes = sampler.bytes_of(set_count)
            require_memory(set_count, used_bytes, part_bytes * parts_to_come)
            parts[spread.digest] = sampler.draw(set_count, substream(source, stream), _held(smaller, spread.digest))
        used_bytes += part_bytes

    assert isinstance(source.entropy, int)
    return Sample(market.nodes, size, source.entropy, Contents(_digests(market), parts, samplers.client))


def _held(sample: Sample | None, digest: str) -> Held | None:
    if sample is None:
        return None
    return Held(int(sample.size), contents_of(sample).rr_sets(digest))


def _digests(market: Market) -> dict[str, str]:
    return {name: spread.digest for name, spread in zip(market.names, market.spreads, strict=True)}
