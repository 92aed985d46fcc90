"""Writes objects_v5*: pickles of what the public calls take and return, and what each showed.

    python tests/data/save_objects.py

Run it only for a version that has not been released. As it was in their releases, it wrote
objects_v2* and objects_v4*.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from hiwreg import Control, HIWClassifier, HIWRegressor, Published, compare, hiw, hiw_sites
from hiwreg.persistence.schema import VERSION

HERE = Path(__file__).parent


def objects(target, sources):
    events = [frame.assign(y=frame["y"] > 0.5) for frame in (target, *sources.values())]
    numbers = hiw("y ~ .", target, sources)
    logistic = hiw("y ~ .", events[0], events[1:], family="binomial")
    covariates = target.drop(columns="y")
    control = Control(R=[2, 4], M={"a": 1, "b": np.inf}, rho=(0.1, 0.4), penalty_factor={"x1": 0})
    table = Published({"x1": 0.9, "x2": -0.6}, bse=[0.1, 0.1], nobs=300)
    timed = [frame.assign(y=np.exp(-frame["y"]), event=1) for frame in (target, *sources.values())]
    cox = hiw("Surv(y, event) ~ x1 + x2", timed[0], timed[1:])
    return {
        "summary": numbers.summary(),
        "sites": hiw_sites("y ~ s(x1) + x2 + g", {"own": target, **sources}),
        "risks": cox.get_prediction(target[:3], "risk", times=[0.5, 1]),
        "control": control,
        "published": table,
        "comparison": compare("y ~ .", target, sources, splits=3),
        "comparison of events": compare(
            "y ~ .", events[0], events[1:], family="binomial", splits=3
        ),
        "prediction": numbers.get_prediction(target[:3]),
        "prediction of events": logistic.get_prediction(target[:3]),
        "t test": numbers.t_test("x1 = x2, x3 = 0.5"),
        "z test": logistic.t_test("x1 = 1"),
        "model": numbers.model,
        "regressor": HIWRegressor(sources=sources, control=control).fit(covariates, target["y"]),
        "classifier": HIWClassifier(sources=events[1:]).fit(covariates, events[0]["y"]),
    }


def shown(name, thing, target):
    """The object's figures, or its text if it has none."""
    covariates = target.drop(columns="y")[:5]
    if name.startswith("comparison"):
        return np.r_[thing.table.to_numpy().ravel(), thing.errors.to_numpy().ravel()].tolist()
    if name == "summary":
        return thing.as_text() + thing.as_latex() + thing.as_csv() + str(thing.tables[1])
    if name == "sites":
        new = thing.new_site.predict(covariates)
        return np.r_[thing.tidy().iloc[:, 2:8].to_numpy().ravel(), new].tolist()
    if name.startswith("prediction") or name == "risks":
        return thing.summary_frame(0.1).to_numpy().tolist()
    if name in ("t test", "z test"):
        return thing.summary_frame(alpha=0.1).to_numpy().tolist()
    if name == "published":
        return repr([thing, hiw("y ~ x1 + x2 + x3", target, [thing]).observed.to_numpy().tolist()])
    if name == "regressor":
        return np.r_[thing.coef_, thing.predict(covariates), thing.result_.pvalues].tolist()
    if name == "classifier":
        return np.r_[thing.coef_[0], thing.predict_proba(covariates)[:, 1]].tolist()
    if name == "control":
        return repr([thing.R, dict(thing.M), thing.rho, dict(thing.penalty_factor), thing.folds])
    return repr(thing)


if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from helpers import clinic

    pd.set_option("future.infer_string", False)  # so that any pandas can open the frames
    target, sources = clinic()
    made = objects(target, sources)
    stem = f"objects_v{VERSION}"
    pickles = {name: pickle.dumps(thing, protocol=4) for name, thing in made.items()}
    (HERE / f"{stem}.pickle").write_bytes(pickle.dumps(pickles, protocol=4))
    expected = {name: shown(name, thing, target) for name, thing in made.items()}
    (HERE / f"{stem}_expected.json").write_text(json.dumps(expected) + "\n")
