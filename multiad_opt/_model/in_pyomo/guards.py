"""While the user's functions run, their model refuses to let one row replace another in silence.

It also takes a rule that comes to plain True or False, as an empty sum does. Only this one model is changed.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase

_GUARD = "_multiad_guard"


@contextmanager
def guarded(model: pyo.ConcreteModel) -> Iterator[None]:
    with ExitStack() as undo:
        _Guard(model, undo).guard_block(model)
        yield


class _Guard:
    """Patches blocks and constraints one object at a time, and notes in `undo` how to restore each."""

    def __init__(self, model: pyo.ConcreteModel, undo: ExitStack) -> None:
        self._undo = undo
        self._built_in = set(map(id, model.component_objects()))

    def guard_block(self, block: Any) -> None:
        self._patch(block, _GUARD, self)
        # Python looks special methods up on the class, so only a subclass can intercept an assignment.
        plain_class = block.__class__
        self._undo.callback(object.__setattr__, block, "__class__", plain_class)
        object.__setattr__(block, "__class__", _guarded_class(plain_class))
        for component in block.component_map().values():
            self.guard_component(component)

    def guard_component(self, component: Any) -> None:
        kind = getattr(component, "ctype", None)
        if kind is pyo.Constraint:
            self._guard_rows(component)
        elif kind is pyo.Block and component.is_indexed():
            self._guard_future_blocks(component)
        elif kind is pyo.Block:
            self.guard_block(component)

    def check_assignment(self, name: str, existing: Any, value: Any) -> None:
        if not isinstance(existing, ComponentBase) or existing is value:
            return
        holds_a_row = isinstance(existing, pyo.Constraint) and len(existing) and id(existing) not in self._built_in
        if isinstance(value, ComponentBase) or holds_a_row:
            raise ValueError(f"the model already has a component named {name!r}; choose another name")

    def _guard_future_blocks(self, indexed_block: Any) -> None:
        make_block = indexed_block._ComponentDataClass  # noqa: SLF001

        def make_guarded_block(component: Any) -> Any:
            block = make_block(component)
            self.guard_block(block)
            return block

        self._patch(indexed_block, "_ComponentDataClass", make_guarded_block)

    def _guard_rows(self, rows: Any) -> None:
        add = rows._setitem_when_not_present  # noqa: SLF001
        rewrite = rows._setitem_impl  # noqa: SLF001

        def checked_add(index: Any, value: Any) -> Any:
            return add(index, _as_row(value))

        def checked_rewrite(index: Any, row: Any, value: Any) -> Any:
            if id(rows) not in self._built_in and value is not pyo.Constraint.Skip:
                raise ValueError(
                    f"{row.name} already holds a constraint; use another index, or set_value() to replace it"
                )
            return rewrite(index, row, _as_row(value))

        self._patch(rows, "_setitem_when_not_present", checked_add)
        self._patch(rows, "_setitem_impl", checked_rewrite)

    def _patch(self, owner: Any, name: str, value: object) -> None:
        """On this one object, and until the functions have run."""
        vars(owner)[name] = value
        self._undo.callback(vars(owner).pop, name, None)


@cache
def _guarded_class(base: Any) -> type:
    """A block class that asks the block's guard before each change."""

    def set_attribute(block: Any, name: str, value: Any) -> None:
        vars(block)[_GUARD].check_assignment(name, vars(block).get(name), value)
        base.__setattr__(block, name, value)

    def add_component(block: Any, name: str, component: Any) -> None:
        vars(block)[_GUARD].guard_component(component)
        base.add_component(block, name, component)

    def copy(block: Any, memo: dict[Any, Any]) -> Any:
        if block.parent_block() is None:
            raise ValueError(
                "the model cannot be cloned inside a rule, as it first runs without a sample. "
                "Change it in place, or clone the model that mo.build_model gives"
            )
        return base.__deepcopy__(block, memo)

    members = {"__setattr__": set_attribute, "add_component": add_component, "__deepcopy__": copy, "__slots__": ()}
    return type(base.__name__, (base,), members)


def _as_row(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return pyo.Constraint.Feasible if value else pyo.Constraint.Infeasible
    return value
