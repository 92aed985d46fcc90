"""What the public calls take and return can be pickled, and a release's pickles still open."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

from hiwreg import Control, HIWError, compare, datasets, hiw

DATA = Path(__file__).parents[1] / "data"
EXPECTED = {v: json.loads((DATA / f"objects_v{v}_expected.json").read_text()) for v in (2, 4, 5)}
SURVIVAL_ONLY = ["baseline", "concordance", "ph_test"]


def unpickled(version, name, target):
    """A stored object, and the figures that it shows now."""
    thing = pickle.loads(pickle.loads((DATA / f"objects_v{version}.pickle").read_bytes())[name])
    return thing, runpy.run_path(DATA / "save_objects.py")["shown"](name, thing, target)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", EXPECTED[5])
def test_a_pickle_of_version_5_shows_all_that_it_showed(name, frames):
    figures, expected = unpickled(5, name, frames[0])[1], EXPECTED[5][name]
    if isinstance(figures, str):
        assert figures == expected
    else:
        np.testing.assert_allclose(figures, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("version, name", [(v, name) for v in (2, 4) for name in EXPECTED[v]])
def test_a_released_versions_pickle_has_its_estimates_and_errors(version, name, frames):
    """Limits that were stretched between two estimates are now those of the errors' own."""
    thing, figures = unpickled(version, name, frames[0])
    expected = EXPECTED[version][name]
    if isinstance(figures, str):
        assert figures == expected
        return
    figures, expected = np.array(figures), np.array(expected)
    if name == "regressor":  # it ends with the own fit's p-values
        own = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit().pvalues
        np.testing.assert_allclose(thing.result_.own.pvalues[own.index], own)
        figures, expected = figures[: -len(own)], expected[: -len(own)]
    elif figures.ndim == 2:
        kept = 4 if name.endswith("test") else 2
        figures, expected = figures[:, :kept], expected[:, :kept]
    if name == "prediction":
        own = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit().get_prediction(frames[0][:3])
        np.testing.assert_allclose(thing.conf_int(), own.conf_int())
    np.testing.assert_allclose(figures, expected, rtol=1e-9, atol=1e-12)


def returned_by(fit, target):
    """By name, what each public attribute and method of a fit gives."""
    calls = {
        "t_test": ["x1 = 0"],
        "f_test": ["x1 = 0, x2 = 0"],
        "wald_test": ["x1 = 0"],
        "for_marginaleffects": [target],
        "evaluate": [target],
        "plan": [100],
        "curve": ["x1"],
        "plot": ["coef", Figure().subplots()],
    }
    lacking = ["for_marginaleffects"] if "Surv" in fit.model.formula else SURVIVAL_ONLY
    names = [name for name in dir(fit) if name[0] != "_" and name not in ("save", *lacking)]
    members = {name: getattr(fit, name) for name in names}
    return {
        name: member(*calls.get(name, [])) if callable(member) else member
        for name, member in members.items()
    }


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_everything_that_a_fit_returns_can_be_pickled(frames, family):
    target, *sources = (f.assign(y=1.0 * (f["y"] > 0.5)) for f in (frames[0], *frames[1].values()))
    context = {"half": lambda x: x / 2}
    left = "Surv(1 + flag, y)" if family == "cox" else "y"
    fit = hiw(f"{left} ~ x1 + x2 + half(x3) + g", target, sources, family=family, context=context)
    returned = returned_by(fit, target)
    copies = pickle.loads(pickle.dumps(returned))
    assert len(copies) > 30
    for name in returned.keys() - {"get_prediction", "for_marginaleffects", "wald_test_terms"}:
        assert str(copies[name]) == str(returned[name])
    for name in ("get_prediction", "wald_test_terms"):
        assert copies[name].summary_frame().equals(returned[name].summary_frame())
    assert copies["projections"]["source 1"].equals(fit.projections["source 1"])
    if family != "cox":
        covariances = (each["for_marginaleffects"].get_vcov() for each in (copies, returned))
        np.testing.assert_array_equal(*covariances)


def test_a_pickled_summary_keeps_every_form(frames, clean):
    comparison = compare("y ~ .", *frames, splits=2)
    for summary in (clean.summary(), clean.summary(digits=5), comparison.summary()):
        copied, tables = pickle.loads(pickle.dumps((summary, summary.tables)))
        for form in ("as_text", "as_html", "as_latex", "as_csv"):
            assert getattr(copied, form)() == getattr(summary, form)()
        assert [(t.data, t.as_html()) for t in tables] == [
            (t.data, t.as_html()) for t in summary.tables
        ]


def test_built_in_data_and_errors_can_be_pickled():
    for data in (datasets.load_wages(), datasets.load_breast_cancer(), datasets.simulate()):
        assert pickle.loads(pickle.dumps(data)).target.equals(data.target)
    with pytest.raises(HIWError, match="no option") as raised:
        Control(lamda=1)
    assert repr(pickle.loads(pickle.dumps(raised.value))) == repr(raised.value)
