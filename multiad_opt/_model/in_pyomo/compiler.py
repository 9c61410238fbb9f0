"""Read a Pyomo instance's custom rows and objective into a Program."""

import math
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from multiad_opt._base.errors import InputError
from multiad_opt._base.types import Floats, Mask
from multiad_opt._model.names import SCALAR, Name
from multiad_opt._model.program import Program

from .labels import plain_index

INTEGER_TOLERANCE = 1e-9
"""An integer variable's bound that is this close to a whole number is taken to be that number."""

_PASSIVE = (pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Expression, pyo.Suffix)
_UNDERSTOOD = {*_PASSIVE, pyo.Constraint, pyo.Objective, pyo.Block, pyo.Piecewise, pyo.BuildAction, pyo.BuildCheck}
_GENERAL_ADVICE = "rewrite it with binary variables"
_ADVICE = {
    "Disjunction": "end the rule with pyo.TransformationFactory('gdp.bigm').apply_to(m)",
    "LogicalConstraint": "end the rule with pyo.TransformationFactory('core.logical_to_linear').apply_to(m)",
}

# Plain tuples, since one is made for each row.
_Linear = tuple[list[int], list[float], float]
"""Columns, their coefficients, and a constant."""
_Row = tuple[list[int], list[float], float, float]
"""Columns, their coefficients, and the least and the most that their sum may be."""

Reading = TypeVar("Reading")


class Columns(NamedTuple):
    """Where each kind of variable lies in a compiled program."""

    seeds: slice
    """Only those that a rule has touched."""
    seed_totals: slice
    reach: slice
    """Each advertiser's whole reach, and then the terms that rules have asked for."""
    covered: slice
    revenue: slice
    own: slice
    """The user's."""

    @classmethod
    def of(cls, model: pyo.ConcreteModel, seed_count: int, variable_count: int) -> "Columns":
        reach_count = len(model.reach) + len(model.group_reach)
        sizes = [seed_count, len(model.stated_seed_totals), reach_count, len(model.covered), len(model.revenue)]
        cuts = [0, *accumulate(sizes), variable_count]
        return cls(*(slice(start, stop) for start, stop in pairwise(cuts)))


class Compiler:
    """Numbers a model's variables as `Columns` says, and turns constraints into rows. Fixed variables become bounds."""

    def __init__(self, model: pyo.ConcreteModel, owners: dict[str, str]) -> None:
        self.model = model
        self._owners = owners
        others = _variables_but_seeds(model)
        self.seeds = list(model.stated_seed_arrays.made)  # after the others, since a Reference to seeds makes them
        self.variables = self.seeds + others
        self.columns = Columns.of(model, len(self.seeds), len(self.variables))
        self.column_by_id = dict(zip(map(id, self.variables), range(len(self.variables)), strict=True))

    def name(self, data: Any) -> Name:
        return name_in(self.model, data, self._owners)

    def program(self, constraints: Iterable[Any]) -> Program:
        """These constraints, with the active objective."""
        self._check_kinds()
        low, high, integer = self._bounds()
        fixed = {id(variable): variable for variable in self.variables if variable.fixed}
        for variable in fixed.values():
            variable.unfix()  # so that its bounds can be blamed in a conflict
        matrix, row_low, row_high, row_names = self._rows(constraints, fixed)
        objective = self._objective()
        objective_name = self.name(objective)
        cost_columns, costs, offset = _read_linear(self._cost, objective, objective_name, fixed)
        for variable in fixed.values():
            variable.fix()

        cost = np.zeros(len(self.variables))
        cost[cost_columns] = costs
        return Program(
            matrix=matrix,
            row_low=row_low,
            row_high=row_high,
            row_names=row_names,
            low=low,
            high=high,
            integer=integer,
            units=np.where(integer, 1.0, np.nan),
            cost=cost,
            offset=offset,
            sign=1 if objective.sense == pyo.maximize else -1,
            objective_name=objective_name,
        )

    def _rows(self, constraints: Iterable[Any], fixed: dict[int, Any]) -> tuple[csr_array, Floats, Floats, list[Name]]:
        """The matrix, its rows' lower and upper sides, and their names."""
        starts = [0]
        columns: list[int] = []
        coefficients: list[float] = []
        lows = []
        highs = []
        names = []
        with PauseGC():
            for constraint in constraints:
                name = self.name(constraint)
                row_columns, row_coefficients, low, high = _read_linear(self._row, constraint, name, fixed)
                columns += row_columns
                coefficients += row_coefficients
                starts.append(len(columns))
                lows.append(low)
                highs.append(high)
                names.append(name)
        matrix = csr_array((np.array(coefficients, float), columns, starts), (len(names), len(self.variables)))
        matrix.eliminate_zeros()
        return matrix, np.array(lows, float), np.array(highs, float), names

    def _row(self, constraint: Any, name: Name) -> _Row:
        try:
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError as error:
            raise InputError(f"The constraint {name.described()} cannot be used: {error}") from error
        columns, coefficients, constant = self._linear(body, name)
        if low is None:
            low = -math.inf
        if high is None:
            high = math.inf
        if constant and self._constant_is_on_the_left(constraint.expr, name):
            return columns, [-each for each in coefficients], constant - high, constant - low
        return columns, coefficients, low - constant, high - constant

    def _cost(self, objective: Any, name: Name) -> _Linear:
        return self._linear(objective.expr, name)

    def _constant_is_on_the_left(self, row: Any, name: Name) -> bool:
        """Python hands Pyomo `b >= a + 1` as `a + 1 <= b`. A price refers to the constant, wherever that stands."""
        if row.nargs() != 2 or not all(map(is_potentially_variable, row.args)):
            return False
        left, right = row.args
        _, _, left_constant = self._linear(left, name)
        if left_constant == 0:
            return False
        _, _, right_constant = self._linear(right, name)
        return right_constant == 0

    def _linear(self, expression: Any, name: Name) -> _Linear:
        try:
            terms = generate_standard_repn(expression, quadratic=False)
            columns = [self.column_by_id[id(variable)] for variable in terms.linear_vars]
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
        """Each variable's lower and upper bound, and whether it is an integer."""
        low = np.zeros(len(self.variables))
        high = np.ones(len(self.variables))
        integer = np.ones(len(self.variables), bool)
        seed_count = len(self.seeds)
        for column, variable in enumerate(self.variables):
            # Nearly all are untouched seeds, and the public `bounds` takes ten times as long to say so.
            if variable._domain is pyo.Binary and variable._lb is variable._ub is None and not variable.fixed:  # noqa: SLF001
                continue
            try:
                least, most = variable.bounds
            except ValueError as error:  # a bound is NaN, infinite on the wrong side, or a Param without a value
                raise InputError(f"A bound of {self.name(variable).described()} cannot be used: {error}") from error
            low[column] = -math.inf if least is None else least
            high[column] = math.inf if most is None else most
            integer[column] = variable.is_integer()
            if column < seed_count and not (integer[column] and low[column] >= 0 and high[column] <= 1):
                raise InputError(f"{self.name(variable)} must stay binary; upper_bound gives the relaxation.")
            if not (integer[column] or variable.is_continuous()):
                raise InputError(f"{self.name(variable).described()} must be continuous or integer.")
            if variable.fixed:
                if variable.value is None or not math.isfinite(variable.value):
                    raise InputError(f"{self.name(variable).described()} is fixed, but not at a number.")
                low[column] = max(low[column], variable.value)
                high[column] = min(high[column], variable.value)
        low[integer] = np.ceil(low[integer] - INTEGER_TOLERANCE)
        high[integer] = np.floor(high[integer] + INTEGER_TOLERANCE)
        return low, high, integer


def _variables_but_seeds(model: pyo.ConcreteModel) -> list[Any]:
    """In the order of `Columns`. Each comes once, although a Reference may list it again."""
    built_in = [model.stated_seed_totals, model.reach, model.group_reach, model.covered, model.revenue]
    declared = [component for component in model.component_objects(pyo.Var) if component is not model.seed]
    listed = [variable for component in built_in + declared for variable in component.values()]
    by_id = {id(variable): variable for variable in listed if variable.parent_component() is not model.seed}
    return list(by_id.values())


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
    """`owners` has the function that added each of the model's own components. A block's members share its owner."""
    component = data.parent_component()
    outermost = component
    while outermost.parent_block() is not model:
        outermost = outermost.parent_block().parent_component()
    index = plain_index(data.index()) if component.is_indexed() else SCALAR
    component_name = component.local_name if outermost is component else component.name
    return Name(component_name, index, owners.get(outermost.local_name, ""))
