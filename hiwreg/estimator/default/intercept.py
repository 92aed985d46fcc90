"""The borrowed intercept, which is found after the slopes and changes none of them.

Each source predicts the linear predictor at one typical row. A t distribution that is fitted to
those predictions is the prior of the target's value there, and the slopes carry it to the target's
own rows. Its product with their likelihood is summed over a grid. All of this is in the response's
units, or the link's.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from hiwreg.arrays import Matrix, Vector, medians
from hiwreg.estimator.default.absent_columns import hidden_covariance
from hiwreg.estimator.default.hyperparameters import LIMITS
from hiwreg.estimator.default.site_effects import PredictiveT
from hiwreg.estimator.estimate import ALONE, Estimate, TuningRow
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.prepare.unseen import source_means
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain

#: The posterior is summed over this grid about the prior, and about the target's own intercept.
#: It reaches far, since rows without an event bound the intercept only from above.
_GRID = np.sinh(np.linspace(-5.5, 5.5, 111))


def with_borrowed_intercept(
    estimate: Estimate, target: Domain, problem: Problem, scaling: Scaling, borrowing: float
) -> Estimate:
    """The estimate with its intercept's posterior under the sources' prediction.

    `target` has the user's own rows, and `problem` is the standardised one.
    """
    assert estimate.uncertainty is not None
    unit, joint = scaling.response_spread, estimate.uncertainty.slopes
    own = estimate.intercept(problem.target)
    typical, draw = _sources_prediction(problem, scaling, estimate)
    draw = replace(draw, scale=draw.scale / borrowing)
    z = _standardised(target.x, scaling)
    params = scaling.coefficients(estimate.slopes, own)
    effects = scaling.effects(target, params, target.x) - own * unit
    shares = problem.target.reliabilities if not problem.has_placeholder else None
    shares = np.ones(len(z)) if shares is None else shares
    rows = target.row_informations(effects + own * unit) * shares
    centre = rows @ z / max(rows.sum(), 1e-300)
    # The sources predict for the typical row, and the slopes carry that to the target's rows.
    way = np.r_[0, typical - centre][None]
    carried = float(joint.between(way, way)[0, 0]) * unit**2
    prior = replace(
        draw.widened(carried),
        centre=draw.centre - scaling.response_mean - float(typical @ estimate.slopes) * unit,
    )
    dispersion = estimate.uncertainty.variance * scaling.noise_unit
    if not problem.has_placeholder:  # so it allows for clusters, and for the means of empty columns
        dispersion = joint.variances[0] * unit**2 * rows.sum()

    grid = prior.centre + _GRID * np.sqrt(prior.scale)
    if len(z):
        start = own * unit if not problem.has_placeholder else target.best_shift(effects)
        grid = np.union1d(grid, start + _GRID * np.sqrt(dispersion / rows.sum()))
    deviances = np.array([shares @ target.row_deviances(effects + shift) for shift in grid])
    logs = prior.log_density(grid) - deviances / dispersion / 2
    chances = np.exp(logs - logs.max()) * np.gradient(grid)
    mean = float(np.average(grid, weights=chances))
    variance = float(np.average((grid - mean) ** 2, weights=chances))

    borrowed = min(variance / prior.variance, 1.0) if len(z) else 1.0
    joint = joint.with_mean_response(
        (1 - borrowed) * centre + borrowed * typical,
        max(variance - borrowed**2 * carried, borrowed**2 * draw.variance) / unit**2,
    )
    shift = mean / unit - own
    uncertainty = replace(estimate.uncertainty, slopes=joint)
    estimate = replace(estimate, known_intercept=mean / unit, uncertainty=uncertainty)
    return _with_errors(estimate, (1 - borrowed / max(len(z), 1)) ** 2, shift**2)


def _sources_prediction(
    problem: Problem, scaling: Scaling, estimate: Estimate
) -> tuple[Vector, PredictiveT]:
    """The typical row, standardised; and the linear predictor that a new data set has there."""
    typical = medians(
        source_means(problem.sources, scaling.basis, len(scaling.means)), scaling.means
    )
    row = scaling.basis.design_rows(typical[None])[0]
    values = np.array([s.average.linear_at(row) if s.average else np.nan for s in problem.sources])
    given = values[known := np.isfinite(values)]
    hidden, values = _hidden_variances(problem, estimate)[known] * scaling.response_spread**2, given
    for _ in range(LIMITS.rough_steps if hidden.any() else 0):  # the values before averaging
        values = values + given - problem.target.family.link.marginal(values, hidden)
    unit_variance = 1.0
    if problem.target.family.has_units:
        spreads = [s.average.response_spread for s in problem.sources if s.average]
        unit_variance = medians(np.array(spreads)[:, None], scaling.response_spread)[0] ** 2
    standardised = ((typical - scaling.means) / scaling.spreads)[scaling.columns]
    draw, shift = PredictiveT.of(values, unit_variance), problem.intercept_shift
    # Sources without events lower the centre, and hide how much the data sets differ.
    return standardised, replace(draw.widened(1 - np.exp(-abs(shift))), centre=draw.centre + shift)


def _hidden_variances(problem: Problem, estimate: Estimate) -> Vector:
    """The variance that each source's absent columns hide, if that moves its mean."""
    variances, narrowing = np.zeros(len(problem.sources)), estimate.narrowing
    if estimate.workings and narrowing and not problem.target.is_quadratic:
        slopes = estimate.slopes[narrowing.columns]
        for batch in problem.batches:
            has = np.isin(narrowing.columns, batch.observed)
            covariance = hidden_covariance(estimate.workings[0], np.flatnonzero(has))
            variances[batch.places] = max(float(slopes[~has] @ covariance @ slopes[~has]), 0)
    return variances


def _standardised(x: Matrix, scaling: Scaling) -> Matrix:
    """Rows of the design, with their gaps filled."""
    if imputation := scaling.design_imputation:
        x = imputation.filled(x)
    x = scaling.basis.rows(x, np.arange(x.shape[1]), x.shape[1])
    return ((x - scaling.means) / scaling.spreads)[:, scaling.columns]


def _with_errors(estimate: Estimate, factor: float, added: float) -> Estimate:
    """The estimate with each cross-validated error turned into `factor` × error + `added`.

    A borrowed intercept follows each row less, which the factor allows for. It also lies away from
    the rows' own intercept, and the square of that gap is added.
    """

    def changed(error: float, tuning: list[TuningRow]) -> tuple[float, list[TuningRow]]:
        return error * factor + added, [
            row
            if row["candidate"] == ALONE
            else row | {"cv_error": row["cv_error"] * factor + added}
            for row in tuning
        ]

    error, tuning = changed(estimate.cv_error, list(estimate.tuning))
    refit = estimate.refit and cache(partial(lambda own: changed(*own()), estimate.refit))
    return replace(estimate, cv_error=error, tuning=tuning, refit=refit)
