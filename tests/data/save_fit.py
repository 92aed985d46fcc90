"""Writes v5/: a fit of each family in the present format, with its rows and without.

    python tests/data/save_fit.py

The expected figures are those that each fit had before it was saved. Run it only for a version
that has not been released. As it was in their releases, it wrote v4/, v3/, fit_v1*, fit_v2* and
published_v2.pickle.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

from hiwreg import HIWWarning, Published, hiw, load
from hiwreg.persistence.schema import VERSION

HERE = Path(__file__).parent
FORMULA = "log(y + 20) ~ scale(x1) * g + x2 + I(x2^2) + ns(x3, 2) + offset(flag / 9)"
SHARED = """params target_params bse pvalues n_eff selection differences heterogeneity observed
scale llf aic"""


def fits(target, sources):
    """Between them they have a table as a source, weights, clusters, gaps and strata."""
    ratios = {"x1": 4.1, "glow": 3.5, "gmid": 1.1}
    table = Published(ratios, bse=[0.2, 0.3, 0.3], exponentiated=True)
    own, a, b = (
        frame.assign(
            ill=frame["y"] > 0.5,
            visits=np.exp(frame["y"] / 2).round(),
            time=np.ceil(9 * np.exp(-frame["y"] / 3)),
            event=frame.index % 4 > 0,
            w=1 + frame["flag"],
            clinic=frame.index // 2,
        )
        for frame in (target, *sources.values())
    )
    holed = own.assign(x3=own["x3"].mask(own.index % 6 == 0))
    rows = {"a": a, "b": b}
    counts = "visits ~ x1 + x3 + g + offset(log(w))"
    return {
        "gaussian": hiw(FORMULA, target, sources, method="ahiw"),
        "binomial": hiw(
            "ill ~ x1 + x3 + g", own, {"a": a, "b": table}, family="binomial", weights="w"
        ),
        "poisson": hiw(counts, holed, rows, family="poisson", groups="clinic", missing="impute"),
        "cox": hiw("Surv(time, event) ~ x1 + x3 + g + strata(flag)", own, rows),
        "smooth": hiw("y ~ s(x1, k=5) + x3 + g", own, rows),
    }, own[:4]


def figures(fit, new, has_rows):
    """Everything as lists, which JSON can hold."""
    shown = {name: getattr(fit, name) for name in SHARED.split()}
    shown |= {
        "tidy": fit.tidy(0.1).iloc[:, 1:],
        "own_tidy": fit.own.tidy(0.1).iloc[:, 1:],
        "own": fit.own.glance()[["nobs", "r_squared"]],
        "own_prediction": fit.own.predict(new),
        "means": fit.means,
        "plan": fit.plan(200).iloc[:, 1:],
        "cv_error": fit.tuning["cv_error"],
        "prediction": fit.predict(new),
    }
    if has_rows:
        shown |= {
            "resid": fit.resid,
            "weights": fit.weights["a"],
            "projection": fit.projections["b"],
            "intervals": fit.get_prediction(new).summary_frame(),
        }
    if "s(x1" in fit.model.formula:
        shown |= {"curve": fit.curve("x1"), "tests": fit.wald_test_terms().table}
    if hasattr(fit, "baseline"):
        shown |= {"concordance": fit.concordance, "ph_test": fit.ph_test()}
        shown["risks"] = fit.get_prediction(new, "risk", times=[5, 9]).summary_frame()
    return {name: np.asarray(values, float).tolist() for name, values in shown.items()}


if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from helpers import clinic

    (folder := HERE / f"v{VERSION}").mkdir(exist_ok=True)
    made, new = fits(*clinic())
    expected = {"new": new.to_dict("list")}
    for family, fit in made.items():
        fit.save(folder / f"{family}.json", remove_data=False)
        (folder / f"{family}.pickle").write_bytes(pickle.dumps(fit, protocol=4))
        with warnings.catch_warnings(action="ignore", category=HIWWarning):
            fit.save(path := folder / f"{family}_no_rows.json", remove_data=True)
        expected[family] = figures(fit, new, has_rows=True)
        expected[path.stem] = figures(fit, new, has_rows=False)
        if family == "cox":  # its baseline is coarsened as it is saved
            expected[path.stem]["risks"] = figures(load(path), new, has_rows=False)["risks"]
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
