"""Run the user's constraint functions on a model, so that none is lost, misread or obscure when it fails."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.expr.relational_expr import RelationalExpression

from .._errors import InputError
from .._text import function_name
from .._types import Label

_lock = threading.RLock()  # the adjustments below are global to Pyomo


class TupleLabel(tuple[Any, ...]):
    """Equal to the tuple that it wraps, but Pyomo takes it as one index and does not flatten it."""

    __slots__ = ()


class SequenceLabel:
    """The same for any other hashable sequence."""

    def __init__(self, label: Label) -> None:
        self._label = label

    def __hash__(self) -> int:
        return hash(self._label)

    def __eq__(self, other: object) -> bool:
        return bool(self._label == getattr(other, "_label", other))

    def __repr__(self) -> str:
        return repr(self._label)


native_types.add(TupleLabel)


def pyomo_label(node: Label) -> Label:
    if isinstance(node, str | bytes) or not isinstance(node, Sequence):
        return node
    return TupleLabel(node) if isinstance(node, tuple) else SequenceLabel(node)


def apply_constraints(model: Any, functions: Sequence[Callable[[Any], object]]) -> dict[str, str]:
    """Returns, for each component that was added, the name of the function that added it."""
    owners: dict[str, str] = {}
    with _lock, _adjusted(model):
        for function in functions:
            before = dict(model.component_map().items())
            try:
                result = function(model)
            except Exception as error:
                cause = f"unknown node or advertiser: {error}" if type(error) is KeyError else str(error)
                raise InputError(
                    f"The constraint function {function_name(function)} failed with {type(error).__name__}: {cause}"
                ) from error
            _check_nothing_lost(model, before, result, function_name(function))
            owners |= {name: function_name(function) for name in model.component_map() if name not in before}
    return owners


def _check_nothing_lost(model: Any, before: dict[str, Any], result: Any, function: str) -> None:
    attached = result is None or result is model or (hasattr(result, "model") and result.model() is model)
    if not attached:
        raise InputError(
            f"The constraint function {function} returned a {type(result).__name__}, which would be ignored. "
            "Add it to the model, as in m.my_rule = pyo.Constraint(expr=...). Call a variant before passing it."
        )
    for name, component in before.items():
        if model.component(name) is not component:
            raise InputError(f"The constraint function {function} removed {name!r}; deactivate() it instead.")


class _GuardedModel(pyo.ConcreteModel):  # type: ignore[misc]
    """Pyomo lets a new component replace one of the same name, and a bare expression add nothing."""

    def __setattr__(self, name: str, value: Any) -> None:
        existing = self.__dict__.get(name)
        if isinstance(value, ComponentBase) and isinstance(existing, ComponentBase) and existing is not value:
            raise ValueError(f"the model already has a component named {name!r}; choose another name")
        if existing is None and isinstance(value, RelationalExpression):
            raise ValueError(f"m.{name} is a bare expression; wrap it as pyo.Constraint(expr=...)")
        super().__setattr__(name, value)


@contextmanager
def _adjusted(model: Any) -> Iterator[None]:
    logger, set_value, flatten = (logging.getLogger("pyomo.core"), ConstraintData.set_value, normalize_index.flatten)

    def set_value_or_truth(constraint: Any, expression: Any) -> Any:
        if isinstance(expression, bool | np.bool_):  # as from an empty sum
            expression = pyo.Constraint.Feasible if expression else pyo.Constraint.Infeasible
        return set_value(constraint, expression)

    def not_raised_too(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    ConstraintData.set_value, model.__class__ = set_value_or_truth, _GuardedModel
    normalize_index.flatten = flatten and not any(type(node) in (TupleLabel, SequenceLabel) for node in model.NODES)
    logger.addFilter(not_raised_too)
    try:
        yield
    finally:
        logger.removeFilter(not_raised_too)
        ConstraintData.set_value, normalize_index.flatten = set_value, flatten
        model.__class__ = pyo.ConcreteModel
