"""Draw one shard of RR sets by calling the function of a CustomDiffusion."""

from collections import Counter

import numpy as np

from multiad_opt._graph.own_models import CustomDiffusion

from .arc_table import ArcTable, stratified_roots
from .rows import Rows
from .walk import Shard


def draw_custom_shard(
    model: CustomDiffusion, table: ArcTable, key: int, first: int, last: int, total: int, mean_size: float
) -> Shard:
    """As `draw_shard`, with roots stratified in the same way. It has no buffers, and so ignores `mean_size`."""
    generator = np.random.default_rng([key, first])
    labels = model.network.nodes
    repeats: Counter[tuple[int, frozenset[int]]] = Counter()
    for root in stratified_roots(table, np.arange(first, last), total, generator).tolist():
        members = model.rr_set(labels[root], generator)
        if len(table.clicks):
            members = {member for member in sorted(members) if generator.random() < table.clicks[member]}
        repeats[root, frozenset(members)] += 1

    roots = np.array([root for root, _ in repeats], np.int32)
    sets = [members for _, members in repeats]
    starts = np.cumsum([0, *map(len, sets)])
    all_members = np.array([member for members in sets for member in members], np.int32)
    weights = np.array(list(repeats.values()), float)
    return Shard(Rows(starts, all_members, weights), roots)
