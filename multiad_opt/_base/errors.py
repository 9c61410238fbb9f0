"""The errors and the warning that users see."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from types import FrameType


class MultiAdError(Exception):
    """Base class of every error that this package raises on purpose."""


class InputError(MultiAdError, ValueError):
    """A value that the caller gave cannot be used."""


class TooLarge(InputError):
    """The work would not fit in memory."""


class ScenarioError(InputError):
    """A diffusion cannot serve as a scenario."""


class UnsupportedError(MultiAdError):
    """This back end or method cannot honour part of the problem."""


class InfeasibleError(MultiAdError):
    """No plan meets all constraints.

    Parameters
    ----------
    message : str
    conflict : iterable of str
        A small set of constraints that cannot hold together. It is kept as `conflict`.
    depends_on_sample : bool
        Whether the conflict involves reach, so that another sample might not have it. It is kept under this name.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> try:
    ...     mo.solve(problem.replace(constraints=[mo.variants.minimum_reach(3)]), size="exact")
    ... except mo.InfeasibleError as error:
    ...     print(error.conflict[0])
    total_seed_limit
    """

    def __init__(self, message: str, conflict: Iterable[str] = (), *, depends_on_sample: bool = False) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.depends_on_sample = depends_on_sample


class SolverError(MultiAdError):
    """A back end failed, was stopped before it had a plan, or returned one that breaks a constraint."""


class OutOfTime(SolverError):
    """The time limit came before any feasible plan."""


class PlanRejected(SolverError):
    """The core has checked a plan, and it breaks the constraint that `broken` names."""

    def __init__(self, source: str, broken: str) -> None:
        super().__init__(source, broken)
        self.source = source
        self.broken = broken

    def __str__(self) -> str:
        return f"{self.source} gave a plan that breaks {self.broken}."


class NoPlanFound(SolverError):
    """A heuristic ended without a feasible plan, though one may exist."""


class MultiAdWarning(UserWarning):
    """Something was assumed, dropped or stopped short."""


def warn(message: str) -> None:
    """Give a MultiAdWarning at the user's own line, however deep in the package we are.

    Parameters
    ----------
    message : str

    Examples
    --------
    >>> def note_a_shortcut():
    ...     mo.backend.warn("Only the first 1,000 nodes were tried.")
    """
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("multiad_"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MultiAdWarning, stacklevel=level)


def unknown(kind: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with a suggestion."""
    names = list(known)
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from: {', '.join(map(repr, names[:20]))}." if names else "There are none."
    return InputError(f"Unknown {kind}: {given!r}.{hint} {choices}")
