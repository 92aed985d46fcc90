"""The README's example prints what the README shows, and the citation is of this version."""

import re
import subprocess
import sys
from pathlib import Path

import hiwreg

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_example_runs_as_a_script_and_prints_its_summary(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    (script := tmp_path / "example.py").write_text(code)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert [run.stdout] == re.findall(r"```text\n(.*?)```", README, re.DOTALL)
    assert not run.stderr


def test_the_citation_has_the_version():
    assert f"\nversion: {hiwreg.__version__}\n" in (ROOT / "CITATION.cff").read_text()
