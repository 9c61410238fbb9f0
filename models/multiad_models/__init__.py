"""The coverage ILP as plain Pyomo, and ready-made variants of it."""

from .coverage import abstract_model

__all__ = ["abstract_model"]
