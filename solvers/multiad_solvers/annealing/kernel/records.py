"""The arrays that the kernel works on. Records keep them few, which makes it quick to compile and to run.

Where a record has a field `first_x`, its array has one more record at the end, so that x runs up to the next one's.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from multiad_opt.backend import Floats, Ints

Record: TypeAlias = Any
Records: TypeAlias = Any
NONE = -1
"""In place of an index."""
as_index: Any = np.int64
"""The large arrays hold unsigned indices, and numba would compile a helper again for each type."""


def record(**fields: Any) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def filled(kind: np.dtype[Any], **fields: Any) -> Records:
    """Records with these fields, as many as the longest has. All else is 0."""
    records = np.zeros(max(map(len, fields.values())), kind)
    for name, values in fields.items():
        records[name][: len(values)] = values
    return records


# The merit function

VARIABLE = record(
    first_use=int,
    first_definition=int,  # a follower's forms
    direction=float,  # a follower is this, 1 or -1, times the least of its forms
    level=int,  # a follower's forms use only followers of lower levels
    next_in_queue=int,
    is_queued=bool,
    is_integer=bool,
    value=float,
    price=float,  # the merit's slope in this variable
    scale=float,  # how far a typical seed moves it
    low=float,
    high=float,
    smoothable=float,  # how much of the smoothing, or of the relaxation, applies to a follower
    step=float,  # of a free variable's next shift
    neighbourhood=int,  # the decisions that move a reach term or an integer follower
)
USE = record(form=np.uint64, coefficient=float)
FORM = record(
    activity=float,
    change=float,  # by the move that is being weighed
    is_touched=bool,
    most_rounding=float,  # in scales
    follower=int,  # the variable that it helps to define, or NONE
    constant=float,
    scale=float,
    weight=float,  # of a row's penalty
    price=float,
)
TOTALS = record(
    first_term=int,
    first_free=int,
    first_follower=int,
    first_definition=int,
    smoothing=float,
    rounding=float,
    relaxation=float,
    touched_count=int,
    merit=float,  # up to a constant
    broken_count=int,
    violation=float,  # in scales
    work=int,
)
OBJECTIVE = 0
FIRST_ROW = 1


class Merit(NamedTuple):
    """Linear forms of some variables, kept up to date as those change.

    The variables are the decisions, the reach terms, the free variables and the followers, in that order. The forms are
    the objective, the rows, each of which must be at most 0, and the followers' definitions.
    """

    variables: Records
    uses: Records
    forms: Records
    touched: Ints
    """It begins with the forms that the move has changed."""
    queues: Ints
    """For each level, the first follower that awaits its update."""
    totals: Records


# Terms on single campaigns

CAMPAIGN_TERM = record(
    variable=int,
    mean_variable=int,  # the mean of the same reach
    first_world=int,
    last_world=int,
    first_line=int,  # of its curve's envelope, which ends at the cap
    last_line=int,
    cap=float,
    is_step=bool,
    step_at=float,
    key=np.uint64,  # the XOR of the keys of its links that are counted, which tells plans apart
    value=float,
    slope=float,  # in the mean reach
    sloped_at=np.uint64,  # the key for which those two hold
)
LINE = record(start=float, intercept=float, slope=float)
LINK = record(
    first_membership=int,
    term=int,
    key=np.uint64,
    is_counted=bool,
    step_gain=float,
    envelope_gain=float,
    weighed_beside=np.uint64,  # the key of the other links, for which those two hold
)
"""Of a decision with a term that it adds to."""


class Campaigns(NamedTuple):
    """Each term has sets and worlds of its own. A set has an entry for each world in which it has a weight."""

    terms: Records
    lines: Records
    first_links: Ints
    """By decision."""
    links: Records
    memberships: Ints
    """The sets of each link."""
    counts: Ints
    """By set: how many of its links are counted."""
    first_entries: Ints
    worlds: Ints
    weights: Floats
    """These two are by entry, and the next three by world."""
    chances: Floats
    reach: Floats
    change: Floats
    """Scratch space, all 0."""


# Coverage and the built-in limits

DECISION = record(
    first_slot=int,
    first_membership=int,
    first_claim=int,
    first_neighbourhood=int,
    advertiser=int,
    node=int,  # its limit, and its neighbourhood, have this number
    is_chosen=bool,
    place=int,  # in `Chain.chosen`
)
SLOT = record(term=np.uint32, decision=np.uint32)
"""A reach term that a decision adds to, as a variable of the merit."""
SET = record(weight=float, first_member=np.uint32, count=np.uint32, holder=np.uint32)
"""`count` is the number of its chosen members, and `holder` the XOR of their slots: the slot itself if there is one."""
MEMBERSHIP = record(rr_set=np.uint32, slot=np.uint32)
CLAIM = record(limit=int, amount=float)
TOTAL_LIMIT = -1
"""The last of `Cover.room`."""


class Cover(NamedTuple):
    """The decisions, the RR sets that several of them share, and the room in the built-in limits."""

    decisions: Records
    slots: Records
    gains: Floats
    """By slot: what choosing the decision would add to the term, or what dropping it would lose."""
    sets: Records
    members: Ints
    """As slots."""
    memberships: Records
    claims: Records
    room: Floats
    """For each node, each advertiser, and in all."""
    campaigns: Campaigns


# A chain of annealing

STATE = record(
    random=np.uint64,
    temperature=float,
    worth=float,
    streak=int,  # of updates in a row at which the plan was feasible, or was not
    was_feasible=bool,
    pricing_work=int,
    forgetting=float,
    chosen_count=int,
    required_count=int,
    freed_count=int,
    journal_count=int,
    best_count=int,
    best_objective=float,
    best_violation=float,
)


class Neighbourhoods(NamedTuple):
    """Related decisions: at one node, in one reach term, under one follower or in one row. The last list has all."""

    starts: Ints
    members: Ints
    """The strongest come first."""
    of_decision: Ints
    switches: Ints
    """The integer variables, which kicks change."""


class Chain(NamedTuple):
    """A plan on its way. Moves are weighed by the `smooth` merit, and plans are judged by the `exact` one."""

    cover: Cover
    smooth: Merit
    exact: Merit
    neighbourhoods: Neighbourhoods
    roulette: Floats
    """For each reach term, the running total of the chances of drawing a candidate from it."""
    old_worths: Floats
    """Scratch space, by reach term."""
    switch_merits: Floats
    """Scratch space, by switch."""
    chosen: Ints
    """It begins with the required decisions, and then the others that are chosen."""
    freed: Ints
    """It begins with some sets that the last drop left uncovered."""
    journal: Ints
    """It begins with the decisions that the present kick has flipped."""
    best_chosen: Ints
    best_values: Floats
    """Of the free variables."""
    state: Records
    settings: Records
