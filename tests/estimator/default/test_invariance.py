"""What is arbitrary about the data changes no default fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, clinic, study

from hiwreg import Control, hiw

SPARSE = np.r_[BETA, np.zeros(54)]
ORDER = ["high", "low", "mid"]
CASES = {
    "factor": lambda: (clinic()[0], list(clinic()[1].values())),
    "sparse": lambda: study(0, beta=SPARSE),
    "dense": lambda: study(0, beta=np.random.default_rng(0).normal(0, 0.3, 60)),
}


@pytest.mark.parametrize(
    "case, options",
    [
        *((case, {}) for case in CASES),
        ("factor", {"method": "ahiw", "penalty": "lasso"}),
        ("factor", {"method": "pooled", "control": Control(lam=[0.01, 0.3])}),
        ("factor", {"control": Control(R=[2, 4], classifier="quadratic")}),
        ("sparse", {"control": Control(max_columns=25)}),
        ("dense", {"control": Control(max_columns=25)}),
    ],
)
def test_no_seed_and_no_order_changes_the_fit(case, options):
    target, sources = CASES[case]()

    def shuffled(frame):
        return frame.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)

    fit = hiw("y ~ .", target, dict(enumerate(sources)), **options)
    others = {k: shuffled(sources[k]) for k in reversed(range(len(sources)))}
    other = hiw("y ~ .", shuffled(target), others, random_state=7, **options)
    for name in ("params", "target_params", "n_eff", "selection", "differences"):
        expected = getattr(fit, name)
        np.testing.assert_allclose(
            getattr(other, name).loc[expected.index], expected, rtol=1e-5, atol=1e-7
        )
    assert other.glance()["cv_error"].item() == pytest.approx(fit.glance()["cv_error"].item())


@pytest.mark.parametrize("right", ["x1 + x2 + x3 + g", "x1 * g + x2", "g * h + x1"])
@pytest.mark.parametrize("sources_have_g", [True, False])
def test_the_reference_level_hardly_matters(right, sources_have_g):
    target, sources = clinic()

    def fitted(levels):
        def coded(frame):
            h = np.array(ORDER)[np.arange(len(frame)) % 3]
            return frame.assign(g=pd.Categorical(frame["g"], levels), h=pd.Categorical(h, levels))

        others = [coded(s).drop(columns=[] if sources_have_g else "g") for s in sources.values()]
        return hiw(f"y ~ {right}", coded(target), others).fittedvalues

    change = fitted(ORDER) - fitted(ORDER[::-1])
    assert np.sqrt(np.mean(change**2)) < 0.02 * target["y"].std()


@pytest.mark.parametrize("terms", ["drug + factor(ward)", "drug * ward"])
def test_the_same_patients_give_the_same_fit_as_rows_or_as_cells(terms):
    def trial(seed, rows):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"drug": rng.integers(0, 2, rows), "ward": rng.integers(0, 3, rows)})
        return frame.assign(k=rng.binomial(1, 0.2 + 0.1 * frame["drug"]), n=1)

    rows = [trial(seed, size) for seed, size in enumerate((200, 600, 600))]
    cells = [frame.groupby(["drug", "ward"], as_index=False).sum() for frame in rows]
    fits = [
        hiw(f"cbind(k, n - k) ~ {terms}", target, sources, family="binomial")
        for target, *sources in (rows, cells)
    ]
    np.testing.assert_allclose(*(fit.conf_int() for fit in fits), atol=0.03)
