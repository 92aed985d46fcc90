"""The paper's grids, and this preset's values for what the paper leaves open.

Some equal the default's. They are kept apart so that retuning the default cannot move this preset.
"""

from itertools import product

import numpy as np

from hiwreg.estimator.borrowing.narrowing import Screen, column_limit
from hiwreg.estimator.borrowing.projection import CorrelationPrior
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options

RESIDUAL_BOUNDS = (0.0, 2.0, 4.0, 6.0)
DISCREPANCY_BOUNDS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
RHOS = tuple((a / 100, b / 100) for a, b in product(range(5, 100, 10), repeat=2) if a + b < 100)
#: The walk through the grid starts here.
FIRST_RHO = (0.05, 0.45)
#: The pooled comparator and the safe intervals have no ρ, and impute under this prior.
CORRELATIONS = CorrelationPrior(variances=(0.0, *np.geomspace(1e-3, 1, 7)), min_ridge=1e-3)


def screen_of(problem: Problem, options: Options) -> Screen:
    return Screen.of(problem, column_limit(problem, options, 500), tuple(np.geomspace(1, 0.03, 12)))
