"""Type aliases shared by the package."""

from collections.abc import Hashable
from os import PathLike
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Label: TypeAlias = Hashable
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Positions: TypeAlias = list[list[int]]
"""A plan inside the package: for each advertiser, the positions of its seeds."""
FilePath: TypeAlias = str | PathLike[str]
Size: TypeAlias = int | Literal["exact"]
