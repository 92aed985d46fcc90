"""Saves a fit in the present format, with the values that it had before it was saved.

    python tests/data/save_fit.py

Run it only for a version that has not been released.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

from hiwreg import hiw
from hiwreg.report.formats import VERSION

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


if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from helpers import clinic

    target, sources = clinic()
    fit, stem = hiw(FORMULA, target, sources, method="ahiw"), f"fit_v{VERSION}"
    expected = {k: np.asarray(v, float).tolist() for k, v in figures(fit, target[:4]).items()}
    expected["new"] = target[:4].to_dict("list")
    (HERE / f"{stem}_expected.json").write_text(json.dumps(expected) + "\n")
    fit.save(HERE / f"{stem}.json")
    (HERE / f"{stem}.pickle").write_bytes(pickle.dumps(fit, protocol=4))
