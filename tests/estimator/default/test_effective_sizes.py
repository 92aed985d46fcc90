"""N_j can be squared with the rows that there are."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, draw, events

from hiwreg import hiw


@pytest.mark.parametrize("options", [{}, {"method": "pooled"}, {"preset": "paper"}])
def test_a_level_that_is_rare_in_the_target_counts_no_more_rows_than_there_are(options):
    rng = np.random.default_rng(0)
    target, source = draw(rng, 100, BETA[:3]), draw(rng, 300, BETA[:3])
    target["rare"], source["rare"] = 1.0 * (target.index < 2), source.index % 2
    fit = hiw("y ~ .", target, source, **options)
    sizes = fit.n_eff
    if not options:
        assert sizes["total"].max() <= 100 + fit.selection["effective"].item() + 1e-9
    assert sizes["total"].max() <= 400 + 1e-9 and sizes.loc["rare", "total"] > 150


def test_grouped_events_count_by_their_trials():
    rng = np.random.default_rng(0)
    target, source = (events(rng, n, BETA[:1]).eval("x1 = 1 * (x1 > 0)") for n in (100, 1000))
    grouped = (
        source.groupby(["x1", source.index % 3])["y"].agg(y="mean", n="size").reset_index("x1")
    )
    fits = [
        hiw("y ~ x1", target.assign(n=1), s, family="binomial", weights="n", method="pooled")
        for s in (source, grouped)
    ]
    pd.testing.assert_frame_equal(fits[0].n_eff, fits[1].n_eff, rtol=0.01)
