import itertools
import signal
from collections import Counter

import pytest

# A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def ticking_clock(monkeypatch):
    """Each reading is a millisecond later, so that a time limit comes at the same point on any machine."""
    readings = itertools.count()
    monkeypatch.setattr("multiad_opt._base.clock.now", lambda: next(readings) / 1000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """All but the first `quick_cases` of a sweep are long."""
    seen = Counter()
    for item in items:
        if sweep := item.get_closest_marker("sweep"):
            seen[item.path, item.originalname] += 1
            if seen[item.path, item.originalname] > sweep.kwargs.get("quick_cases", 0):
                item.add_marker(pytest.mark.long)
