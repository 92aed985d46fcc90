"""The built-in data, and the paper's simulations."""

import numpy as np
import pandas as pd
import pytest

from hiwreg import HIWError
from hiwreg.datasets import load_breast_cancer, load_wages, simulate


def test_wage_sources_use_the_targets_names_and_codings():
    target, sources = load_wages()
    assert target["wage"].mean() == pytest.approx(9.024, abs=1e-3)
    for source in sources.values():
        assert set(source) < set(target)
        for name in source.select_dtypes(exclude="number"):
            assert set(source[name]) == set(target[name])
        by_gender = source.groupby("gender")["wage"].mean()
        assert by_gender["male"] > by_gender["female"]


def test_the_low_setting_is_the_papers():
    draws = [simulate("low", K0=4, h=1, random_state=seed) for seed in range(150)]
    target, sources, beta = draws[0]
    assert target.shape == (20, 6) and beta.tolist() == [0.5] * 5
    assert {len(s) for s in sources.values()} == {70}
    assert all(sum("x5" in s for s in d.sources.values()) == 1 for d in draws)
    assert {s.shape[1] - 1 for d in draws for s in d.sources.values()} == {2, 3, 4, 5}
    complete = [(k, s) for d in draws for k, s in enumerate(d.sources.values()) if "x5" in s]
    for rows, slope, correlation in [
        (pd.concat(d.target for d in draws), 0.5, 0.5),
        (pd.concat(s for k, s in complete if k < 4), 0.7, 0.35),
        (pd.concat(s for k, s in complete if k >= 4), 1.0, 0.35),
    ]:
        slopes, squares = np.linalg.lstsq(rows.iloc[:, 1:], rows["y"])[:2]
        np.testing.assert_allclose([*slopes, squares[0] / len(rows)], [slope] * 5 + [1], atol=0.07)
        assert rows["x1"].corr(rows["x2"]) == pytest.approx(correlation, abs=0.04)


def test_the_high_setting_is_the_papers():
    target, sources, beta = simulate("high", K0=2, h=1.5)
    assert target.shape == (150, 301) and beta.tolist() == [0.5] * 10 + [0] * 290
    assert sum("x10" in s for s in sources.values()) == 4
    for k, source in enumerate(sources.values()):
        places = np.array([int(name[1:]) for name in source.columns[1:]])
        assert len(source) == 300 and 30 <= (places > 10).sum() <= 70
        assert (places <= 10).sum() in (4, 5, 6, 7, 8, 10)
        slopes = np.linalg.lstsq(source.iloc[:, 1:], source["y"])[0]
        assert slopes[:4].mean() == pytest.approx(0.5 if k < 2 else 2, rel=0.4)
    for options in ({"setting": "mid"}, {"K0": 11}, {"h": -1}):
        with pytest.raises(HIWError, match=next(iter(options))):
            simulate(**options)


def test_the_follow_up_times_give_the_relapses_within_two_years():
    timed = load_breast_cancer(survival=True).target
    assert (len(timed), timed["relapse"].sum()) == (686, 299)  # as in R's gbsg
    early = timed.query("relapse == 1 and years < 2")
    relapsed = load_breast_cancer().target.query("relapse == 'yes'")
    assert early["age"].tolist() == relapsed["age"].tolist()
