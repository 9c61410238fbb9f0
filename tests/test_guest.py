"""The user's own numba and HiGHS work as they did before we were imported."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numba
import pytest
from numba.experimental import jitclass

import multiad_opt as mo
from toys import karate


def test_a_jitclass_compiles(monkeypatch):
    monkeypatch.setattr("multiad_opt._base.jit._FirstCompile.has_spoken", False)

    @jitclass([("count", numba.int64)])
    class Tally:
        def __init__(self):
            self.count = 3

    assert Tally().count == 3


def test_a_kernel_helper_can_be_called_from_python_and_from_a_kernel():
    @mo.backend.kernel_helper
    def half(number):
        return number / 2

    assert numba.njit(lambda number: half(number) + 1)(3) == 2.5 and half(3) == 1.5


@pytest.mark.parametrize("threads", [1, 3])
def test_the_users_highs_solves_before_and_after_branch_and_price(threads):
    def own_solve():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", threads)
        solver.maximize(solver.addVariable(0, 1))
        return solver.getModelStatus()

    def ours_then_theirs():
        problem = karate(constraints=[mo.variants.max_min_fairness()])
        return [(mo.solve(problem, "ilp", size=200, rng=0).status, own_solve()) for _ in range(2)]

    with ThreadPoolExecutor(1) as fresh_thread:  # HiGHS keeps its scheduler by thread
        assert fresh_thread.submit(ours_then_theirs).result() == [("optimal", highspy.HighsModelStatus.kOptimal)] * 2
