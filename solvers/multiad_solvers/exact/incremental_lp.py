"""An LP that stays in HiGHS between solves, so that each starts from the last basis."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from scipy.sparse import csr_array

from multiad_opt.backend import Floats, Ints

from .settings import ROUNDING


class IncrementalLp:
    """It is maximised, and begins with rows but no variables."""

    def __init__(self, row_low: Floats, row_high: Floats) -> None:
        # HiGHS keeps a scheduler for each thread. One that we left in the user's would break their next solve.
        self._own_thread = ThreadPoolExecutor(1, thread_name_prefix="highs")
        self._highs = highspy.Highs()
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("dual_feasibility_tolerance", ROUNDING)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        no_indices = np.zeros(0, np.int32)
        self._highs.addRows(len(row_low), row_low, row_high, 0, no_indices, no_indices, np.zeros(0))

    @property
    def variable_count(self) -> int:
        return self._highs.getNumCol()

    def add_variables(self, cost: Floats, entries: Floats | csr_array) -> None:
        """They are 0 or more. `entries` has a row for each."""
        count = len(cost)
        matrix = csr_array(entries)
        low = np.zeros(count)
        high = np.full(count, np.inf)
        self._highs.addCols(count, cost, low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def delete_variables(self, variables: Ints) -> None:
        self._highs.deleteCols(len(variables), variables.astype(np.int32))

    def set_bounds(self, variables: Ints, low: Floats, high: Floats) -> None:
        self._highs.changeColsBounds(len(variables), variables.astype(np.int32), low, high)

    def solve(self) -> bool:
        """Returns whether it reached the optimum, from the last basis or else from a cold start."""
        for _start in ("warm", "cold"):
            self._own_thread.submit(self._highs.run).result()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return True
            self._highs.clearSolver()
        return False

    def value(self) -> float:
        return self._highs.getObjectiveValue()

    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)
