"""Every constant of the default recipe. benchmarks/ablation.py measures what each is worth."""

from math import inf

#: A source row is wild if its own residual exceeds this many robust standard deviations.
WILD = 6.0
#: The classifier has two features, so this many rows train it well enough.
CLASSIFIER_ROWS = 2000
#: Whether a source that is noisier than the target is weighted down in proportion.
NOISE_WEIGHTS = True
#: A source fades out once it is this many times as far as chance would put it.
GATE = 8.0
#: It also fades out if the slope of its response on the target's prediction is under this.
FAINT = 0.4

#: (ρ₁, ρ₂), and whether Σᴬ keeps only the correlations that its rows vouch for.
WORKINGS = (((0.0, 0.95), True), ((0.05, 0.25), False), ((0.05, 0.7), False))

#: Sources taken whole: powers of nearness, and caps on the total weight in units of n₀.
FOCUSES = (0.0, 1.0, 3.0)
BUDGETS = (inf, 3.0)
#: Sources taken row by row: R, M, and the powers to which the classifier's weights are raised.
RESIDUAL_BOUNDS = (3.0,)
DISCREPANCY_BOUNDS = (0.6, 1.5)
STRENGTHS = (0.0, 0.5)
#: The prior mass of each family of candidates.
PRIORS = {"target": 0.15, "rows": 0.3, "whole": 0.55}

#: Candidates are weighted by exp(−RSS / (TEMPERATURE · σ²)).
TEMPERATURE = 4.0
#: A candidate with less weight than this is dropped.
NEGLIGIBLE = 0.02

#: Below this many columns there is little to gain from sparsity, and ridge is favoured.
FEW_COLUMNS = 16
#: Ridge terms tried beside the adaptive lasso, in units of n₀.
RIDGES = (0.0, 0.1, 0.4)
#: The prior standard deviation of the calibration slope, if it is not 1.
CALIBRATION = 0.35
