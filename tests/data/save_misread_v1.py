"""Writes misread_v1*, whose calls the first release misread. Run it under that release, 0739543.

python tests/data/save_misread_v1.py
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from hiwreg import hiw

FORMULA = (
    "y ~ I((x > 0) + (w > 0)) + pmax(x, w, 2 * x) + I((stage == '2') | (x > 1)) + I(dose > 0.1) "
    "+ I(((x > 0) & (w > 0)) == True) + I((x + 1)^2) + w:flag + as.factor(flag):x + I(w.fillna(0))"
)

if __name__ == "__main__":
    rng, rows = np.random.default_rng(0), 30
    frame = pd.DataFrame(rng.normal(size=(rows, 3)).round(2), columns=["y", "x", "w"]).assign(
        stage=rng.choice(["1", "2"], rows),
        dose=rng.choice([0.1, 0.2], rows),
        flag=rng.random(rows) < 0.5,
    )
    fit = hiw(FORMULA, frame.astype({"stage": "category", "dose": "float32"}), method="target")
    fit.save(Path(__file__).with_name("misread_v1.json"))
    expected = {"frame": frame.to_dict("list"), "names": list(fit.params.index)}
    Path(__file__).with_name("misread_v1_expected.json").write_text(json.dumps(expected) + "\n")
