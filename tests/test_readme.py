"""The README's example prints what the README shows, and the citation is of this version."""

import re
import subprocess
import sys
from pathlib import Path

from helpers import study

import hiwreg

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
EXAMPLE, PAPERS_USE = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


def test_the_example_runs_as_a_script_and_prints_its_summary(tmp_path):
    (script := tmp_path / "example.py").write_text(EXAMPLE)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert [run.stdout] == re.findall(r"```text\n(.*?)```", README, re.DOTALL)
    assert not run.stderr


def test_the_papers_use_borrows_from_frames_with_fewer_columns():
    target, sources = study(0)
    df0, df1, df2 = (frame.rename(columns={"y": "HES5"}) for frame in (target, *sources[:2]))
    exec(PAPERS_USE, names := {"hiw": hiwreg.hiw, "df0": df0, "df1": df1, "df2": df2})
    fit = names["fit"]
    assert not fit.observed.all(axis=None) and (fit.selection["proportion"] > 0.95).all()


def test_the_citation_has_the_version():
    assert f"\nversion: {hiwreg.__version__}\n" in (ROOT / "CITATION.cff").read_text()
