"""The README's example prints what the README shows."""

import re
from pathlib import Path


def test_the_example_prints_its_output(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    ((code, shown),) = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", readme, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == shown
