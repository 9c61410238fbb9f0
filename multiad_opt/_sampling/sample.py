"""A sample: the RR sets or worlds on which plans are optimised."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from multiad_opt._base import memory
from multiad_opt._base.checks import instance_of, one_of
from multiad_opt._base.errors import InputError, UnsupportedError
from multiad_opt._base.sparse import ReleasedMatrix, released_matrix
from multiad_opt._base.text import for_console
from multiad_opt._base.types import FilePath, Floats, Label, Size
from multiad_opt._problem.market import Market

from .cluster import is_closed
from .live_worlds import LiveWorlds
from .rows import Rows, concatenate, merge_equal
from .rr_sets import RRSets
from .valued_worlds import as_valued_by
from .worlds import Worlds

Part = RRSets | Worlds


@dataclass(frozen=True, eq=False)
class Contents:
    """A sample's part for each way of spreading, by digest; and the digest of each advertiser that it was drawn for."""

    digests: Mapping[str, str]
    parts: Mapping[str, Part]
    client: Any = None
    _from_worlds: dict[str, RRSets] = field(default_factory=dict)

    def rr_sets(self, digest: str) -> RRSets:
        part = self.parts[digest]
        if isinstance(part, RRSets):
            return part
        if not isinstance(part, LiveWorlds):
            raise UnsupportedError("The general threshold model has no RR sets; use greedy or local-search.")
        if digest not in self._from_worlds:
            self._from_worlds[digest] = part.rr_sets()
        return self._from_worlds[digest]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None}


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The random sets on which plans are made. It is immutable; `sample` and `load_sample` make one.

    It serves any problem whose advertisers, and scenarios, spread like those that it was drawn for.

    Attributes
    ----------
    nodes : tuple
    size : int or "exact"
    rng : int or None
        It repeats the draw.
    converged : bool or None
        For a sample that was grown, whether it met its accuracy.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> matrix, weights = mo.sample(problem, "exact").rr_sets("shoes")
    >>> float(weights @ (matrix[:, [0]].toarray().ravel() > 0))  # the reach of node "a"
    1.75
    """

    nodes: tuple[Label, ...]
    size: Size
    rng: int | None
    _contents: Contents
    converged: bool | None = None

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._contents.parts.values())

    def rr_sets(self, advertiser: str) -> tuple[ReleasedMatrix, Floats]:
        """One advertiser's sets. The reach of some seeds is the weight of the rows that hold one of them.

        Parameters
        ----------
        advertiser : str

        Returns
        -------
        tuple
            A CSR matrix of sets × nodes, and a weight for each set.

        Raises
        ------
        InputError
            If the advertiser is unknown.
        """
        digests = self._contents.digests
        name = one_of(advertiser, "advertiser", digests)
        rows = _merged_rows(self._contents.rr_sets(digests[name]))
        matrix = rows.matrix(len(self.nodes))
        matrix.sort_indices()
        return released_matrix(matrix), rows.weights

    def save(self, path: FilePath) -> None:
        """Write the sample as NumPy arrays, for `load_sample`.

        Parameters
        ----------
        path : str or Path

        Raises
        ------
        InputError
            If the path cannot be written.
        """
        from multiad_opt._io.storage.samples import save_sample

        save_sample(self, path)

    def __repr__(self) -> str:
        size = "exact" if self.size == "exact" else f"size {self.size:,}"
        held = "lost with its closed Dask cluster"
        if not is_closed(self._contents.client):
            with suppress(InputError):
                held = memory.size_text(self.nbytes)
        return for_console(f"Sample({size}, for {list(self._contents.digests)}, {held})")


def contents_of(sample: Sample) -> Contents:
    instance_of(sample, Sample, "sample")
    return sample._contents  # noqa: SLF001


def parts_for(market: Market, sample: Sample) -> list[Part]:
    """What each advertiser's revenue is computed from. Raises if the sample does not serve this market."""
    contents = contents_of(sample)
    if sample.nodes is not market.nodes and sample.nodes != market.nodes:
        raise InputError("The sample is from another network: its nodes, or their order, differ.")
    parts: list[Part] = []
    on_worlds = market.digests_on_worlds()
    for name, spread in zip(market.names, market.spreads, strict=True):
        if spread.digest not in contents.parts:
            raise InputError(
                f"The sample is from another network or diffusion: advertiser {name!r} differs in its arcs, "
                f"probabilities, node values or clicks from each of {list(contents.digests)}."
            )
        if spread.digest in on_worlds:
            part = contents.parts[spread.digest]
            if isinstance(part, RRSets):
                raise InputError(
                    f"This sample has RR sets for advertiser {name!r}, which give only mean reach. Per-campaign "
                    "billing, terms on single campaigns and set_value need forward worlds; "
                    "draw the sample for this problem."
                )
            part = as_valued_by(spread, part)
        else:
            part = contents.rr_sets(spread.digest)
        parts.append(part)
    for scenario in market.scenarios:
        if scenario.spread.digest not in contents.parts:
            raise InputError(
                f"The sample has no RR sets for {scenario.description}. Draw it for the problem with all of its "
                "constraints. A random diffusion that a constraint makes for itself needs a fixed rng."
            )
    return parts


def rr_sets_for(market: Market, sample: Sample) -> list[RRSets]:
    """Each advertiser's RR sets, derived from its worlds if need be."""
    parts_for(market, sample)  # for its checks
    if any(spread.set_value is not None for spread in market.spreads):
        raise UnsupportedError("RR sets cannot give an advertiser's set_value; use greedy or local-search.")
    return [contents_of(sample).rr_sets(spread.digest) for spread in market.spreads]


def _merged_rows(sets: RRSets) -> Rows:
    """All of the sets, singletons too, with equal ones merged."""
    nodes = np.flatnonzero(sets.alone).astype(np.int32)
    singletons = Rows(np.arange(len(nodes) + 1), nodes, sets.alone[nodes])
    rows = concatenate([singletons, sets.whole().rows])
    merged, _ = merge_equal(rows, len(sets.alone))
    return merged
