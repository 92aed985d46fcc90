"""Saved fits of every version, with values or bytes changed at random.

    python tests/fuzz/files.py MINUTES SEED

The checksum is mostly made to match, as one who meant harm would. A file that opens must then work.
"""

import contextlib
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from running import run

from hiwreg import HIWError, hiw, load
from hiwreg.persistence.storage import checksum

DATA = Path(__file__).parents[1] / "data"
FILE = Path(tempfile.mkdtemp(), "fit.json")
VALUES = [
    None, True, False, 0, 1, -1, 2, 7, 0.5, -3.5, 1e308, 10**30, 10**400, "", "x1", "g", "\ud800",
    [], [[]], [None], {}, {"float": "nan"}, {"float": "inf"}, {"tuple": []}, {"map": []},
    {"array": {"kind": "f", "shape": [0, 10**12], "values": []}}, "U999999999", "_v9", "log(_v0",
]  # fmt: skip


def frame(seed, rows):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(rows, 6)), columns=["y", "x", "w", "x1", "x2", "x3"])
    d["g"], d["stage"] = rng.choice(["high", "low", "mid"], rows), rng.choice(["1", "2"], rows)
    return d.assign(flag=d.index % 2, dose=0.1, ill=d["w"] > 0)


def originals():
    texts = [
        (DATA / name).read_text()
        for name in ("fit_v1.json", "misread_v1.json", "fit_v2.json", "v4/cox.json")
    ]
    target = frame(0, 30).set_axis(pd.date_range("2020", periods=30, tz="Europe/Paris"))
    for formula, options in [
        (
            "y ~ cut(x, 2) + interaction(flag, ill) + I(g == 'low') + poly(w, 2)",
            {"preset": "paper"},
        ),
        ("y ~ 0 + ill + cr(x, df=3) + I(w - mean(w)) + C(g, Sum)", {}),
        ("ill ~ x + g", {"family": "binomial"}),
        ("flag ~ x + offset(w / 9)", {"family": "poisson"}),
        ("Surv(exp(y), ill) ~ x + strata(stage)", {"missing": "impute"}),
    ]:
        fit = hiw(formula, target, [frame(1, 30)], **options)
        for remove_data in (False, True):
            fit.save(FILE, remove_data=remove_data)
            texts.append(FILE.read_text())
    return texts


def places(value, path=()):
    if isinstance(value, dict | list):
        keys = list(value) if isinstance(value, dict) else range(len(value))
        for key in keys[:2] if path[-1:] in [("values",), ("labels",)] else keys:
            yield value, key, (*path, key)
            yield from places(value[key], (*path, key))


def draw(rng):
    text = TEXTS[number := rng.randrange(len(TEXTS))]
    if rng.random() < 0.1:
        start = rng.randrange(len(text))
        scrap = rng.choice([*'0-9.e",:[]{}', "NaN"]) * rng.choice([0, 1, 1, 1, 10**5])
        return f"file {number} at {start}", text[:start] + scrap + text[
            start + rng.choice([0, 1, 50]) :
        ]
    state, changes = json.loads(text), []
    for _ in range(rng.choice([1, 1, 1, 2])):
        found = list(places(state))
        (owner, key, path), (other, its, _) = rng.choice(found), rng.choice(found)
        value = json.loads(json.dumps(rng.choice([*VALUES, *[other[its]] * 8])))
        if rng.random() < 0.1:
            value = "deleted"
            del owner[key]
        else:
            owner[key] = value
        changes.append(f"{'.'.join(map(str, path))} = {value!a:.80}")
    if {"checksum", "constants", "fit"} <= set(state) and rng.random() < 0.95:
        state["checksum"] = checksum(state)
    return f"file {number}: {'; '.join(changes)}", json.dumps(state)


def attempt(text):
    FILE.write_text(text)
    fit = load(FILE)
    summary = fit.summary()
    summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()
    fit.tidy(), fit.glance(), fit.n_eff, fit.differences, fit.observed, fit.tuning, fit.conf_int()
    for view in (
        lambda: (fit.resid, fit.weights, fit.get_prediction().summary_frame()),
        lambda: fit.get_prediction(NEW).summary_frame(),
        lambda: (fit.aic, fit.bic, fit.baseline, fit.ph_test()),
        lambda: fit.get_prediction(NEW, "risk", times=[0.5, 1]).summary_frame(),
        lambda: (fit.cov_params(), fit.wald_test_terms()),
        lambda: dict(fit.projections),
        lambda: fit.save(FILE, remove_data=True),
    ):
        with contextlib.suppress(HIWError):
            view()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    TEXTS, NEW = originals(), frame(2, 4)
    run(draw, attempt)
