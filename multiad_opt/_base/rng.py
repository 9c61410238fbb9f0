"""Independent random streams from one `rng`, by purpose."""

import secrets
from enum import IntEnum

import numpy as np

from .checks import shown
from .errors import InputError
from .types import Rng


class Purpose(IntEnum):
    """Streams of different purposes never overlap, whatever `rng` the caller passes."""

    OPTIMISE = 1
    SIZE_CHECK = 2
    SCORE = 3
    BACKEND = 4
    CERTIFY_BOUND = 5
    CERTIFY_PLAN = 6
    PILOT = 7
    DIFFUSION = 8
    EXPLAIN = 9
    CONFIRM = 10


def entropy_of(rng: Rng) -> int:
    """An integer that, passed as `rng`, repeats the run."""
    if rng is None:
        return secrets.randbits(52)  # exact as a JSON number in any reader
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**52))
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    raise InputError(f"rng must be None, an integer of 0 or more, or a NumPy Generator, not {shown(rng)}.")


def stream(entropy: int, purpose: Purpose, *place: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(entropy, spawn_key=(int(purpose), *place))


def substream(parent: np.random.SeedSequence, *place: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(parent.entropy, spawn_key=(*parent.spawn_key, *place))
