"""Signals, containers, odd installations, and libraries that change."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from scipy.sparse import csr_array, csr_matrix

import multiad_opt as mo
from multiad_opt._base import clock, memory, parallel
from multiad_opt._run import workers
from toys import karate


def output_of(program, folder=None, **environment):
    command = [sys.executable, "-c", textwrap.dedent(program)]
    return subprocess.run(
        command, text=True, capture_output=True, cwd=folder, timeout=200, env=os.environ | environment
    )


def test_ctrl_c_in_a_kernel_that_returns_a_tuple_is_a_keyboard_interrupt():
    @mo.backend.kernel
    def spin(count):
        total = np.zeros(1)
        for _ in range(count):
            total[0] += np.random.random()
        return total, np.zeros(1)

    spin(1)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            spin(10_000_000)


@pytest.mark.parametrize("compiled", [mo.backend.kernel, numba.njit])
def test_the_clock_goes_on_after_ctrl_c_while_waiting_for_numba(compiled, monkeypatch):
    class Interrupting:
        def acquire(self):
            raise KeyboardInterrupt

    function = compiled(lambda number: number)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(global_compiler_lock, "_lock", Interrupting())
        function(1)
    before = clock.now()
    time.sleep(0.01)
    assert clock.now() > before


def test_exit_from_a_signal_handler_ends_the_process_while_highs_runs():
    ended = output_of("""
        import os, signal, sys
        import numpy as np
        from scipy.sparse import csr_array
        import multiad_opt as mo

        weights = np.random.default_rng(0).integers(100, size=(6, 50))  # a market split, which takes for ever
        halves = weights.sum(axis=1) // 2
        program = mo.backend.Program.of(csr_array(weights * 1.0), np.ones(50), row_low=halves, row_high=halves, high=1, integer=True)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
        mo.backend.solve_program(program, on_progress=lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    """)  # noqa: E501
    assert ended.returncode == 7, ended.stderr


def module_in(folder, name):
    module = ModuleType(name)
    module.__file__ = str(folder / name.replace(".", "/")) + ".py"
    return module


def test_installed_code_is_told_from_the_users_wherever_it_lies(tmp_path):
    (tmp_path / "linked").symlink_to(os.path.dirname(os.__file__))
    (tmp_path / "added" / "library-1.0.dist-info").mkdir(parents=True)
    for folder, name, is_the_users in [
        ("linked", "json.decoder", False),
        ("added", "library.part", False),
        ("mine", "rules", True),
    ]:
        assert workers._is_the_users(name, module_in(tmp_path / folder, name)) == is_the_users


def test_threads_keep_to_a_containers_quota(monkeypatch):
    monkeypatch.delenv("MULTIAD_OPT_THREADS", raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    monkeypatch.setattr(parallel, "_cores_of_the_container", parallel._cores_of_the_container.__wrapped__)
    assert mo.backend.thread_count() == 1


@pytest.mark.parametrize(
    "line, folder, files",
    [
        ("0::/job/step", "job", memory._LIMIT_AND_USAGE_FILES[0]),
        ("4:memory:/job", "memory", memory._LIMIT_AND_USAGE_FILES[1]),
    ],
)
def test_memory_keeps_to_a_containers_limit(line, folder, files, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir()
    (tmp_path / "own").write_text(line)
    for name, text in zip([*files, "memory.stat"], ["1000", "600", "anon 500\ninactive_file 100"], strict=True):
        (tmp_path / folder / name).write_text(text)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_GROUPS_OF_THIS_PROCESS", tmp_path / "own")
    assert memory.usable_bytes() == memory._SHARE_OF_FREE_MEMORY * 500


def test_a_stderr_that_can_only_write_will_do(monkeypatch):
    monkeypatch.setattr(sys, "stderr", type("Log", (), {"write": lambda self, text: None})())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert mo.solve(karate(), "greedy", size=100).seeds


@pytest.mark.parametrize(
    "other, use",
    [
        ("NUMBER = {}", "from other import NUMBER\n@kernel\ndef get():\n    return NUMBER"),
        ("NUMBER = {}", "import other\n@kernel\ndef get():\n    return other.NUMBER"),
        ("@kernel\ndef number():\n    return {}", "from other import number\n@kernel\ndef get():\n    return number()"),
    ],
)
@pytest.mark.sweep(quick_cases=1)
def test_a_kernel_is_compiled_again_when_anything_in_it_changes(other, use, tmp_path):
    start = "from multiad_opt._base.jit import kernel\n"
    (tmp_path / "main.py").write_text(start + use)
    for number, cache_hits in ("1", 0), ("22", 0), ("22", 1):
        (tmp_path / "other.py").write_text(start + other.format(number))
        shown = output_of("from main import get; print(get(), len(get.stats.cache_hits))", tmp_path)
        assert shown.stdout.split() == [number, str(cache_hits)], shown.stderr


def test_a_kernel_runs_without_a_cache_if_numba_changes_its_own(monkeypatch):
    monkeypatch.setattr("multiad_opt._base.jit._cache_index", lambda dispatcher: dispatcher.no_such_attribute)

    @mo.backend.kernel
    def twice(number):
        return 2 * number

    assert twice(2) == 4 and twice.stats.cache_path is None


def test_what_was_released_as_a_sparse_matrix_still_is_one():
    problem = karate(constraints=[mo.variants.seed_costs(dict.fromkeys(range(34), 1.0), 4)])
    task = mo.backend.Task(problem, mo.sample(problem, 50, rng=0), np.random.default_rng(0))
    formulation, nodes = task.formulation, np.arange(3)
    matrices = [task.sample.rr_sets("A")[0], task.rr_sets(0, nodes)[0], *task.coverage(0, nodes)[:2], task.limits.rows]
    matrices += [formulation.seed_coefficients, formulation.seed_objective, formulation.rest.matrix]
    matrices += [task.program(nodes).matrix, task.limits.as_rows(nodes).matrix, next(task.coverages(nodes)).sets]
    assert all(type(each) is csr_matrix for each in matrices)


@pytest.mark.sweep
@pytest.mark.parametrize("change", ["del scipy.sparse.csr_matrix", "scipy.sparse.csr_matrix.__init__ = deprecated"])
def test_every_back_end_runs_when_scipy_gives_up_its_matrices(change):
    ran = output_of(f"""
        import warnings
        import networkx as nx, pyomo.environ, scipy.sparse, scipy.sparse.csgraph

        def deprecated(*given, make=scipy.sparse.csr_matrix.__init__, **named):
            warnings.warn("csr_matrix", DeprecationWarning)
            make(*given, **named)

        {change}
        warnings.filterwarnings("error", "csr_matrix")
        import multiad_opt as mo

        cascade = mo.IndependentCascade(mo.Network.from_networkx(nx.karate_club_graph()), 0.1)
        problem = mo.Problem([mo.Advertiser(name, cascade) for name in "ab"], max_seeds=4)
        for name in mo.backends():
            mo.solve(problem, name, size=500)
        mo.solve(problem.replace(constraints=[mo.variants.minimum_group_reach(range(9), 1)])).explain()
    """)
    assert ran.returncode == 0, ran.stderr


def test_it_does_not_matter_whether_scipy_stores_the_zeros_of_a_maximum(monkeypatch):
    """SciPy 1.15 does, in arrays that it shares with the original. Such a zero times a missing bound is NaN."""

    def keeping_zeros(function):
        return lambda matrix, other: csr_array(
            (function(matrix.data, other), matrix.indices, matrix.indptr), matrix.shape
        )

    problem = karate(constraints=[mo.variants.max_min_fairness()])
    sample = mo.sample(problem, 300, rng=0)
    bound = mo.upper_bound(problem, sample, "highs").value
    optimum = mo.solve(problem, "ilp", sample=sample, holdout=False).objective
    monkeypatch.setattr(csr_array, "maximum", keeping_zeros(np.maximum))
    monkeypatch.setattr(csr_array, "minimum", keeping_zeros(np.minimum))
    problem = problem.replace()
    assert mo.upper_bound(problem, sample, "first-order", gap=1e-5).value == pytest.approx(bound, rel=1e-4)
    assert mo.solve(problem, "search", sample=sample, rng=0, holdout=False).objective == pytest.approx(optimum)
