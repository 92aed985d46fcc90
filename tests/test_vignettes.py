"""The notebooks run, and are stored with their output."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "vignettes").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_without_errors_or_warnings(path, tmp_path):
    stored = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in stored) and any(cell.outputs for cell in stored)
    tools, fresh = Path(sys.executable).parent, tmp_path / path.name
    fresh.write_bytes(path.read_bytes())
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}
    environment.pop("MPLBACKEND", None)
    command = [tools / "jupyter-execute", "--inplace", fresh]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-2000:]
    outputs = [out for cell in nbformat.read(fresh, 4).cells for out in cell.get("outputs", [])]
    assert not [out.text for out in outputs if "Warning" in out.get("text", "")]
