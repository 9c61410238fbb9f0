"""What was released keeps working."""

import json
import subprocess
import sys
from pathlib import Path

from surface import surface

RELEASED = json.loads((Path(__file__).parent / "saved" / "surface.json").read_text())


def test_released_names_arguments_and_flags_are_still_there():
    now = surface()
    assert RELEASED.keys() - now.keys() == set()
    for name, released in RELEASED.items():
        by_position = [each for each in released if not each.startswith("*")]
        assert now[name][: len(by_position)] == by_position, name
        assert set(released) <= set(now[name]), name
        assert all("=" in each or each.startswith("**") for each in set(now[name]) - set(released)), name


def test_heavy_libraries_load_only_when_they_are_used():
    code = """
import sys, multiad_opt as mo
heavy = lambda: [name for name in ("numba", "pyomo", "matplotlib", "pandas") if name in sys.modules]
print(heavy())
cascade = mo.IndependentCascade(mo.Network.from_edges([(0, 1)]), 0.5)
mo.solve(mo.Problem([mo.Advertiser("A", cascade)]), "ilp", reduce=False)
print(heavy())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines() == ["[]", "['numba']"]
