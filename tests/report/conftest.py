import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ODD, clinic, draw

from hiwreg import hiw


@pytest.fixture(scope="session")
def odd():
    target, sources = clinic()
    names = dict(zip(["x1", "x2", "x3", "flag", "y"], [*ODD[:4], "$y^$"], strict=True))
    sources = {ODD[3]: sources["a"], ODD[2]: sources["b"]}
    return hiw(
        "`$y^$` ~ .",
        target.rename(columns=names),
        {k: s.rename(columns=names) for k, s in sources.items()},
    )


@pytest.fixture(scope="session")
def wide():
    rng, beta = np.random.default_rng(0), np.r_[np.full(4, 2.0), np.zeros(196)]
    return hiw("y ~ .", draw(rng, 50, beta), draw(rng, 200, beta, np.arange(30)), penalty="lasso")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
