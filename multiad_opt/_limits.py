"""The limits on seeds as arrays, and a plan under construction that stays within them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._types import Floats, Ints, Label, Mask, Positions

TOLERANCE = 1e-9
"""A custom row may be exceeded by this share of its right-hand side, which covers rounding only."""

SCALAR = ...
"""The index of a row that has none. None would not do, as it may label a node."""


class Name(NamedTuple):
    """A row of the model: its Pyomo component, its index there, and the user's function that made it."""

    component: str
    at: Any = SCALAR
    function: str = ""

    def __str__(self) -> str:
        if self.at is SCALAR:
            return self.component
        return f"{self.component}[{', '.join(map(str, self.at)) if type(self.at) is tuple else self.at}]"

    def described(self) -> str:
        return f"{self} (from {self.function})" if self.function else str(self)


@dataclass(frozen=True, eq=False)
class Limits:
    """Every constraint on seeds alone. An absent limit is infinite.

    The pair (advertiser j, node v) is column `j * node_count + v`. Custom rows read
    `rows @ columns <= capacities`; a lower bound appears negated.
    """

    exposure: Floats
    """The most ads at each node."""
    per_advertiser: Floats
    total: float
    fixed_in: Mask
    """(advertisers × nodes), like `fixed_out`."""
    fixed_out: Mask
    rows: Any = None
    """A SciPy CSR matrix, or None if there are no custom rows."""
    capacities: Floats = field(default_factory=lambda: np.zeros(0))
    _row_names: tuple[Name, ...] = ()
    _row_signs: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.per_advertiser), len(self.exposure)

    @cached_property
    def most_seeds(self) -> int:
        """No plan has more seeds."""
        advertiser_count, node_count = self.shape
        slots = np.minimum(self.exposure, advertiser_count).sum()
        return int(min(self.total, np.minimum(self.per_advertiser, node_count).sum(), slots))

    @cached_property
    def nodes_bind(self) -> bool:
        """Whether advertisers compete for some node."""
        room = min(int(np.count_nonzero(self.per_advertiser)), self.total)
        return bool(((self.exposure > 0) & (self.exposure < room)).any())

    @cached_property
    def advertisers_bind(self) -> bool:
        """Whether some advertiser's own limit says more than the others do."""
        room = min(self.total, int(np.count_nonzero(self.exposure)))
        return bool(((self.per_advertiser > 0) & (self.per_advertiser < room)).any())

    @cached_property
    def required(self) -> list[tuple[int, int]]:
        """The (advertiser, node) pairs in every plan: fixed in, or needed by a row that has no room."""
        return [divmod(column, self.shape[1]) for column in np.flatnonzero(self._required).tolist()]

    def columns(self, seeds: Positions) -> Ints:
        node_count = self.shape[1]
        return np.array([j * node_count + node for j, nodes in enumerate(seeds) for node in nodes], np.int64)

    def seeds(self, columns: Ints) -> Positions:
        advertisers, nodes = np.divmod(columns, max(self.shape[1], 1))
        return [nodes[advertisers == advertiser].tolist() for advertiser in range(self.shape[0])]

    def _tightened(self) -> "Limits":
        """The same plans, with the seeds that a custom row forces in or out fixed."""
        if self.rows is None or len(self._unpacking_rows):
            return self
        fixed_in, room = self._required, self._allowed - self.rows @ self._required
        too_big = self.rows.indices[self.rows.data > np.repeat(room, np.diff(self.rows.indptr))]
        fixed_out = self.fixed_out.flatten()
        fixed_out[too_big] |= ~fixed_in[too_big]
        return replace(self, fixed_in=fixed_in.reshape(self.shape), fixed_out=fixed_out.reshape(self.shape))

    def _violation(self, seeds: Positions, nodes: tuple[Label, ...], names: tuple[str, ...]) -> str | None:
        """The name of a constraint that these seeds break."""
        columns = self.columns(seeds)
        advertisers, positions = np.divmod(columns, max(len(nodes), 1))
        if len(columns) > self.total:
            return "total_seed_limit"
        for advertiser in np.flatnonzero(np.bincount(advertisers, minlength=len(names)) > self.per_advertiser):
            return str(Name("advertiser_seed_limit", names[advertiser]))
        for node in np.flatnonzero(np.bincount(positions, minlength=len(nodes)) > self.exposure):
            return str(Name("exposure_limit", nodes[node]))
        missing = np.setdiff1d(np.flatnonzero(self.fixed_in), columns)
        for column in [*missing, *columns[self.fixed_out.ravel()[columns]]]:
            return f"the bounds of {Name('seed', (nodes[column % len(nodes)], names[column // len(nodes)]))}"
        for row in np.flatnonzero(self._load(columns) > self._allowed):
            return self._row_names[row].described()
        return None

    def _load(self, columns: Ints, shares: Floats | None = None) -> Floats:
        if self.rows is None:
            return np.zeros(0)
        load: Floats = self._by_column[:, columns] @ (np.ones(len(columns)) if shares is None else shares)
        return load

    @cached_property
    def _by_column(self) -> Any:
        return self.rows.tocsc()

    @cached_property
    def _allowed(self) -> Floats:
        if self.rows is None:
            return self.capacities
        smallest = np.zeros(len(self.capacities))
        filled = np.diff(self.rows.indptr) > 0
        smallest[filled] = np.minimum.reduceat(np.abs(self.rows.data), self.rows.indptr[:-1][filled])
        allowed: Floats = self.capacities + TOLERANCE * np.maximum(np.abs(self.capacities), smallest)
        return allowed

    @cached_property
    def _required(self) -> Mask:
        required = self.fixed_in.ravel()
        if self.rows is None:
            return required
        free = ~(required | self.fixed_out.ravel())
        relief = -self.rows.minimum(0).multiply(free).tocsr()
        room = self._allowed - (self.rows @ required - relief @ free)
        needed = relief.data > np.repeat(np.maximum(room, 0), np.diff(relief.indptr))
        required = required.copy()
        required[relief.indices[needed]] = True
        return required

    @cached_property
    def _unpacking_rows(self) -> Ints:
        """The custom rows that dropping a seed, other than a required one, could break."""
        if self.rows is None:
            return np.zeros(0, np.int64)
        free = ~(self._required | self.fixed_out.ravel())
        can_break = self.rows @ self._required + self.rows.maximum(0) @ free > self._allowed
        return np.flatnonzero(can_break & (self.rows.minimum(0) @ free < 0))


class Packer:
    """A plan that grows from the required seeds and says what still fits. For packing constraints."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._node_room, self._advertiser_room = limits.exposure.copy(), limits.per_advertiser.copy()
        self._total_room, self._row_room = limits.total, limits._allowed.copy()
        self._open: Mask = ~limits.fixed_out & (limits.exposure > 0)
        self.seeds: Positions = [[] for _ in limits.per_advertiser]
        for advertiser, node in limits.required:
            self._take(advertiser, node)
        if limits.rows is not None:
            too_big = limits.rows.data > np.repeat(self._row_room, np.diff(limits.rows.indptr))
            self._open.ravel()[limits.rows.indices[too_big]] = False

    def has_room(self, advertiser: int) -> bool:
        """Whether the advertiser's own limit and the total allow one more seed."""
        return bool(self._total_room >= 1 and self._advertiser_room[advertiser] >= 1)

    def fits(self, advertiser: int, nodes: Any) -> Any:
        """Whether this node, or each of these nodes, could be added for the advertiser."""
        return self._open[advertiser, nodes] & self.has_room(advertiser)

    def add(self, advertiser: int, node: int) -> None:
        if not self.fits(advertiser, node):
            raise ValueError(f"node {node} does not fit for advertiser {advertiser}")
        matrix = self._limits.rows
        for row in self._take(advertiser, node):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            self._open.ravel()[matrix.indices[entries][matrix.data[entries] > self._row_room[row]]] = False

    def add_in_order(self, columns: Ints) -> None:
        """Add each of these columns that still fits when its turn comes."""
        node_count, is_open = len(self._node_room), self._open.ravel()
        for first in range(0, len(columns), 256):
            if self._total_room < 1:
                return
            block = columns[first : first + 256]
            for column in block[is_open[block] & (self._advertiser_room[block // node_count] >= 1)].tolist():
                if self.fits(*divmod(column, node_count)):
                    self.add(*divmod(column, node_count))

    def _take(self, advertiser: int, node: int) -> Any:
        """Record the seed, and return the custom rows that it is in."""
        self.seeds[advertiser].append(int(node))
        self._total_room -= 1
        self._advertiser_room[advertiser] -= 1
        self._node_room[node] -= 1
        self._open[advertiser if self._node_room[node] >= 1 else slice(None), node] = False
        if self._limits.rows is None:
            return ()
        matrix, column = self._limits._by_column, advertiser * len(self._node_room) + node
        entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
        self._row_room[matrix.indices[entries]] -= matrix.data[entries]
        return matrix.indices[entries]
