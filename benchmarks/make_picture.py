"""Writes docs/results/coefficients.png, the plot of the README's example."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    names: dict[str, Any] = {}
    exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], names)
    names["fit"].plot("coef")
    plt.savefig(ROOT / "docs" / "results" / "coefficients.png", dpi=90)
