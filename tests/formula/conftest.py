import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def d():
    """A column of each type. `u` and `h` have gaps, and `year` is sorted."""
    rng, rows = np.random.default_rng(0), 40
    d = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["y", "x", "w"])
    d["k"], d["flag"] = np.arange(rows) % 3 + 1, np.arange(rows) % 2 == 0
    d["g"] = rng.choice(["alpha", "beta", "ga-mma"], rows)
    d["u"], d["h"] = d["x"].where(d.index % 9 > 0), d["g"].where(d.index % 11 > 0)
    d["year"], d["stay"] = 2010 + d.index // 10, pd.to_timedelta(d.index * 36, "h")
    d["date"] = pd.Timestamp("2020-01-01") + 7 * d["stay"]
    return d
