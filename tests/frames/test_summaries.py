"""A column's summary and its usual range, beside plain sorting."""

import numpy as np
import pytest

from hiwreg.frames.summaries import usual_ranges


@pytest.mark.parametrize("rows", [19, 20, 499, 1000, 1499, 7013])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_usual_range_ends_at_the_fifth_value_from_each_end(rows, order):
    rng = np.random.default_rng(rows)
    values = np.array(rng.standard_cauchy((rows, 6)).round(1), order=order)
    values[:, 1].sort()
    values[rng.random(rows) < 0.9, 2] = np.nan
    values[:, 3] = np.nan
    values[::500, 4] = 1e6 + np.arange(len(values[::500]))  # all in one group
    for column, found in zip(values.T, usual_ranges(values).T, strict=True):
        present = np.sort(column[~np.isnan(column)])
        expected = present[[4, -5]] if len(present) >= 20 else [np.nan] * 2
        np.testing.assert_array_equal(found, expected)
