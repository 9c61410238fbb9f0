"""What a back end is written against. See docs/backends.md."""

from multiad_opt._base.checks import amount, fraction, whole_number
from multiad_opt._base.errors import NoPlanFound, OutOfTime, PlanRejected, TooLarge, warn
from multiad_opt._base.jit import inlined_kernel_helper, kernel, kernel_helper
from multiad_opt._base.parallel import StatusLine, thread_count, thread_limit, thread_map
from multiad_opt._base.types import Floats, Ints, Mask, Positions
from multiad_opt._bounds.relaxation import Guide, Pricing, Relaxation
from multiad_opt._model.capability import BEYOND_COVERAGE, BEYOND_PACKING, ON_WORLDS, Capability
from multiad_opt._model.checked_mip import solve_mip
from multiad_opt._model.coverage import Coverage
from multiad_opt._model.formulation import Formulation
from multiad_opt._model.highs import Outcome, WorkLimit, solve_program
from multiad_opt._model.limits import Limits, scaled_down
from multiad_opt._model.names import Name
from multiad_opt._model.program import Program
from multiad_opt._model.simplify import Simplified
from multiad_opt._model.terms import CampaignTerm, ReachTerm, Step
from multiad_opt._problem.payment import Payment
from multiad_opt._sampling.rr_sets import Incidence

from ._campaign import Campaign
from ._contract import Backend, Solution
from ._packer import Packer
from ._state import State
from ._task import Task

__all__ = [
    "BEYOND_COVERAGE",
    "BEYOND_PACKING",
    "ON_WORLDS",
    "Backend",
    "Campaign",
    "CampaignTerm",
    "Capability",
    "Coverage",
    "Floats",
    "Formulation",
    "Guide",
    "Incidence",
    "Ints",
    "Limits",
    "Mask",
    "Name",
    "NoPlanFound",
    "OutOfTime",
    "Outcome",
    "Packer",
    "Payment",
    "PlanRejected",
    "Positions",
    "Pricing",
    "Program",
    "ReachTerm",
    "Relaxation",
    "Simplified",
    "Solution",
    "State",
    "StatusLine",
    "Step",
    "Task",
    "TooLarge",
    "WorkLimit",
    "amount",
    "fraction",
    "inlined_kernel_helper",
    "kernel",
    "kernel_helper",
    "scaled_down",
    "solve_mip",
    "solve_program",
    "thread_count",
    "thread_limit",
    "thread_map",
    "warn",
    "whole_number",
]  # fmt: skip
