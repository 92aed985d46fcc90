"""Runs the README's first example, and saves the picture that it draws."""

from __future__ import annotations

import re
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], {})
    plt.gcf().set_size_inches(7.5, 3.8)
    plt.savefig(ROOT / "docs" / "results" / "coefficients.png", dpi=90)
