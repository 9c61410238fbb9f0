"""Read a Pyomo instance's custom rows and objective into a Program."""

import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_matrix

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats, Mask
from multiad_opt._model.names import SCALAR, Name
from multiad_opt._model.program import Program

from .labels import plain_index

_PASSIVE = (pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Expression, pyo.Suffix)
_UNDERSTOOD = {*_PASSIVE, pyo.Constraint, pyo.Objective, pyo.Block, pyo.Piecewise, pyo.BuildAction, pyo.BuildCheck}
_GENERAL_ADVICE = "rewrite it with binary variables"
_ADVICE = {
    "Disjunction": "end the rule with pyo.TransformationFactory('gdp.bigm').apply_to(m)",
    "LogicalConstraint": "end the rule with pyo.TransformationFactory('core.logical_to_linear').apply_to(m)",
}

Reading = TypeVar("Reading")


class Compiler:
    """Numbers a model's variables, and turns constraints into rows. Fixed variables become bounds.

    The order is: the seeds that exist, seed totals, reach, group reach, covered, revenue, and the user's own.
    """

    def __init__(self, model: pyo.ConcreteModel, owners: dict[str, str]) -> None:
        self.model, self._owners = model, owners
        built_in = model.stated_seed_totals, model.reach, model.group_reach, model.covered, model.revenue
        others = [each for each in model.component_objects(pyo.Var) if each is not model.seed]
        variables = [variable for each in (*built_in, *others) for variable in each.values()]
        variables = [each for each in variables if each.parent_component() is not model.seed]
        self.seeds = list(model.stated_seed_arrays.made)  # last, since a Reference to seeds makes them
        self.variables = self.seeds + list({id(variable): variable for variable in variables}.values())
        self.column = dict(zip(map(id, self.variables), range(len(self.variables)), strict=True))

    def name(self, data: Any) -> Name:
        return name_in(self.model, data, self._owners)

    def program(self, constraints: Iterable[Any]) -> Program:
        """These constraints, with the active objective."""
        self._check_kinds()
        low, high, integer = self._bounds()
        fixed = {id(variable): variable for variable in self.variables if variable.fixed}
        for variable in fixed.values():
            variable.unfix()  # so that its bounds can be blamed in a conflict
        starts, columns, coefficients, sides, names = [0], [], [], [], []
        with PauseGC():
            for constraint in constraints:
                names.append(self.name(constraint))
                row = _read_linear(self._row, constraint, names[-1], fixed)
                row_columns, row_coefficients, constant, *ends = row
                columns += row_columns
                coefficients += row_coefficients
                starts.append(len(columns))
                sides.append([end - constant for end in ends])
        objective = self._objective()
        cost_columns, costs, offset = _read_linear(self._cost, objective, self.name(objective), fixed)
        for variable in fixed.values():
            variable.fix()
        cost = np.zeros(len(self.variables))
        cost[cost_columns] = costs
        matrix = csr_matrix((np.array(coefficients, float), columns, starts), (len(names), len(cost)))
        matrix.eliminate_zeros()
        row_low, row_high = np.array(sides, float).reshape(-1, 2).T
        sign = 1 if objective.sense == pyo.maximize else -1
        units = np.where(integer, 1.0, np.nan)
        return Program(
            matrix, row_low, row_high, names, low, high, integer, units, cost, offset, sign, self.name(objective)
        )

    def _row(self, constraint: Any, name: Name) -> tuple[list[int], list[float], float, float, float]:
        try:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise InputError(f"The constraint {name.described()} cannot be used: {error}") from error
        columns, coefficients, constant = self._linear(body, name)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if constant and self._constant_is_on_the_left(constraint.expr, name):
            return columns, [-each for each in coefficients], -constant, -high, -low
        return columns, coefficients, constant, low, high

    def _cost(self, objective: Any, name: Name) -> tuple[list[int], list[float], float]:
        return self._linear(objective.expr, name)

    def _constant_is_on_the_left(self, row: Any, name: Name) -> bool:
        """Python hands Pyomo `b >= a + 1` as `a + 1 <= b`. A price refers to the constant, wherever that stands."""
        if row.nargs() != 2 or not all(map(is_potentially_variable, row.args)):
            return False
        return self._linear(row.args[0], name)[2] != 0 and self._linear(row.args[1], name)[2] == 0

    def _linear(self, expression: Any, name: Name) -> tuple[list[int], list[float], float]:
        try:
            terms = generate_standard_repn(expression, quadratic=False)
            columns = [self.column[id(variable)] for variable in terms.linear_vars]
        except KeyError:
            raise InputError(f"{name.described()} uses a variable that is not part of this model.") from None
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{name.described()} cannot be evaluated: {error}") from error
        if not terms.is_linear():
            raise InputError(f"{name.described()} is not linear: {terms.nonlinear_expr!s:.100}.")
        if not math.isfinite(sum(terms.linear_coefs) + terms.constant):
            raise InputError(f"{name.described()} has a coefficient that is NaN or infinite.")
        return columns, list(terms.linear_coefs), float(terms.constant)

    def _objective(self) -> Any:
        active = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(active) != 1:
            found = ", ".join(self.name(objective).described() for objective in active) or "none"
            raise InputError(
                f"The model needs one active objective, and has {found}. "
                "To use your own, add it and call m.total_revenue.deactivate()."
            )
        return active[0]

    def _check_kinds(self) -> None:
        for component in self.model.component_objects(active=True):
            if component.ctype not in _UNDERSTOOD:
                owner = self._owners.get(component.local_name, "a constraint function")
                raise InputError(
                    f"{component.name} (from {owner}) is a {component.ctype.__name__}. Only linear "
                    f"constraints are understood; {_ADVICE.get(component.ctype.__name__, _GENERAL_ADVICE)}."
                )

    def _bounds(self) -> tuple[Floats, Floats, Mask]:
        count = len(self.variables)
        low, high, integer = np.zeros(count), np.ones(count), np.ones(count, bool)
        seed_count = len(self.seeds)
        for column, variable in enumerate(self.variables):
            # Nearly all are untouched seeds, and the public `bounds` takes ten times as long to say so.
            if variable._domain is pyo.Binary and variable._lb is variable._ub is None and not variable.fixed:  # noqa: SLF001
                continue
            least, most = variable.bounds
            low[column], high[column] = (-math.inf if least is None else least, math.inf if most is None else most)
            integer[column] = variable.is_integer()
            if column < seed_count and not (integer[column] and low[column] >= 0 and high[column] <= 1):
                raise InputError(f"{self.name(variable)} must stay binary; upper_bound gives the relaxation.")
            if not (integer[column] or variable.is_continuous()):
                raise InputError(f"{self.name(variable).described()} must be continuous or integer.")
            if variable.fixed:
                if variable.value is None or not math.isfinite(variable.value):
                    raise InputError(f"{self.name(variable).described()} is fixed, but not at a number.")
                low[column], high[column] = (max(low[column], variable.value), min(high[column], variable.value))
        return (np.where(integer, np.ceil(low - 1e-9), low), np.where(integer, np.floor(high + 1e-9), high), integer)


def _read_linear(read: Callable[[Any, Name], Reading], item: Any, name: Name, fixed: dict[int, Any]) -> Reading:
    """A row or objective that is linear only because some variables are fixed is read with those as numbers."""
    try:
        return read(item, name)
    except InputError:
        constants = [variable for variable in identify_variables(item.expr) if id(variable) in fixed]
        if not constants:
            raise
    for variable in constants:
        variable.fix()
    reading = read(item, name)
    for variable in constants:
        variable.unfix()
    return reading


def name_in(model: pyo.ConcreteModel, data: Any, owners: dict[str, str]) -> Name:
    component = top = data.parent_component()
    while top.parent_block() is not model:
        top = top.parent_block().parent_component()
    index = plain_index(data.index()) if component.is_indexed() else SCALAR
    return Name(component.local_name if top is component else component.name, index, owners.get(top.local_name, ""))
