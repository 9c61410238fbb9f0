"""The coverage ILP as plain Pyomo, and ready-made variants of it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .coverage import abstract_model

__all__ = ["abstract_model"]


def __getattr__(name: str) -> Any:
    """Pyomo is slow to import, and `reading` is used without it."""
    if name != "abstract_model":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .coverage import abstract_model

    return abstract_model
