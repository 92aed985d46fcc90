"""Saves fits in the present format, with the values that they had before they were saved.

    python tests/data/save_fit.py

Run it only for a version that has not been released.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

from hiwreg import Published, hiw
from hiwreg.persistence.schema import VERSION

HERE = Path(__file__).parent
FORMULA = "log(y + 20) ~ scale(x1) * g + x2 + I(x2^2) + ns(x3, 2) + offset(flag / 9)"


def figures(fit, new):
    names = "params target_params bse pvalues n_eff selection differences observed resid scale"
    return {
        **{name: getattr(fit, name) for name in names.split()},
        "prediction": fit.get_prediction(new).summary_frame(),
        "limits": fit.conf_int(0.1),
        "weights": fit.weights["a"],
        "projection": fit.projections["b"],
        "cv_error": fit.tuning["cv_error"],
    }


def of_events(target, sources, table):
    """A weighted logistic fit, with a source that has no rows."""
    frames = [f.assign(y=f["y"] > 0.5, w=1 + f["flag"]) for f in (target, sources["a"])]
    given = {"a": frames[1], "b": table}
    return hiw("y ~ x1 + x3 + g", frames[0], given, family="binomial", weights="w")


def write(fit, new, stem):
    expected = {k: np.asarray(v, float).tolist() for k, v in figures(fit, new).items()}
    expected["new"] = new.to_dict("list")
    (HERE / f"{stem}_expected.json").write_text(json.dumps(expected) + "\n")
    fit.save(HERE / f"{stem}.json")
    (HERE / f"{stem}.pickle").write_bytes(pickle.dumps(fit, protocol=4))


if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from helpers import clinic

    target, sources = clinic()
    write(hiw(FORMULA, target, sources, method="ahiw"), target[:4], f"fit_v{VERSION}")
    ratios = {"x1": 4.1, "glow": 3.5, "gmid": 1.1}
    table = Published(ratios, bse=[0.2, 0.3, 0.3], exponentiated=True)
    write(of_events(target, sources, table), target[:4], f"fit_v{VERSION}_events")
    (HERE / f"published_v{VERSION}.pickle").write_bytes(pickle.dumps(table, protocol=4))
