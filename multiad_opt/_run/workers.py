"""Run jobs in other processes, with the user's code as this process has it."""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

import cloudpickle
from joblib.externals.loky import ProcessPoolExecutor

from multiad_opt._base.errors import warn
from multiad_opt._base.parallel import using_threads

Job = TypeVar("Job")
Result = TypeVar("Result")


class Ended(NamedTuple, Generic[Result]):
    place: int
    result: Result | None
    """None if the job killed its process, even when it ran alone."""


class _CannotTravel(Exception):
    """The job could not be pickled here, or not be unpickled there."""


def in_processes(function: Callable[[Job], Result], jobs: Sequence[Job], worker_count: int) -> Iterator[Ended[Result]]:
    """In the order in which they end. A job that cannot be sent, as when it holds a lock, runs in this process.

    A worker that dies takes the whole pool with it. Each job that was running then runs again alone, to find the cause.
    """
    waiting = deque(range(len(jobs)))
    while waiting:
        lost = yield from _until_a_worker_dies(function, jobs, waiting, worker_count)
        for place in lost:
            lost_again = yield from _until_a_worker_dies(function, jobs, deque([place]), worker_count=1)
            if lost_again:
                yield Ended(place, None)


def _until_a_worker_dies(
    function: Callable[[Job], Result], jobs: Sequence[Job], waiting: deque[int], worker_count: int
) -> Generator[Ended[Result], None, list[int]]:
    """Takes jobs from `waiting`. Returns the places of those that were running when a worker died."""
    pool = ProcessPoolExecutor(worker_count)  # a new one, since old workers keep the modules that they first imported
    running: dict[Future[Result], int] = {}
    lost: list[int] = []
    try:
        while running or (waiting and not lost):
            while waiting and not lost and len(running) < worker_count:
                place = waiting.popleft()
                future = _submitted(pool, function, jobs[place])
                running[future] = place
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                place = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    lost.append(place)
                elif isinstance(error, _CannotTravel):
                    warn(f"A problem runs in this process and not beside others, as it cannot be sent: {error}")
                    yield Ended(place, function(jobs[place]))
                else:
                    yield Ended(place, future.result())
    finally:
        pool.shutdown(kill_workers=True)
    return lost


def _submitted(pool: Any, function: Callable[[Job], Result], job: Job) -> Future[Result]:
    """A failure to submit comes as the future's exception."""
    future: Future[Result] = Future()
    try:
        with _users_modules_by_value():
            parcel = cloudpickle.dumps((function, job))
        future = pool.submit(_unpack_and_run, parcel)
    except BrokenProcessPool as error:
        future.set_exception(error)
    except Exception as error:  # pickling runs the user's code, and can fail in any way
        future.set_exception(_CannotTravel(error))
    return future


def _unpack_and_run(parcel: bytes) -> Any:
    try:
        function, job = cloudpickle.loads(parcel)
    except Exception as error:
        raise _CannotTravel(str(error)) from None
    with using_threads(1):
        return function(job)


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """A function that is sent by name is read from its file, which may not be what this process runs."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module for name, module in list(sys.modules.items()) if name not in registered and _is_the_users(name, module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_the_users(name: str, module: object) -> bool:
    if type(module) is not ModuleType or name != module.__name__ or name.startswith("multiad_"):
        return False
    file = vars(module).get("__file__") or ""
    if not file.endswith(".py"):
        return False
    folders_below_root = name.count(".") + file.endswith("__init__.py")
    folders = Path(file).parents
    return not _holds_installed_code(folders[min(folders_below_root, len(folders) - 1)])


@cache
def _holds_installed_code(folder: Path) -> bool:
    """By what it holds and not by its name, which a link or a .pth file can make anything."""
    is_in_standard_library = folder.resolve().is_relative_to(Path(contextlib.__file__).resolve().parent)
    is_in_site_packages = not {"site-packages", "dist-packages"}.isdisjoint(folder.parts)
    return is_in_standard_library or is_in_site_packages or any(folder.glob("*.dist-info"))
