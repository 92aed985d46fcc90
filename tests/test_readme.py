"""The README's examples run, and print what the README shows."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
FIRST, SECOND = re.findall(r"```python\n(.*?)```", README, re.DOTALL)


def test_the_first_example_has_the_data_that_it_describes():
    exec(FIRST, names := {})
    plt.close()
    assert names["fit"].observed.shape == (2, 300) and names["fit"].observed.sum(axis=1).max() < 80


def test_the_second_example_prints_its_output(capsys):
    exec(SECOND, {})
    assert [capsys.readouterr().out] == re.findall(r"```text\n(.*?)```", README, re.DOTALL)
