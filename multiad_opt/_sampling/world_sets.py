"""Worlds as some nodes see them: the users whom the same of those nodes reach in one world become one set."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiad_opt._base.jit import inlined_kernel_helper, kernel, kernel_helper
from multiad_opt._base.types import Floats, Ints

from .rows import Rows, concatenate, merge_equal, merging, trimmed
from .walk import Shard
from .world_search import Arcs, Scratch, clicks, close_giant, search, unmark

_FIRST_ROOM = 1 << 16  # it doubles whenever a world does not fit
_UNKNOWN = -1
_BRANCHES = 0  # places in a trie's `counts`
_USERS = 1

_BRANCH_FIELDS = "parent", "member", "size", "root", "child", "row", "giant"
_BRANCH = np.dtype((np.record, [(field, "i4") for field in _BRANCH_FIELDS]))
"""Of a trie of sets: its parent's set, and one member more. The first branches are an empty set for each root.

`child` is its latest one. A root's `giant` is the branch of its users in the giant component.
"""


class WorldSets(NamedTuple):
    """The members of a row are places among the nodes. Its weight is the value of its users."""

    rows: Rows
    roots: Ints
    """The node that stands for each row's users."""
    worlds: Ints

    @classmethod
    def joined(cls, parts: list["WorldSets"]) -> "WorldSets":
        rows, roots, worlds = zip(*parts, strict=True)
        return cls(concatenate(rows), np.concatenate(roots), np.concatenate(worlds))

    def in_the_mean(self, chances: Floats) -> Shard:
        return Shard(self.rows._replace(weights=self.rows.weights * chances[self.worlds]), self.roots)


class View(NamedTuple):
    nodes: Ints
    roots: Ints
    """For each user, the node that stands for it. Users share a set only if they share that."""
    values: Floats
    skips_giant: bool


class _Trie(NamedTuple):
    branches: np.ndarray
    counts: Ints
    """Of the branches in use, and of the `users`."""
    branch_of: Ints
    """By user."""
    users: Ints
    """It begins with those who have a branch."""


def sets_in_worlds(arcs: Arcs, bits: Ints, view: View, first_world: int) -> WorldSets:
    """For a run of worlds."""
    node_count = len(view.values)
    room = _FIRST_ROOM
    parts = []
    done = 0
    while done < len(bits):
        rows = Rows(np.zeros(room + 1, np.int64), np.empty(room, np.int32), np.zeros(room))
        found = WorldSets(rows, np.empty(room, np.int32), np.empty(room, np.int32))
        branches = np.zeros(node_count + room, _BRANCH)
        branches["root"][:node_count] = np.arange(node_count)
        trie = _Trie(branches, np.zeros(2, np.int64), *np.full((2, node_count), _UNKNOWN, np.int32))
        world_count, row_count = _find_sets(arcs, bits[done:], view, Scratch.of(node_count), trie, found)
        worlds = found.worlds[:row_count] + np.int32(first_world + done)
        parts.append(WorldSets(trimmed(rows, row_count), found.roots[:row_count], worlds))
        done += world_count
        room *= 2
    return WorldSets.joined(parts)


def merged_by_root(shard: Shard, node_count: int) -> Shard:
    """Equal sets with one root become one."""
    merged, merged_into = merge_equal(shard.rows, node_count)
    by_root = merging(merged_into, shard.rows.weights, len(merged.weights), shard.roots, node_count).tocoo()
    sets = merged.matrix(node_count)[by_root.row]
    rows = Rows(sets.indptr.astype(np.int64), sets.indices.astype(np.int32), by_root.data)
    return Shard(rows, by_root.col.astype(np.int32))


def distinct_outcomes(by_world: csr_array, chances: Floats) -> tuple[Ints, Floats]:
    """Many worlds differ only in arcs that change nothing. Returns one of each kind, and the kinds' chances.

    `by_world` is (sets × worlds), with each set's weight there.
    """
    columns = by_world.tocsc()
    _, weight_numbers = np.unique(columns.data, return_inverse=True)
    entries, entry_numbers = np.unique(weight_numbers * columns.shape[0] + columns.indices, return_inverse=True)
    worlds = Rows(columns.indptr.astype(np.int64), entry_numbers.astype(np.int32), chances)
    _, kinds = merge_equal(worlds, len(entries))
    _, first, kinds = np.unique(kinds, return_index=True, return_inverse=True)  # the empty worlds are a kind too
    return first, np.bincount(kinds, chances).astype(float)


@kernel
def _find_sets(arcs: Arcs, bits: Ints, view: View, scratch: Scratch, trie: _Trie, found: WorldSets) -> tuple[int, int]:
    """Returns how many worlds, and how many rows, there was room for."""
    row_count = 0
    for world in range(len(bits)):
        trie.counts[_BRANCHES] = len(view.values)
        trie.counts[_USERS] = 0
        if not _grow_trie(arcs, bits[world], view, scratch, trie):
            return world, row_count
        end = _write_rows(view, trie, found, world, row_count)
        if end == _UNKNOWN:
            return world, row_count
        row_count = end
    return len(bits), row_count


@kernel_helper
def _grow_trie(arcs: Arcs, bits: Ints, view: View, scratch: Scratch, trie: _Trie) -> bool:
    """Each node in turn joins the sets of all whom it reaches. Returns whether there was room."""
    giant_size, leader_count = close_giant(arcs, bits, scratch)
    giant = scratch.giant[:giant_size]
    if not view.skips_giant and not _join_leaders(arcs, bits, view, scratch, trie, giant):
        return False
    for are_leaders in (True, False):  # the leaders go first, while the giant is closed to their searches
        if not _join_by_search(arcs, bits, view, scratch, trie, are_leaders):
            return False
        if not view.skips_giant:
            unmark(scratch.is_closed, giant)
    unmark(scratch.is_closed, giant)
    unmark(scratch.leads_to_giant, scratch.leaders[:leader_count])
    return True


@kernel_helper
def _join_by_search(arcs: Arcs, bits: Ints, view: View, scratch: Scratch, trie: _Trie, are_leaders: bool) -> bool:
    """For the nodes that lead to the giant, or else for the others."""
    for member, node in enumerate(view.nodes):
        if scratch.leads_to_giant[node] != are_leaders or not clicks(arcs, bits, node):
            continue
        reached = scratch.queue[: search(arcs, bits, node, scratch)]
        if trie.counts[_BRANCHES] + len(reached) > len(trie.branches):
            return False
        for user in reached:
            scratch.is_closed[user] = False
            if view.values[user]:
                trie.branch_of[user] = _child(trie, _branch_of(view, trie, user), member)
    return True


@kernel_helper
def _join_leaders(arcs: Arcs, bits: Ints, view: View, scratch: Scratch, trie: _Trie, giant: Ints) -> bool:
    """The giant's users with one root get one set, of all the nodes that lead to it."""
    for user in giant:
        trie.branches[view.roots[user]].giant = _UNKNOWN
    for user in giant:
        if not view.values[user]:
            continue
        root = _branch_of(view, trie, user)
        whole = trie.branches[root].giant
        if whole == _UNKNOWN:
            if trie.counts[_BRANCHES] + len(view.nodes) > len(trie.branches):
                return False
            whole = root
            for member, node in enumerate(view.nodes):
                if scratch.leads_to_giant[node] and clicks(arcs, bits, node):
                    whole = _child(trie, whole, member)
            trie.branches[root].giant = whole
        trie.branch_of[user] = whole
    return True


@inlined_kernel_helper
def _branch_of(view: View, trie: _Trie, user: int) -> int:
    if trie.branch_of[user] == _UNKNOWN:
        trie.branch_of[user] = view.roots[user]
        trie.users[trie.counts[_USERS]] = user
        trie.counts[_USERS] += 1
    return int(trie.branch_of[user])


@inlined_kernel_helper
def _child(trie: _Trie, parent: int, member: int) -> int:
    """Members come one at a time, so only the parent's latest child can be the one. It may be of an earlier world."""
    branches = trie.branches
    latest = branches[parent].child
    is_in_use = latest < trie.counts[_BRANCHES] and branches[latest].size > 0
    if is_in_use and branches[latest].parent == parent and branches[latest].member == member:
        return int(latest)
    number = trie.counts[_BRANCHES]
    trie.counts[_BRANCHES] += 1
    child = branches[number]
    child.parent = parent
    child.member = member
    child.size = branches[parent].size + 1
    child.root = branches[parent].root
    child.row = _UNKNOWN
    branches[parent].child = number
    return int(number)


@kernel_helper
def _write_rows(view: View, trie: _Trie, found: WorldSets, world: int, row_count: int) -> int:
    """A row for each branch that has users. Returns the new number of rows, or _UNKNOWN if there is no room."""
    starts, members, weights = found.rows
    for user in trie.users[: trie.counts[_USERS]]:
        number = trie.branch_of[user]
        trie.branch_of[user] = _UNKNOWN
        branch = trie.branches[number]
        if not branch.size:
            continue
        if branch.row == _UNKNOWN:
            end = starts[row_count] + branch.size
            if end > len(members):
                return _UNKNOWN
            for place in range(starts[row_count], end):
                members[place] = trie.branches[number].member
                number = trie.branches[number].parent
            found.roots[row_count] = branch.root
            found.worlds[row_count] = world
            branch.row = row_count
            row_count += 1
            starts[row_count] = end
        weights[branch.row] += view.values[user]
    return row_count
