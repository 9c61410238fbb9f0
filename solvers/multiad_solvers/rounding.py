"""Dependent rounding that keeps each share as a probability, and every degree and the total within one.

Shares become whole numbers of a tiny unit, so the sums are exact.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from multiad_opt.backend import (
    Floats,
    Ints,
    Limits,
    Mask,
    Packer,
    Positions,
    Relaxation,
    kernel,
    kernel_helper,
    scaled_down,
)

_ONE = 1 << 40


class Rounder:
    """Draws plans from a fractional solution. One that breaks a custom row loses its smallest shares."""

    def __init__(self, limits: Limits, relaxation: Relaxation) -> None:
        self._limits, self._columns = limits, relaxation.columns
        matrix, capacities, _ = replace(limits, rows=None, capacities=np.zeros(0)).rows_on(self._columns)
        required = limits.required_mask[self._columns].astype(float)
        # A solver's solution may exceed a limit by its tolerance, and rounding would then exceed it by a seed.
        self._shares = scaled_down(matrix, capacities, required, np.clip(relaxation.shares, required, 1))

    def __call__(self, generator: np.random.Generator) -> Positions:
        limits = self._limits
        advertisers, nodes = np.divmod(self._columns, max(limits.shape[1], 1))
        stars = bool(np.isinf(limits.per_advertiser).all())
        drawn = np.flatnonzero(round_shares(advertisers, nodes, self._shares, stars, generator))
        if limits.custom_rows is None:
            return limits.seeds(self._columns[drawn])
        drawn, packer = generator.permutation(drawn), Packer(limits)
        packer.add_in_order(self._columns[drawn[np.argsort(-self._shares[drawn], kind="stable")]])
        return packer.seeds


def round_shares(advertisers: Ints, nodes: Ints, shares: Floats, stars: bool, generator: np.random.Generator) -> Mask:
    """Which pairs are drawn. With `stars`, advertisers' degrees are not kept, and the time is linear."""
    flows = np.floor(shares * _ONE).astype(np.int64)
    nodes = np.unique(nodes, return_inverse=True)[1].astype(np.int32)
    node_count = int(nodes.max(initial=-1)) + 1
    if stars:
        order = generator.permutation(len(flows))
        _round_stars(order, nodes, np.full(node_count, -1, np.int64), flows, generator.random(2 * len(flows) + 1))
        return flows > 0
    # Bipartite rounding along an odd path changes the total, so round a circulation instead:
    # source -> advertisers -> nodes -> sink -> source.
    advertiser_count = int(advertisers.max(initial=-1)) + 1
    source, sink = advertiser_count + node_count, advertiser_count + node_count + 1
    degrees = np.zeros(source, np.int64)
    for ends in (advertisers, advertiser_count + nodes):
        np.add.at(degrees, ends, flows)
    tails = [advertisers, [source] * advertiser_count, range(advertiser_count, source), [sink]]
    heads = [advertiser_count + nodes, range(advertiser_count), [sink] * node_count, [source]]
    ends = np.concatenate([*tails, *heads]).astype(np.int32)
    flows = np.concatenate([flows, degrees, [flows.sum()]])
    starts, incident = np.append(0, np.cumsum(np.bincount(ends))), np.argsort(ends, kind="stable")
    _round_circulation(ends, starts, incident, flows, generator.random(len(flows)))
    return flows[: len(shares)] > 0


@kernel_helper
def _round_pair(flows: Ints, held: int, other: int, uniform: float) -> int:
    """Shift between two fractional shares until one is whole. Returns the one that is not, or -1."""
    if held < 0:
        return other
    up, down = min(_ONE - flows[held], flows[other]), min(flows[held], _ONE - flows[other])
    shift = up if uniform * (up + down) < down else -down
    flows[held] += shift
    flows[other] -= shift
    return held if flows[held] % _ONE else other if flows[other] % _ONE else -1


@kernel
def _round_stars(order: Ints, nodes: Ints, held_at: Ints, flows: Ints, uniforms: Floats) -> None:
    """Section 4.3: pair shares within each node, then across nodes."""
    for pair in order:
        if flows[pair] % _ONE:
            held_at[nodes[pair]] = _round_pair(flows, held_at[nodes[pair]], pair, uniforms[pair])
    held: Any = np.int64(-1)
    for pair in order:
        if flows[pair] % _ONE:
            held = _round_pair(flows, held, pair, uniforms[len(flows) + pair])
    if held >= 0:
        flows[held] = _ONE if uniforms[-1] * _ONE < flows[held] else 0


@kernel
def _round_circulation(ends: Ints, starts: Ints, incident: Ints, flows: Ints, uniforms: Floats) -> None:
    """Push around fractional cycles. Edge e runs from `ends[e]` to `ends[e + len(flows)]`.

    A step is a place in `ends`: the edge, left from that end. Flow is conserved, so no walk dead-ends.
    """
    edge_count, vertex_count = len(flows), len(starts) - 1
    cursor, depth_of = starts[:-1].copy(), np.full(vertex_count, -1, np.int64)
    path, pushes = np.empty(vertex_count + 1, np.int64), 0
    for origin in range(vertex_count):
        vertex, depth = origin, 0
        while True:
            while cursor[vertex] < starts[vertex + 1] and flows[incident[cursor[vertex]] % edge_count] % _ONE == 0:
                cursor[vertex] += 1
            arrived_by, step = path[depth - 1] % edge_count if depth else -1, -1
            for place in range(cursor[vertex], starts[vertex + 1]):
                edge = incident[place] % edge_count
                if flows[edge] % _ONE and edge != arrived_by:
                    step = incident[place]
                    break
            if step < 0:
                break
            depth_of[vertex], path[depth] = depth, step
            depth += 1
            vertex = ends[(step + edge_count) % (2 * edge_count)]
            if depth_of[vertex] < 0:
                continue
            cycle, up, down = path[depth_of[vertex] : depth], _ONE, _ONE
            for step in cycle:
                part = flows[step % edge_count] % _ONE
                room = _ONE - part if step < edge_count else part
                up, down = min(up, room), min(down, _ONE - room)
            shift = up if uniforms[pushes] * (up + down) < down else -down
            pushes += 1
            depth = depth_of[vertex]
            for step in cycle:
                flows[step % edge_count] += shift if step < edge_count else -shift
                depth_of[ends[step]] = -1
