"""The README's example, the manual's examples and the notebooks run as written."""

import inspect
import re
from pathlib import Path

import pytest

import multiad_opt as mo

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "Plan by auto: 6 seeds"),
        ("docs/constraints.md", "total_seed_limit"),
        ("docs/studies.md", "5 with a proved optimum"),
        ("docs/backends.md", "best-alone"),
    ],
)
def test_a_pages_python_runs(page, printed, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("multiad_opt.backend._registry._registered", {})
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), {"__name__": __name__})
    assert printed in capsys.readouterr().out


def test_the_api_reference_has_every_public_name_and_argument():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in dir(mo):
        assert re.search(rf"`(mo\.)?{name}\b", text), name
        if inspect.isfunction(function := getattr(mo, name)):
            documented = re.search(rf"`{name}\((.*?)\)`", text)[1]
            assert set(inspect.signature(function).parameters) <= set(re.findall(r"\w+", documented)), name


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_committed_with_its_outputs(path, tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")

    def kinds_of_output(notebook):
        return [
            [sorted(output.get("data", ())) for output in cell.get("outputs", ()) if "data" in output]
            for cell in notebook.cells
        ]

    notebook = nbformat.read(path, as_version=4)
    committed = kinds_of_output(notebook)
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(committed) and kinds_of_output(notebook) == committed
