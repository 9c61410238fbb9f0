"""HiGHS can end without a status, as its dual simplex does on some wide objectives."""

import highspy
import pytest
from scipy.sparse import csr_array

import multiad_opt as mo

PROGRAM = mo.backend.Program.of(csr_array([[1.0, 1.0]]), [1, 2], row_high=1)


def highs_that_runs_only_with(strategy):
    class Failing(highspy.Highs):
        def run(self):
            return super().run() if self.getOptions().simplex_strategy == strategy else highspy.HighsStatus.kError

    return Failing


def test_the_primal_simplex_takes_over(monkeypatch):
    monkeypatch.setattr(highspy, "Highs", highs_that_runs_only_with(4))
    assert mo.backend.solve_program(PROGRAM).x.tolist() == [0, 1]


def test_a_failure_of_every_way_is_an_error(monkeypatch):
    monkeypatch.setattr(highspy, "Highs", highs_that_runs_only_with(None))
    with pytest.raises(mo.SolverError, match="HiGHS failed"):
        mo.backend.solve_program(PROGRAM)
