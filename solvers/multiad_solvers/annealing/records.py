"""The arrays that annealing works on. Records keep them few, which makes the kernel quick to compile and to run.

Where a record has a field `first_x`, its array has one more record at the end, so that x runs to the next one's.
"""

from typing import NamedTuple

import numpy as np

from multiad_opt.backend import Floats, Ints

OUT, IN, FIXED = 0, 1, 2


def _record(integers: str, floats: str = "", integer_type: str = "i8") -> np.dtype[np.void]:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, integer_type) for name in integers.split()])


PAIR = _record("advertiser node status first_set")
SET = _record("first_pair slot count holder", "weight", "u4")
"""`slot` is the place of its reach term among its advertiser's. `holder` is the XOR of its chosen pairs."""
NODE = _record("first_pair", "room")
ADVERTISER = _record("first_pair slot_count", "room")
"""The last one's room is that of the total limit."""
INPUT = _record("first_entry", "value best price low high")
ENTRY = _record("form", "coefficient")
FORM = _record("part integer is_touched touched", "activity change penalty base_penalty size rounding")
"""`part` is a cut's part, or the first of a row's family. `integer` is the input of an integer variable in the form, or
-1. `touched` lists the forms of a move. A row's penalty is rounded off within `rounding` of its kink.
"""
PART = _record("first_cut", "hard soft")
TALLY = _record(
    "random chosen freed touched work balance broken first_integer",
    "temperature width objective missed best_objective best_missed",
)


class Cover(NamedTuple):
    """The pool's pairs, advertiser by advertiser, and the sets that several of them share."""

    pairs: Ints
    sets: Ints
    nodes: Ints
    advertisers: Ints
    pair_sets: Ints
    set_pairs: Ints
    node_pairs: Ints
    slot_inputs: Ints
    """(advertisers × slots): the input of each reach term."""
    gains: Floats
    """(pairs × slots): what adding the pair would gain, or what dropping it would lose."""
    chosen: Ints
    """It begins with the pairs that are IN."""
    freed: Ints
    """It begins with the sets that the last drop uncovered. Its length is a power of 2."""


class Forms(NamedTuple):
    """Linear forms of the inputs, which are the pairs, the reach terms and the integer variables.

    Form 0 is part of the objective. Then come the rows, which must be at most 0. The rest are cuts: each part adds the
    least of its cuts to the objective.
    """

    inputs: Ints
    entries: Ints
    forms: Ints
    parts: Ints


def filled(kind: np.dtype[np.void], **fields: Ints) -> Ints:
    """Records with these fields, as many as the longest has. All else is 0."""
    records = np.zeros(max(map(len, fields.values())), kind)
    for name, values in fields.items():
        records[name][: len(values)] = values
    return records
