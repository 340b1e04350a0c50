"""The example notebook, in a real kernel."""

import os
from pathlib import Path

import nbclient
import nbformat

import fullchip

ROOT = Path(__file__).parents[1]


def test_the_example_notebook_runs_and_its_results_draw_themselves(tmp_path, monkeypatch):
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):  # or the user's own kernel and profile might be taken
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)

    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert "error" not in {output.output_type for output in outputs}  # that of a picture does not stop its cell
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 4
    assert sum("<img" in data.get("text/html", "") and "passes" in data["text/html"] for data in shown) == 2
    assert fullchip.open_run(tmp_path / "out" / "notebook").metrics["tiles"]["total"] > 1
