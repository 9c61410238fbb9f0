"""Ready-made constraints, and helpers for writing your own. See docs/constraints.md."""

from multiad_models.variants import *  # noqa: F403
from multiad_models.variants import __all__ as __all__
