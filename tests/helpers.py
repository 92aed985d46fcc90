"""Data and comparisons that several test files use."""

import numpy as np
import pandas as pd
import pytest

from hiwreg import HIWWarning, Published, hiw
from hiwreg.estimator.borrowing.narrowing import Screen
from hiwreg.estimator.default.model import Candidate, fit_model
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options
from hiwreg.persistence.storage import checksum
from hiwreg.study.reading import read_study

BETA = np.array([1.0, -0.8, 0.6, 0.9, -0.5, 0.7])
ODD = ["<b>x", "a_b%&", r"$\x$", "=1+1", "[β]#é中\n"]


def draw(rng, rows, beta, observed=None, correlation=0.4, noise=1.0):
    """A linear model on x1, x2, … with AR(1) covariates."""
    x = rng.standard_normal((rows, len(beta)))
    for j in range(1, len(beta)):
        x[:, j] = correlation * x[:, j - 1] + np.sqrt(1 - correlation**2) * x[:, j]
    y = x @ beta + noise * rng.standard_normal(rows)
    kept = np.arange(len(beta)) if observed is None else np.sort(observed)
    return pd.DataFrame(np.c_[y, x[:, kept]], columns=["y", *(f"x{j + 1}" for j in kept)])


def study(seed, change=lambda rng, y: y, beta=BETA, rows=40, share=0.85, theirs=None):
    """A target, and four sources of 150 rows with slopes `theirs` and a share of its columns."""
    rng, width, theirs = np.random.default_rng(seed), len(beta), beta if theirs is None else theirs
    sources = [
        draw(rng, 150, theirs, rng.choice(width, int(share * width), replace=False))
        for _ in range(4)
    ]
    return draw(rng, rows, beta), [s.assign(y=change(rng, s["y"])) for s in sources]


def events(rng, rows, beta, family="binomial", level=0.0, observed=None, shape=None):
    """Events or counts on `draw`'s covariates. With a `shape`, counts are negative binomial."""
    frame = draw(rng, rows, beta, observed, noise=0.0)
    rates = np.exp(frame["y"] + level)
    if family == "binomial":
        return frame.assign(y=rng.binomial(1, rates / (1 + rates)))
    return frame.assign(y=rng.poisson(rates * (rng.gamma(shape, 1 / shape, rows) if shape else 1)))


def events_study(seed, family, beta=BETA, rows=100, share=0.85, theirs=None):
    """Like `study`, with sources of 400 rows and their own base rates. Counts get 0.3 × `beta`."""
    rng, width, scale = np.random.default_rng(seed), len(beta), 1 if family == "binomial" else 0.3
    theirs = scale * (beta if theirs is None else theirs)
    observed = (rng.choice(width, int(share * width), replace=False) for _ in range(4))
    sources = [events(rng, 400, theirs, family, rng.normal(0.5, 0.5), own) for own in observed]
    return events(rng, rows, scale * beta, family, 0.5), sources


def lifetimes(rng, rows, beta, observed=None, shape=1.0, censored=0.4):
    """Weibull times on `draw`'s covariates, of which about a share is censored."""
    frame = draw(rng, rows, beta, observed, noise=0.0)
    time = (rng.exponential(size=rows) / np.exp(frame.pop("y").to_numpy())) ** (1 / shape)
    end = np.quantile(time, 1 - censored) * rng.uniform(0.5, 1.5, rows)
    return frame.assign(time=np.minimum(time, end), event=1 * (time <= end))


def survival_study(seed, beta=0.6 * BETA, rows=80, share=0.85, theirs=None):
    """Like `study`, with three sources of 300 rows and their own baseline hazards."""
    rng, width, theirs = np.random.default_rng(seed), len(beta), beta if theirs is None else theirs
    observed = (rng.choice(width, int(share * width), replace=False) for _ in range(3))
    sources = [lifetimes(rng, 300, theirs, own, rng.uniform(0.7, 2)) for own in observed]
    return lifetimes(rng, rows, beta), sources


def clinic():
    rng = np.random.default_rng(0)

    def domain(rows):
        frame = draw(rng, rows, np.array([1.0, -0.7, 0.5])).round(3)
        frame["g"] = rng.choice(["high", "low", "mid"], rows)
        frame["flag"] = rng.integers(0, 2, rows).astype(float)
        frame["y"] = (frame["y"] + (frame["g"] == "low") + frame["flag"] / 2).round(3)
        return frame

    return domain(60), {"a": domain(90).drop(columns="x3"), "b": domain(80).drop(columns="x2")}


def ols(formula, target, **options):
    """The fit that R would give."""
    return hiw(formula, target, method="target", penalty="none", **{"missing": "drop"} | options)


def target_of(formula, frame, **context):
    """Its design, with no fit."""
    return read_study({"formula": formula, "target": frame, "context": context}, Options()).target


def listed(text):
    """The items between semicolons and line ends."""
    return [item.strip() for item in text.strip().replace("\n", ";").split(";")]


def assert_same_fit(fit, other, names=True):
    if names:
        assert list(fit.params.index) == list(other.params.index)
    np.testing.assert_allclose(fit.params, other.params, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(fit.n_eff, other.n_eff, rtol=1e-6, atol=1e-9)


def warned(pattern, call, *args, **options):
    """What a call returns, if any of its warnings has this pattern."""
    with pytest.warns(HIWWarning) as caught:
        result = call(*args, **options)
    texts = pd.Series([str(each.message) for each in caught])
    assert texts.str.contains(pattern).any(), texts.tolist()
    return result


def assert_left_out(reason, call, *args, **options):
    """The call's only source is left out for this reason, and its fit is the target's alone."""
    fit = warned(f"^Left out sources.*{reason}", call, *args, **options)
    assert not fit.observed.any(axis=None) and fit.params.equals(fit.target_params)


def text_of(fit):
    """The summary on one line, so that a phrase is found wherever it wraps."""
    return " ".join(str(fit.summary()).split())


def error_of(fit, beta):
    return np.linalg.norm(fit.params.to_numpy()[1:] - np.asarray(beta))


def imputed_rows(fit, name, source):
    """A source's centred rows, mapped onto the target's columns by the reported G."""
    g = fit.projections[name]
    return (source[g.index] - source[g.index].mean()).to_numpy() @ g.to_numpy()


def patients(rng, rows, regions=("Bern", "Genève", "Zürich")):
    """A number, a count and an event, with the columns and effects of tests/data/published.R."""
    frame = pd.DataFrame({
        "age": rng.normal(55, 10, rows).round(),
        "sex": rng.choice(["female", "male"], rows),
        "region": rng.choice(regions, rows),
        "dose": np.exp(rng.normal(1, 0.5, rows)).round(2),
        "smoker": rng.random(rows) < 0.4,
    })  # fmt: skip
    male, age = frame["sex"] == "male", frame["age"] - 55
    effect = 0.04 * age + 0.5 * male + 0.6 * (frame["region"] == "Bern") + 0.02 * age * male
    effect += 0.4 * frame["smoker"] - 0.7 * np.log(frame["dose"])
    return frame.assign(
        sbp=130 + 10 * effect + 8 * rng.uniform(-1.7, 1.7, rows),
        event=rng.binomial(1, 1 / (1 + np.exp(-effect))),
        visits=rng.poisson(np.exp(0.5 + effect / 2)),
    )


def table_of(result, **changes):
    """A statsmodels result as a paper would print it."""
    return Published(**{"params": result.params, "bse": result.bse, "nobs": result.nobs} | changes)


def sealed(state):
    """A saved state with its checksum made good, so that its values have to be checked."""
    return state | {"checksum": checksum(state)}


def site(seed, rows, family="gaussian", level=0.0):
    """One site. `eta` is the true linear predictor, and smokers are younger."""
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, rows)
    frame = pd.DataFrame({"age": age, "smoke": 1 * (rng.random(rows) < 1.6 - age / 50)})
    frame["stage"] = rng.choice(["I", "II", "III"], rows)
    stages = 0.5 * (frame["stage"] == "II") + (frame["stage"] == "III")
    eta = frame["eta"] = level - 1 + 0.04 * (age - 60) + 0.8 * frame["smoke"] + stages
    if family == "cox":
        return frame.assign(y=rng.exponential(np.exp(-eta)), event=1 * (rng.random(rows) < 0.8))
    if family == "binomial":
        return frame.assign(y=rng.binomial(1, 1 / (1 + np.exp(-eta))))
    return frame.assign(y=rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta))


def other_sites(family="gaussian", form="rows", formula="y ~ age + smoke + stage"):
    """Three sites of 1,500 rows: as they are, or as a "model", "fit", "table" or "cov"."""
    import statsmodels.api as sm

    frames = [site(100 + k, 1500, family) for k in range(3)]
    if form == "rows":
        return frames
    if form == "fit":
        return [hiw(formula, frame, family=family, method="target") for frame in frames]
    kind = getattr(sm.families, family.title())()
    models = [sm.GLM.from_formula(formula, frame, family=kind).fit() for frame in frames]
    if form == "model":
        return models
    precisions = ({"bse": m.bse} if form == "table" else {"cov": m.cov_params()} for m in models)
    return [Published(m.params, nobs=1500, **p) for m, p in zip(models, precisions, strict=True)]


def arrays(frame):
    values = (frame - frame.mean()).to_numpy()
    observed = np.array([int(name[1:]) - 1 for name in frame.columns[1:]])
    return Domain(x=values[:, 1:], y=values[:, 0], observed=observed)


def learnt_model(target, sources):
    """The default's model of frames from `study`, in their own units."""
    problem = Problem(
        target=arrays(target), sources=tuple(map(arrays, sources)), penalty_factors=np.ones(6)
    )
    return fit_model(problem, Candidate(rule=Screen.of(problem, 6, ())), Options())


SITES_FORMULA = "y ~ age + smoke + stage"


def several_sites(family="gaussian", rows=120):
    """Four sites. York lacks a column, and Hull has gaps and lacks a level."""
    names = ["leeds", "york", "hull", "bath"]
    sites = {n: site(k, rows, family, k / 4).drop(columns="eta") for k, n in enumerate(names)}
    sites["york"] = sites["york"].drop(columns="smoke")
    hull = sites["hull"].replace({"stage": {"III": "II"}})
    sites["hull"] = hull.assign(age=hull["age"].mask(hull.index < 6))
    return sites


def as_long(sites):
    return pd.concat(sites, names=["site"]).reset_index(0).reset_index(drop=True)


def bent(rng, rows, bend=1.0, family="gaussian"):
    """Rows whose linear predictor `eta` has this much of a bend in x, and none in z or w."""
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, rows), "z": rng.normal(size=rows)})
    frame["w"] = rng.normal(size=rows)
    eta = frame["eta"] = 0.3 * frame["x"] + bend * np.cos(1.6 * frame["x"]) + 0.5 * frame["z"]
    if family == "cox":
        return frame.assign(y=rng.exponential(np.exp(-eta)), event=1 * (rng.random(rows) < 0.8))
    if family == "binomial":
        return frame.assign(y=rng.binomial(1, 1 / (1 + np.exp(-eta))))
    return frame.assign(y=rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta))


def bent_study(seed, ours=1.0, theirs=1.0, rows=40, family="gaussian"):
    """A target, and four sources of 400 rows, of which the first lacks x."""
    rng = np.random.default_rng(seed)
    first, *others = (bent(rng, 400, theirs, family) for _ in range(4))
    return bent(rng, rows, ours, family), [first.drop(columns="x"), *others]
