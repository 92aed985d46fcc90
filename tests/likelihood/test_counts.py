"""Safe intervals for counts hold whether the variance grows as the mean or as its square."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hiwreg import hiw


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("binary", [False, True])
def test_errors_are_at_least_the_true_ones(power, binary):
    rng = np.random.default_rng(0)
    x = np.arange(20_000) % 2 * 2.0 if binary else rng.uniform(-2, 2, 20_000)
    means = np.exp(1 + x)
    excess = 3 * means if power == 1 else means**2 / 2
    counts = rng.poisson(rng.gamma(means**2 / excess, excess / means))
    fit = hiw("y ~ x", pd.DataFrame({"x": x, "y": counts}), family="poisson", method="target")

    design = sm.add_constant(x)
    bread = np.linalg.inv(design.T * means @ design)
    true = np.sqrt(np.diag(bread @ (design.T * (means + excess) @ design) @ bread))
    quasi = sm.GLM(counts, design, sm.families.Poisson()).fit(scale="X2")
    np.testing.assert_allclose(fit.own.params, quasi.params, rtol=1e-6)
    assert (fit.own.bse > 0.95 * true).all() and (fit.own.bse > 0.999 * quasi.bse).all()
    assert (fit.own.bse < 1.6 * np.maximum(true, quasi.bse)).all()
