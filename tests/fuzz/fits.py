"""Puts random fits through every method of the result, and through `save` and `load`.

    python tests/fuzz/fits.py COUNT SEED

A finding is a foreign exception or warning, a NaN that nothing explains, or a file that differs.
"""

import pickle
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from hiwreg import Control, HIWError, HIWResults, HIWWarning, Published, hiw, load

PLOTS = "coef differences influence n_eff observed sources selection tuning resid qq calibration"
PLOTS += " survival sensitivity"
PROPERTIES = [name for name, value in vars(HIWResults).items() if isinstance(value, property)]


def frame(rng, rows, family, origin, size):
    d = pd.DataFrame({"age": rng.normal(60, 10, rows), "z": rng.standard_t(3, rows)})
    d["g"] = rng.choice(["a", "b", "c"], rows, p=[0.6, 0.3, 0.1])
    d["s"], d["w"] = rng.integers(3, size=rows), rng.integers(1, 4, rows)
    d["survey"], d["id"] = rng.uniform(50, 400, rows), np.arange(rows) // 2
    eta = size * (0.04 * (d["age"] - 60) + 0.4 * d["z"].clip(-5, 5) + 0.6 * (d["g"] == "b"))
    d["age"] += origin * (1 + d["s"] * (family == "cox"))
    if family == "cox":
        d["y"] = rng.exponential(np.exp(-eta)) + 1e-9
        d["y"] = np.ceil(d["y"] * 5) if rng.random() < 0.4 else d["y"]
        return d.assign(start=d["y"] * rng.random(rows) ** 3, event=1 * (rng.random(rows) < 0.6))
    if family == "binomial":
        return d.assign(y=rng.binomial(1, 1 / (1 + np.exp(1 - eta))))
    return d.assign(
        y=rng.poisson(np.exp(eta.clip(-8, 8))) if family == "poisson" else rng.normal(eta)
    )


def as_source(rows, kind, formula, family):
    if kind == "rows":
        return rows
    if kind == "fit" or family == "cox":
        model = hiw(formula, rows, family=family, method="target", penalty="none")
    else:
        glm = sm.GLM.from_formula(formula, rows, family=getattr(sm.families, family.title())())
        with warnings.catch_warnings(action="ignore"):
            model = glm.fit()
    return Published(model.params, bse=model.bse, nobs=len(rows)) if kind == "table" else model


def random_call(rng):
    def one(*choices):
        return choices[rng.integers(len(choices))]

    family = one("gaussian", "binomial", "poisson", "cox", "cox", "cox")
    left = one("Surv(y, event)", "Surv(start, y, event)") if family == "cox" else "y"
    right = one("age + z + g", "age * g + z", "age + I(z ** 2) + z", "z")
    kind = one("rows", "rows", "rows", "model", "table", "fit")
    if family == "cox":
        right += one("", " + strata(s)", " + strata(id)", " + age * strata(s)" * (kind == "rows"))
    origin, size = one(0, 0, 2000), one(0, 1, 1, 4)
    control = {"levels": one("target", "all"), "max_columns": one(None, None, None, 3)}
    control["borrowing"] = one(1, 1, 1, 0.4)
    if family != "cox" and rng.random() < 0.3:
        control["intercept"] = "borrowed"
    rows = one(8, 15, 40, 120, *([0, 2] if "intercept" in control else []))
    target = frame(rng, rows, family, origin, size)
    options = {
        "family": family,
        "missing": one("drop", "impute"),
        "weights": one(None, None, "w", "survey"),
        "groups": one(None, None, "id"),
        "penalty": one("auto", "auto", "none", "lasso", "ridge"),
        "method": one("hiw", "hiw", "hiw", "ahiw", "pooled", "target"),
        "control": Control(**control),
    }
    gappy = one("age", "z", "g")
    target[gappy] = target[gappy].mask(rng.random(rows) < one(0, 0, 0.15, 0.15, 0.5, 1))
    formula = f"{left} ~ {right}"
    frames = [frame(rng, one(30, 200), family, origin, size) for _ in range(one(1, 2, 3))]
    return formula, target, [as_source(f, kind, formula, family) for f in frames], options


def check_plan(fit):
    table = fit.plan([0, 10, fit.nobs, 1000])
    assert (table["alone"] > 0).all(), "a planned width is NaN"
    assert fit._record.is_own or (table["borrowed"] > 0).all(), "a planned width is NaN"


def exercise(fit, target, plots):
    """Any call may refuse with an `HIWError`."""
    new, is_cox = target.dropna(), fit._record.survival is not None
    calls = [lambda name=name: getattr(fit, name) for name in PROPERTIES if name[0] != "_"]
    calls += [fit.conf_int, fit.cov_params, fit.tidy, fit.glance, fit.wald_test_terms, fit.ph_test]
    calls += [fit.predict, lambda: dict(fit.projections), lambda: fit.get_prediction().conf_int()]
    calls += [lambda: fit.get_prediction(target).summary_frame(), lambda: fit.evaluate(target)]
    calls += [lambda: fit.evaluate(target, target["y"].median()), lambda: check_plan(fit)]
    calls += [
        lambda test=test: test(np.eye(len(fit.params))[-1]) for test in (fit.t_test, fit.f_test)
    ]
    for form in ("as_text", "as_html", "as_latex", "as_csv"):
        calls += [lambda form=form: getattr(fit.summary(exponentiate=is_cox), form)()]
    if plots:
        calls += [lambda k=kind: fit.plot(k, Figure().subplots()) for kind in PLOTS.split()]
        calls += [lambda: fit.update(". ~ . - z"), lambda: fit.for_marginaleffects(new)]
        calls += [lambda: fit.plot("calibration", Figure().subplots(), newdata=target)]
    for call in calls:
        with suppress(HIWError):
            call()
    if fit._record.is_own:  # what the target cannot estimate is NaN there
        return
    assert np.isfinite(fit.params).all(), "a coefficient is not finite"
    with suppress(HIWError):
        assert np.isfinite(fit.predict(new, "linear")).all(), "a prediction is not finite"
        if is_cox and len(new):
            ends = fit._record.survival.follow_up.values()
            times = np.linspace(0, min(ends), 4)
            assert fit.predict(new, "risk", times=times).notna().all(axis=None), "a risk is NaN"
            table = fit.get_prediction(new, "risk", times=times).summary_frame()
            has_none = fit._record.uncertainty.kind == "none"
            assert has_none or table.notna().all(axis=None), "a risk's interval is NaN"


def run(seed):
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", HIWWarning)
        try:
            try:
                formula, target, sources, options = random_call(np.random.default_rng(seed))
                fit = hiw(formula, target, sources, **options)
            except HIWError:
                return "refused"
            exercise(fit, target, plots=seed % 10 == 0)
            path = Path(folder, "fit.json")
            with suppress(HIWError):
                exercise(fit.own, target, plots=seed % 30 == 0)
            with suppress(HIWError):
                assert fit.sensitivity()["estimate"][1::11].notna().all(), "an estimate is NaN"
            if fit._record.own is not None:
                fit.own.save(path, remove_data=False)
                pd.testing.assert_frame_equal(load(path).tidy(), fit.own.tidy())
            fit.save(path, remove_data=False)
            for other in (load(path), pickle.loads(pickle.dumps(fit))):
                pd.testing.assert_frame_equal(other.tidy(), fit.tidy())
            try:
                fit.save(path)
            except HIWError as refusal:
                assert "would give away" in str(refusal), refusal
            exercise(load(path), target, plots=seed % 20 == 0)
        except Exception as error:
            places = [
                f for f in traceback.extract_tb(error.__traceback__) if "hiwreg" in f.filename
            ]
            where = [f"{Path(f.filename).name}:{f.lineno}" for f in places[-2:]]
            return f"{type(error).__name__}: {str(error)[:110]} {where}"
    return "passed"


if __name__ == "__main__":
    count, first = map(int, sys.argv[1:])
    outcomes = Parallel(-1)(delayed(run)(seed) for seed in range(first, first + count))
    for outcome, times in Counter(outcomes).most_common():
        print(f"{times:5}  seed {first + outcomes.index(outcome)}  {outcome}")
    sys.exit(not {*outcomes} <= {"passed", "refused"})
