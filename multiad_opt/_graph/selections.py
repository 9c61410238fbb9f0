"""The nodes and groups that a caller names, as positions in a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from multiad_opt._base.checks import listed
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Ints

from .network import Network
from .node_attributes import Groups


def group_positions(network: Network, groups: Groups) -> dict[Any, Ints]:
    if not isinstance(groups, str | Mapping):
        raise InputError(f"groups must be the name of a node attribute or {{group: nodes}}, not {groups!r:.80}.")
    found = {}
    for name, nodes in (network.groups(groups) if isinstance(groups, str) else groups).items():
        found[name] = np.unique([network.position(node) for node in listed(nodes, f"The group {name!r}")])
        if not len(found[name]):
            raise InputError(f"The group {name!r} is empty.")
    return found
