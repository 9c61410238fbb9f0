"""The benchmark runner, on its smallest case."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
TINY = ["more-calls", "--cases", "Sure node", "--runs", "1"]


def run(*words):
    return subprocess.run([sys.executable, ROOT / "benchmarks/run.py", *words], capture_output=True, text=True)


def test_the_runner_replaces_a_table_and_nothing_else(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before.\n\n<!-- more-calls -->\n\n| old |\n| 1 |\n\nAfter.\n")
    result = run(*TINY, "--write", page)
    assert page.read_text() == f"Before.\n\n<!-- more-calls -->\n\n{result.stdout}After.\n", result.stderr
    _, objective, _, _, confirmed, *_ = result.stdout.splitlines()[2].strip("| ").split(" | ")
    assert float(objective) == pytest.approx(7.32, rel=0.01) and confirmed == "100%"


@pytest.mark.sweep
def test_the_runner_compares_a_checkout_and_a_setting():
    result = run(*TINY, "--against", ROOT, "--set", "loop.first_work=2e4", "--each")
    here, same, changed = re.findall(r"sample size (\d+)", result.stdout)
    assert here == same != changed and result.stdout.count("| Sure node: ") == 3
    assert "no setting loop.nothing" in run(*TINY, "--set", "loop.nothing=1").stderr


def test_an_empty_line_ends_each_table():
    """Or the next paragraph is shown as a row."""
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        assert not re.findall(r"^\|.*\|\n[^|\n].*", page.read_text(encoding="utf-8"), re.MULTILINE), page.name


def test_the_page_has_a_table_for_each_suite():
    suites = re.search(r"SUITE\s+(default-call.*?)\n\n", run("--help").stdout, re.DOTALL)[1]
    marks = re.findall(r"<!-- (.*) -->", (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8"))
    assert sorted(marks) == sorted(re.sub(r"\s", "", suites).split(","))
