"""Lay out the terms on single campaigns, and a pool's sets in each world, as the kernel's `Campaigns`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from multiad_opt.backend import Coverage, Floats, Formulation, Ints, Mask, Step

from .kernel.records import CAMPAIGN_TERM, LINE, LINK, Campaigns, Records, filled

_NEVER = np.iinfo(np.uint64).max  # a key that no plan has


class TermSets(NamedTuple):
    """The sets of one term."""

    number: int
    members: csr_array
    """(sets × decisions)"""
    by_world: csr_array
    """(sets × worlds)"""
    chances: Floats


def term_sets(
    formulation: Formulation, advertiser: int, coverage: Coverage, members: csr_array, is_used: Mask
) -> list[TermSets]:
    """For the advertiser's terms that the model uses. `members` is `coverage.sets` by decision."""
    found = []
    for number in formulation.terms_of(advertiser).tolist():
        if number in formulation.campaign_terms and is_used[number]:
            found.append(TermSets(number, members, *formulation.by_world(number, coverage)))
    return found


def campaigns_of(formulation: Formulation, sets: Sequence[TermSets], decision_count: int) -> Campaigns:
    """With no decision chosen."""
    by_world = sparse.block_diag([csr_array((0, 0)), *(each.by_world for each in sets)], "csr")
    memberships = sparse.vstack([csr_array((0, decision_count)), *(each.members for each in sets)], "csr").tocsc()
    memberships.sum_duplicates()  # two tied seeds may lie in one set

    # A decision's sets come term by term, and each run of them is one link.
    term_of_set = np.repeat(np.arange(len(sets)), [each.members.shape[0] for each in sets])
    decisions = np.repeat(np.arange(decision_count), np.diff(memberships.indptr))
    terms = term_of_set[memberships.indices]
    firsts = np.flatnonzero(np.diff(decisions * len(sets) + terms, prepend=-1))
    links = filled(
        LINK,
        first_membership=np.append(firsts, memberships.nnz),
        term=terms[firsts],
        key=np.random.default_rng(0).integers(_NEVER, size=len(firsts), dtype=np.uint64),
        weighed_beside=np.full(len(firsts), _NEVER),
    )
    term_records, lines = _terms_and_lines(formulation, sets, decision_count)
    return Campaigns(
        terms=term_records,
        lines=lines,
        first_links=np.searchsorted(decisions[firsts], np.arange(decision_count + 1)),
        links=links,
        memberships=memberships.indices.astype(np.uint32),
        counts=np.zeros(by_world.shape[0], np.int32),
        first_entries=by_world.indptr.astype(np.uint64),
        worlds=by_world.indices.astype(np.uint32),
        weights=by_world.data.astype(float),
        chances=np.concatenate([np.zeros(0), *(each.chances for each in sets)]),
        reach=np.zeros(by_world.shape[1]),
        change=np.zeros(by_world.shape[1]),
    )


def with_own_state(campaigns: Campaigns) -> Campaigns:
    """With a copy of the arrays that a chain changes."""
    changing = "terms", "links", "counts", "reach", "change"
    return campaigns._replace(**{name: getattr(campaigns, name).copy() for name in changing})


def _terms_and_lines(
    formulation: Formulation, sets: Sequence[TermSets], decision_count: int
) -> tuple[Records, Records]:
    terms = np.zeros(len(sets), CAMPAIGN_TERM)
    lines = np.zeros(0, LINE)
    world_ends: Ints = np.cumsum([len(each.chances) for each in sets], dtype=int)
    for record, each, world_end in zip(terms, sets, world_ends, strict=True):
        term = formulation.campaign_terms[each.number]
        curve = term.curve_in(formulation.payments)
        own_lines, record["cap"] = _lines_and_cap(*curve.envelope())
        record["variable"] = decision_count + each.number
        record["mean_variable"] = decision_count + term.mean_term
        record["first_world"] = world_end - len(each.chances)
        record["last_world"] = world_end
        record["first_line"] = len(lines)
        record["last_line"] = len(lines) + len(own_lines)
        record["is_step"] = isinstance(curve, Step)
        record["step_at"] = curve.least_reach if isinstance(curve, Step) else np.inf
        record["sloped_at"] = _NEVER
        lines = np.concatenate([lines, own_lines], dtype=LINE)
    return terms, lines


def _lines_and_cap(intercepts: Floats, slopes: Floats) -> tuple[Records, float]:
    """The lines that rise, each with the reach from which it is the lowest; and the lowest that is flat."""
    cap = intercepts[slopes == 0].min(initial=np.inf)
    _, steepest_first = np.unique(-slopes, return_index=True)
    kept = steepest_first[: max(np.count_nonzero(slopes[steepest_first]), 1)]
    intercepts, slopes = intercepts[kept], slopes[kept]
    starts = np.maximum.accumulate(np.append(0, -np.diff(intercepts) / np.diff(slopes)))
    return filled(LINE, start=starts, intercept=intercepts, slope=slopes), float(cap)
