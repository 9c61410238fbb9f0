"""What a back end is written against. See docs/backends.md."""

from ._bounds.bound import Relaxation
from ._limits import Limits, Packer
from ._objective import Campaign
from ._rules import Capability
from ._task import Backend, Solution, Task

__all__ = ["Backend", "Campaign", "Capability", "Limits", "Packer", "Relaxation", "Solution", "Task"]
