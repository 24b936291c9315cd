"""The example notebook runs in the tests' own interpreter, and its text agrees with its figures."""

import json
import os
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import ROOT

NOTEBOOK = ROOT / "examples" / "device.ipynb"
FIGURES = """
import json, sys
print(json.dumps({
    "python": sys.executable,
    "solution": solution.to_dict(),
    "waits": waits.tolist(),
    "elasticities": {name: each.elasticity for name, each in ranking.parameters.items()},
    "p": requirement.value,
}))
"""


def test_it_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") or cell.metadata for cell in notebook.cells)


def test_it_runs_and_shows_tables_and_pictures(tmp_path, monkeypatch):
    kernel = tmp_path / "kernels" / "tests"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "tests", "language": "python"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(FIGURES))
    NotebookClient(notebook, kernel_name="tests", timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    *cells, last = (cell for cell in notebook.cells if cell.cell_type == "code")
    for cell in cells:
        [shown] = (output.data for output in cell.outputs if "data" in output)
        kind = "image/png" if "plot()" in cell.source else "text/plain" if "waits" in cell.source else "text/html"
        assert kind in shown, cell.source

    found = json.loads("".join(output.text for output in last.outputs))
    solution, elasticities = found["solution"], found["elasticities"]
    assert (found["python"], solution["status"]) == (sys.executable, "optimal")
    # Each try takes two raw pairs and one distillation.
    tries, raw_pair = solution["expected_distillations"], 22.5e-6 / 2.18e-4
    assert 1 < tries < 1.1
    assert solution["expected_seconds"] == pytest.approx(tries * (2 * raw_pair + 1e-3))
    assert solution["expected_seconds"] == pytest.approx(0.2194, abs=1e-4)
    assert 150 < found["waits"][0] < 219 < found["waits"][1] < found["waits"][2] < 1000
    assert {name for name, each in elasticities.items() if abs(each) > 0.1} == {"p", "t_gen"}
    assert elasticities["p"] == pytest.approx(-2 * raw_pair / (2 * raw_pair + 1e-3), abs=1e-3)
    assert found["p"] == pytest.approx(2 * 22.5e-6 / (0.05 / tries - 1e-3), rel=1e-4)
