"""A wrong argument is refused before any frame is read, with the choices."""

import dataclasses
import inspect
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from sklearn.svm import LinearSVC

import hiwreg
from hiwreg import Control, HIWError, HIWResults, compare, datasets, hiw


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "HIW"}, "'target', 'pooled', 'hiw', 'ahiw'"),
        ({"preset": None}, "'default', 'paper'"),
        ({"penalty": "l1"}, "'auto', 'lasso', 'ridge', 'none'"),
        ({"missing": "none"}, "'drop', 'raise'"),
        ({"control": {"R": 1}}, "hiwreg.Control"),
        ({"context": [abs]}, "context must map"),
        ({"random_state": -1}, "random_state"),
        ({"random_state": 1.5}, "random_state"),
        ({"cov_type": "HC0"}, "'nonrobust', 'HC1', 'HC3', 'cluster'"),
        ({"cov_type": "cluster"}, "needs groups="),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "True, False or None"),
        ({"penalty": "none", "control": Control(lam=1)}, "no effect"),
    ],
)
def test_hiw_arguments(options, message):
    with pytest.raises(HIWError, match=message):
        hiw("y ~ .", "not even a frame", **options)


@pytest.mark.parametrize("options", [{"splits": 1}, {"test_size": 1.0}, {"test_size": 20}])
def test_compare_arguments(options):
    with pytest.raises(HIWError, match=next(iter(options))):
        compare("y ~ .", "not even a frame", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"R": -1},
        {"R": []},
        {"R": "3"},
        {"M": np.nan},
        {"M": {"a": None}},
        {"rho": (0.5, 0.5)},
        {"rho": 0.3},
        {"lam": np.inf},
        {"penalty_factor": [1, 0]},
        {"reference": "cauchy"},
        {"reference_df": 1},
        {"classifier": "forest"},
        {"classifier": LinearSVC()},
        {"folds": 1},
        {"folds": 2.5},
        {"search": "random"},
        {"max_columns": True},
        {"B": [[1, 2], [2, 1]]},
        {"B": np.eye(2), "rho": (0, 0)},
        {"G": np.eye(2)},
        {"lambda_": 1},
    ],
)
def test_control_values(options):
    with pytest.raises(HIWError, match=next(iter(options))):
        Control(**options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"M": {"a": 1, "B": 1}}, "Did you mean 'b'"),
        ({"M": {"a": 1}}, "no value for 'b'"),
        ({"penalty_factor": {"X1": 0}}, "Did you mean 'x1'"),
        ({"B": np.eye(2)}, r"\(6, 6\)"),
        ({"G": {"a": np.eye(6)}}, r"\(5, 6\)"),
    ],
)
def test_control_must_fit_the_data(frames, options, message):
    with pytest.raises(HIWError, match=message):
        hiw("y ~ .", *frames, control=Control(**options))


def test_control_is_frozen_and_can_be_copied():
    factors = {"x": 0}
    control = Control(penalty_factor=factors, R=[1, 2])
    factors["x"] = -5
    assert pickle.loads(pickle.dumps(control)) == Control(penalty_factor={"x": 0}, R=(1, 2))
    assert dataclasses.replace(control, R=3).R == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        control.R = 1
    with pytest.raises(TypeError):
        control.penalty_factor["x"] = -5


@pytest.mark.parametrize(
    "public",
    [hiw, compare, Control, hiwreg.load, datasets.simulate, datasets.read_gtex, HIWResults.summary],
)
def test_docstrings_list_the_signature(public):
    section = re.split(r"\n\w+\n-{3,}", inspect.getdoc(public).split("----------\n", 1)[1])[0]
    listed = [
        n for line in re.findall(r"(?m)^(\w[\w, ]*?)(?: :|$)", section) for n in line.split(", ")
    ]
    signature = inspect.signature(public.__init__ if public is Control else public)
    assert listed == [name for name in signature.parameters if name != "self"]


def test_importing_loads_nothing_heavy():
    code = "import sys, hiwreg; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"glmnet", "matplotlib", "statsmodels", "formulaic", "sklearn", "scipy", "joblib"}
    assert not heavy & set(loaded.stdout.split())


@pytest.mark.parametrize("call", [hiw, compare])
@pytest.mark.parametrize(
    "keyword, hint",
    [
        ("source", "Did you mean 'sources'"),
        ("lam", r"control=Control\(lam="),
        ("lambda_", r"control=Control\(lam="),
        ("seed", "Did you mean 'random_state'"),
        ("offset", "to the formula"),
        ("alpha", "penalty="),
        ("re_formula", "no random effects"),
        ("zzz", r"argument 'zzz'\.$"),
    ],
)
def test_an_unknown_keyword_gets_a_hint(call, keyword, hint):
    with pytest.raises(TypeError, match=hint):
        call("y ~ .", None, **{keyword: 1})


def test_rs_names_for_the_target_and_for_new_rows(frames, clean):
    target, sources = frames
    assert hiw("y ~ .", data=target, sources=sources).params.equals(clean.params)
    assert clean.predict(newdata=target[:3]).equals(clean.predict(target[:3]))
    bands = clean.get_prediction(newdata=target[:3]).summary_frame()
    assert bands.equals(clean.get_prediction(target[:3]).summary_frame())
    with pytest.raises(HIWError, match="only one"):
        clean.predict(target, newdata=target)
    with pytest.raises(HIWError, match="target frame once"):
        hiw("y ~ .", sources, data=target)
