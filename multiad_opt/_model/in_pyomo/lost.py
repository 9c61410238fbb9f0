"""Find what a constraint function wrote that looks like a constraint, but that no solver would see."""

from collections import deque
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.kernel.base import ICategorizedObject

from .lazy import LIMITS, changed_rows

_SETS = ("NODES", "ADVERTISERS", "RR_SETS", "LINES")
_VARIABLES = ("reach", "revenue", "covered")
_ADDED_LATER = (  # by `build_model`, after the user's functions
    "coverage_floor",
    "WORLDS",
    "campaign_reach",
    "campaign_paid",
    "campaign_coverage",
    "campaign_payment",
    "campaign_budget",
    "campaign_mean",
)
_SOS_SUFFIXES = ("sosno", "ref", "sos", "sosref")
_BOUND_NAMES = {"lb", "ub", "lower", "upper", "bounds", "fixed", "value"}
_NOT_THE_USERS = frozenset([*vars(pyo.ConcreteModel()), "stated_seed_arrays"])
_DEEPEST_NESTING = 6  # of containers that are searched for rows; it also ends a container that holds itself


class Inventory:
    """The model before one function runs."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._model = model
        self.components = dict(model.component_map().items())
        self._members = {name: list(model.component(name)) for name in _SETS}
        self._variables = {name: list(model.component(name).values()) for name in _VARIABLES}

    def faults(self, result: Any) -> Iterator[str]:
        """What is wrong now that the function has returned `result`. Each text follows the function's name."""
        if not (result is None or result is self._model or self._holds(result)):
            yield (
                f"returned a {type(result).__name__}, which would be ignored. Add it to the model, as in "
                "m.my_rule = pyo.Constraint(expr=...). Call a variant before passing it."
            )
        yield from self._changed_definitions()
        yield from self._assigned_values()
        yield from self._stray_rows()
        for suffix in self._model.component_objects(pyo.Suffix):
            if suffix.local_name in _SOS_SUFFIXES and len(suffix):
                yield f"added the SOS suffix {suffix.name}, which would be ignored. Rewrite it with binary variables."

    def _holds(self, item: Any) -> bool:
        return hasattr(item, "model") and item.model() is self._model

    def _changed_definitions(self) -> Iterator[str]:
        model = self._model
        for name, component in self.components.items():
            if model.component(name) is not component:
                yield f"removed {name!r}; deactivate() it instead."
        for name, members in self._members.items():
            if list(model.component(name)) != members:
                yield f"changed {name}, which must stay as it is. To rule seeds out, fix them at 0."
        for name, variables in self._variables.items():
            if list(map(id, model.component(name).values())) != list(map(id, variables)):
                yield f"deleted members of {name}, which must stay."
        for name in _ADDED_LATER:
            if model.component(name) is not None:
                yield f"added {name!r}, a name that the full model needs; choose another name."
        active = [row for row in model.group_coverage.values() if row.active]
        if not len(active) == len(model.group_coverage) == len(model.group_reach) == len(model.reach_terms.asked):
            yield "changed group_coverage or group_reach, which belong to reach_within. Add a Constraint of your own."

    def _assigned_values(self) -> Iterator[str]:
        for variables in self._model.component_objects(pyo.Var):
            for variable in getattr(variables, "assigned", ()):
                if not variable.fixed:
                    yield f"assigned a value to {variable.name}, which binds nothing. Use .fix(value)."
            if variables.is_indexed():
                for name in _BOUND_NAMES & vars(variables).keys():
                    yield f"set {variables.name}.{name}, which would be ignored. Use setlb(), setub() or fix()."
        for boolean in self._model.component_data_objects(pyo.BooleanVar):
            binary = boolean.get_associated_binary() if boolean.fixed else None
            if binary is not None and not (binary.fixed and binary.value == boolean.value):
                yield f"fixed {boolean.name}, but the constraints use its binary. Fix {binary.name} too."

    def _stray_rows(self) -> Iterator[str]:
        stray = list(self._rows_in_attributes())
        if not stray:
            return
        in_use = self._ids_in_use()
        for name, item in stray:
            if isinstance(item, ICategorizedObject):
                yield f"put a pyomo.kernel object in m.{name}, which would be ignored. Use pyomo.environ."
            elif isinstance(item, ComponentBase):
                yield f"left a {item.ctype.__name__} inside m.{name}, where it is ignored. Give it a name on the model."
            elif id(item) not in in_use:
                yield f"left a bare expression in m.{name}, where it is ignored. Wrap it as pyo.Constraint(expr=...)."

    def _rows_in_attributes(self) -> Iterator[tuple[str, Any]]:
        """What looks like a row in the blocks' plain attributes, each with the attribute's name."""
        for block in self._model.block_data_objects():
            for name, value in vars(block).items():
                if name in _NOT_THE_USERS or block.component(name) is not None:
                    continue
                for item in self._rows_in(value):
                    path = name if block is self._model else f"{block.name}.{name}"
                    yield path, item

    def _ids_in_use(self) -> set[int]:
        """Of the expressions that are rows of the model, and of their sides. It is harmless to keep those in a list."""
        rows = []
        for component in self._model.component_objects(pyo.Constraint):
            if component.name in LIMITS:
                _, rewritten = changed_rows(component)  # `values` would make all its rows
                rows += rewritten
            else:
                rows += component.values()
        expressions = [row.expr for row in rows]
        return {id(part) for expression in expressions for part in (expression, *expression.args)}

    def _rows_in(self, value: Any, depth: int = 0) -> Iterator[Any]:
        """Rows and loose components in a value, and the bodies of rows written as (low, body, high)."""
        if isinstance(value, ICategorizedObject | RelationalExpression):
            yield value
        elif isinstance(value, ComponentBase):
            if getattr(value, "ctype", None) in (pyo.Constraint, pyo.Objective, pyo.Block) and not self._holds(value):
                yield value
        elif _is_row_tuple(value):
            yield next(part for part in value if isinstance(part, NumericValue) and part.is_potentially_variable())
        elif depth < _DEEPEST_NESTING:
            for item in _items_of(value):
                if type(item) not in (int, float, str):
                    yield from self._rows_in(item, depth + 1)


def _is_row_tuple(value: Any) -> bool:
    """Whether Pyomo would take it for a row: (low, body, high), or a body and the number that it equals."""
    if not isinstance(value, tuple) or len(value) not in (2, 3):
        return False
    is_body = [isinstance(part, NumericValue) and part.is_potentially_variable() for part in value]
    is_numeric = all(part is None or isinstance(part, Real | NumericValue) for part in value)
    if not is_numeric or is_body.count(True) != 1:
        return False
    return len(value) == 2 or is_body[1]


def _items_of(value: Any) -> Any:
    if isinstance(value, Mapping):
        return value.values()
    if isinstance(value, np.ndarray):
        return value.flat if value.dtype == object else ()
    return value if isinstance(value, list | tuple | set | frozenset | deque | Iterator) else ()
