"""Learns the means and correlations by which the target's gaps are filled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector, medians
from hiwreg.estimator.borrowing.projection import covariances
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.prepare.gaps import present_means
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.likelihood.batches import Batch, batches
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain


def learn_imputation(
    x: Matrix, weights: Vector, sources: Sequence[Domain], working: Matrix | None
) -> Imputation:
    """The covariates' model, from the target's `x` with its gaps and from the sources' rows.

    The user's own `working` matrix stands in for the correlations.
    """
    weights = weights / weights.mean()
    gaps = np.isnan(x)
    empty = np.asarray(gaps.all(axis=0))
    means = present_means(x, weights)
    spreads = np.sqrt(present_means((x - means) ** 2, weights))
    spreads[spreads < 1e-9] = 1.0
    z = np.where(gaps, 0.0, (x - means) / spreads) * np.sqrt(weights)[:, None]
    sources = [
        replace(source, has_intercept=True).centred()
        if source.has_observations and not source.has_intercept
        else source
        for source in sources
        if source.has_rows
    ] + _with_covariances(sources) * bool(empty.any())
    alike = batches(sources)
    if empty.any():
        spreads = _spreads_beside(empty, alike, spreads)
    if working is not None:
        spreads = np.ones(len(means))
        loadings, unique = _split(working)
    elif len(means) <= max(HYPER.max_columns, len(x)):
        target = Domain(x=z, y=np.zeros(len(z)), observed=np.arange(len(means)))
        pooled = covariances(target, alike, unit=True, gaps=gaps)
        # An error here is one row's, where in a projection it is a whole source's.
        loadings, unique = _split(HYPER.correlations.shrunk(pooled, light=True))
    else:
        loadings, unique = _common_factors(z, (~gaps).sum(axis=0), sources)
    imputation = Imputation(means=means, spreads=spreads, loadings=loadings, unique=unique)
    # Where gaps depend on other columns, the values that are there are not typical. This is the
    # mean that a column would have once it is filled.
    present = np.maximum(weights @ ~gaps / len(x), 1 / len(x))
    shifts = (present_means(imputation.filled(x), weights) - means) / present
    shifts[empty] = 0.0
    return replace(imputation, means=means + shifts)


def _with_covariances(sources: Sequence[Domain]) -> list[Domain]:
    """The sources of coefficients that show correlations. Only an empty column needs those."""
    return [
        source if source.nobs > 0 else replace(source, sample_size=HYPER.unit_rows)
        for source in sources
        if isinstance(source, CoefficientDomain) and source.has_correlations
    ]


def _spreads_beside(empty: Mask, sources: Sequence[Batch], own: Vector) -> Vector:
    """The columns' spreads in the sources that have the target's `empty` columns.

    The unit of an empty column is its spread in the sources already.
    """
    spreads = np.full((sum(len(batch.places) for batch in sources), len(empty)), np.nan)
    for batch in (batch for batch in sources if empty[batch.observed].any()):
        sizes = np.linalg.norm(batch.each("covariates"), axis=1)
        sizes[sizes <= 1e-9] = np.nan
        units = medians(sizes.T[empty[batch.observed]], np.nan)
        spreads[batch.places[:, None], batch.observed] = sizes / units[:, None]
    return np.where(empty, 1.0, medians(spreads, own))


def _split(covariance: Matrix) -> tuple[Matrix, Vector]:
    """A covariance as L Lᵀ plus a diagonal, scaled to a mean variance of 1. Returns both."""
    values, vectors = np.linalg.eigh(covariance)
    values /= values.mean() if len(values) else 1.0
    least = values.min(initial=1.0)
    return vectors * np.sqrt(values - least), np.full(len(values), least)


def _common_factors(z: Matrix, counts: Vector, sources: Sequence[Domain]) -> tuple[Matrix, Vector]:
    """The leading principal components of all the rows, less what noise alone would give them."""
    width = z.shape[1]
    blocks = [(z, np.arange(width), np.ones(width))]
    counts = counts.astype(float)
    for source in sources:
        x = source.covariates
        spreads = np.sqrt(np.einsum("ij,ij->j", x, x) / source.nobs)
        blocks.append((x, source.observed, (spreads > 1e-9) / np.maximum(spreads, 1e-9)))
        counts[source.observed] += source.nobs * (spreads > 1e-9)
    scale = 1 / np.sqrt(np.maximum(counts, 1))

    def pooled_times(vectors: Matrix) -> Matrix:
        total = np.zeros(vectors.shape)
        for x, observed, units in blocks:
            units = (units * scale[observed])[:, None]
            total[observed] += units * (x.T @ (x @ (units * vectors[observed])))
        return total

    product = z.T @ np.linalg.eigh(z @ z.T)[1][:, -HYPER.common_factors :]
    for _ in range(3):  # steps of the power method, as the factors need only be rough
        axes = np.linalg.qr(product)[0]
        product = pooled_times(axes)
    values, rotation = np.linalg.eigh(axes.T @ product)
    noise_edge = (1 + np.sqrt(np.sum(scale**2))) ** 2  # Marchenko and Pastur's
    clear = values > noise_edge
    loadings = (product @ rotation)[:, clear] / values[clear] * np.sqrt(values[clear] - noise_edge)
    return loadings, np.maximum(1 - (loadings**2).sum(axis=1), HYPER.min_unexplained)
