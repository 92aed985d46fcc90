"""Calls give the columns of R's `model.matrix`. tests/data/model_matrix.R wrote those."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import target_of

REFERENCE = json.loads((Path(__file__).parents[1] / "data/model_matrix.json").read_text())


def typed(columns):
    types = {
        "stage": pd.CategoricalDtype(["2", "10", "30"]),
        "grade": pd.CategoricalDtype(["none", "low", "mid", "high"], ordered=True),
        **dict.fromkeys(["start", "end"], "datetime64[ns]"),
    }
    return pd.DataFrame(columns).astype(types)


@pytest.mark.filterwarnings("ignore:Dropped over 20%")
@pytest.mark.parametrize("model", REFERENCE["models"], ids=lambda model: model["right"])
def test_the_columns_are_rs(model):
    target = target_of(f"y ~ {model['right']}", typed(REFERENCE["train"]))
    assert target.index.tolist() == model["rows"]
    np.testing.assert_allclose(target.x.T, model["x"], atol=1e-8)
    if "new" in model:
        x = target.design.new_rows(typed(REFERENCE["new"]), {}).x
        np.testing.assert_allclose(x.T, np.array(model["new"], float), atol=1e-8)
    if model["right"].startswith(("cut", "factor(k, l")) and "FALSE)" not in model["right"]:
        for own, theirs in zip(target.design.names, model["names"], strict=True):
            level = own[own.index(")[T.") + 4 : -1]
            assert theirs.replace(" ", "").endswith(level)
