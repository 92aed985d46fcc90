"""The target rows that would do as well alone: N_j for a slope, and `worth` for prediction.

The prior on the slopes stays as it is, so shrinkage toward 0 adds nothing to either.
"""

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import LIMITS
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.estimate import RowInformation
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import inverse


def added_rows(
    model: BorrowingModel,
    rows: Domain,
    own: Matrix,
    covariances: tuple[Matrix, Matrix | None],
    noise: float,
) -> Matrix:
    """Sources × slopes: each source's part of N_j − n₀.

    N_j − n₀ is the t at which the prior, the target's rows and t more of them would give slope j
    its posterior variance. The sources share it in proportion to their information on μ_j, and none
    gets more than its selected rows.

    `rows` are the narrowed target's at the fit, and `own` is their information. `covariances` are
    the posterior's and the prior's.
    """
    assert model.sources is not None
    narrowing, whole = model.narrowing, model.whole
    contrasts = np.eye(narrowing.size) if (basis := narrowing.basis) is None else basis
    posterior, prior = covariances
    known = own if prior is None else own + inverse(prior, np.zeros(len(own)))
    variances = np.einsum("ij,ij->i", contrasts @ posterior, contrasts)
    most = _row_limits(model)
    one_row = _information_per_row(model, rows, own, noise)
    total = _rows_needed(known, one_row, contrasts, variances, most.sum())
    if whole.actual_target:  # its rows are in N_j already, though not in `known`
        total = np.maximum(total - whole.actual_target.nobs, 0)

    sources = model.sources
    weights = (
        1.0 if model.posterior is None else model.posterior.related.scatter.precisions_on_common
    )
    x = sources.imputed if basis is None else sources.imputed @ basis.T
    informations = sources.sums(np.reshape(weights, (-1, 1)) * x**2)
    sizes = _apportioned(total, informations, most)
    if narrowing.form != "screened":
        return sizes
    # A column that was screened out is taken to be like those that were kept.
    everywhere = np.repeat(np.median(sizes, axis=1, keepdims=True), whole.width, axis=1)
    everywhere *= whole.observed
    everywhere[:, narrowing.columns] = sizes
    return everywhere


def worths(
    model: BorrowingModel,
    row: RowInformation,
    slopes: Vector,
    own: Matrix,
    covariances: tuple[Matrix, Matrix | None],
) -> Vector:
    """By source: its part of the further rows that the target alone would need, to predict as well.

    With J for a new row's information, the fit's expected error is tr(J Cov β) + 1 / n₀, in units
    of the noise. A ridge fit to n rows alone has e + 1 / n, where e = Σ 1 / (t + 1 / λ), the λ are
    J's eigenvalues times the slopes' mean square, and n = t (1 + e) (Marchenko and Pastur). The
    target's present rows, whose information is `own`, may count for fewer than they are.
    """
    assert model.sources is not None
    (posterior, prior), whole, of_mean = covariances, model.whole, row.matrix[0]
    information = np.eye(len(posterior)) * of_mean[0]
    if model.narrowing.basis is None:
        information = (row.matrix - np.outer(of_mean, of_mean) / of_mean[0])[1:, 1:]
    # The slopes' mean square is that of the lines. A bend's is its own, and mostly next to none.
    squares, is_bend = slopes**2 + posterior.diagonal(), model.problem.bends.mask(len(slopes))
    roots = np.sqrt(
        np.where(is_bend, squares, squares[~is_bend].mean())
        if prior is not None
        else ~is_bend * 1.0
    )
    values = np.linalg.eigvalsh(information * roots * roots[:, None])
    precisions = (prior is not None) / values[values > 1e-9 * values.max()]
    grid = np.geomspace(1e-3, 1e9, 1000)
    errors = (1 / np.add.outer(grid, precisions)).sum(axis=1)
    sizes = grid * (1 + errors)
    has_mean = whole.target.intercept_df * (not whole.has_placeholder)
    now = whole.actual_target.nobs if whole.actual_target else whole.target.complete_nobs

    def rows_for(covariance: Matrix) -> float:
        error = np.vdot(information, covariance) + has_mean / max(now, 1)
        return float(np.exp(np.interp(-error, -(errors + has_mean / sizes), np.log(sizes))))

    before = now
    if prior is not None and not whole.has_placeholder:
        before = min(now, rows_for(np.linalg.solve(np.eye(len(own)) + prior @ own, prior)))
    sources, most = model.sources, _row_limits(model)
    total = np.clip([rows_for(posterior) - before], 0, most.sum())
    scatter = model.posterior and model.posterior.related.scatter
    parts = scatter.informations if scatter else sources.sums(sources.lengths)
    return _apportioned(total, parts[:, None], most)[:, 0]


def _row_limits(model: BorrowingModel) -> Vector:
    """Each source's selected rows, as target rows.

    Grouped events count by their trials, and counts larger than the target's by their size.
    """
    target = model.whole.target
    by_size = target.family.overdispersed
    counts = [s.nobs * (s.row_size if by_size else s.mean_trials) for s in model.problem.sources]
    return np.array(counts) / target.mean_trials * (model.source_weights > 0)


def _information_per_row(model: BorrowingModel, rows: Domain, own: Matrix, noise: float) -> Matrix:
    """The expected information in one more row of the target.

    With many rows for each column it is their mean information. With few it is moved toward its
    diagonal, and a column that is constant in the target gets the others' mean.
    """
    if not own.any():
        return np.eye(len(own)) / noise
    if model.narrowing.form == "low-rank":
        return np.eye(len(own)) * own.trace() / model.whole.width / rows.complete_nobs
    diagonal = own.diagonal()
    seen = diagonal > 1e-12 * diagonal.max()
    diagonal = np.where(seen, diagonal, diagonal[seen].mean())
    share = max(min(model.whole.crowding, 1) ** 3, 1e-9)
    return ((1 - share) * own + np.diag(np.where(seen, share, 1) * diagonal)) / rows.complete_nobs


def _rows_needed(
    known: Matrix, one_row: Matrix, contrasts: Matrix, variances: Vector, most: float
) -> Vector:
    """For each contrast, the t at which (known + t · one_row)⁻¹ gives it that variance.

    The precision is concave in t, so Newton's method rises to it without overshooting.
    """
    from scipy.linalg import eigh

    values, axes = eigh(known, one_row, check_finite=False)
    loadings = (contrasts @ axes) ** 2
    values = np.maximum(values, 1e-9)
    needed = np.zeros(len(variances))
    for _ in range(LIMITS.rough_steps):
        parts = loadings / (totals := values + needed[:, None])
        now = np.maximum(parts.sum(axis=1), 1e-300)
        step = (now / np.maximum(variances, 1e-300) - 1) * now / ((parts / totals).sum(1) + 1e-300)
        before, needed = needed, np.clip(needed + step, 0, most)
        if np.allclose(needed, before, 1e-6, 1e-6):
            break
    return needed


def _apportioned(totals: Vector, informations: Matrix, most: Vector) -> Matrix:
    """Each total, divided among the sources by their information, with none over its `most`."""
    sizes = np.zeros(informations.shape)
    for _ in most:
        if np.allclose(sizes.sum(axis=0), totals, 1e-12, 0):
            break
        room = informations * (sizes < most[:, None])
        shares = room / np.maximum(room.sum(axis=0), 1e-300)
        sizes = np.minimum(sizes + shares * (totals - sizes.sum(axis=0)), most[:, None])
    return sizes
