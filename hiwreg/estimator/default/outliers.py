"""Finds a source's outlying rows. It reads nothing of the target's, so every fold can share it."""

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import inverse, ridge_fit


def selected_rows(source: Domain, products: Index) -> tuple[Mask, Mask]:
    """The rows with no wild covariate; and those of them whose response is no outlier either.

    The columns in `products` follow from the others, and are not examined. No event is an outlier,
    and wild counts show in the dispersion.
    """
    usual = ~_has_wild_covariate(source, products)
    selected = usual.copy()
    if source.family.is_least_squares:
        rows = source if usual.all() else source.take(usual).centred()
        selected[usual] = _follows_regression(rows)
    return usual, selected


def _has_wild_covariate(source: Domain, products: Index) -> Mask:
    """The rows with a value far outside the range of nearly all its column's other values.

    The commonest value counts once, so that a rare exposure has the range of those exposed.
    """
    if len(source.y) < HYPER.mixture_rows_per_column:  # too few to show a usual range
        return np.zeros(len(source.y), bool)
    x = source.x if source.weights is None else source.x / source.constant[:, None]
    trimmed = _trimmed(len(x))
    # Fewer rows have narrower limits, so these find every column that needs sorting.
    low, high = _bounds(np.sort(x[: max(1000, 10 * trimmed)].T, axis=1).T, trimmed)
    suspects = (x.min(axis=0) < low) | (x.max(axis=0) > high)
    wild = np.zeros(len(x), bool)
    for j in np.flatnonzero(suspects & ~np.isin(source.observed, products)).tolist():
        low, high = _bounds(values := np.sort(x[:, j]), trimmed)
        if low <= values[0] and values[-1] <= high:
            continue
        middle = values[len(values) // 2]
        others = values[np.abs(values - middle) > 1e-9 * (values[-1] - values[0])]
        if len(others) * HYPER.wild_share >= 1 or len(others) > len(values) / 2:
            low, high = _bounds(np.sort(np.r_[others, middle]), _trimmed(len(others) + 1))
            wild |= (x[:, j] < low) | (x[:, j] > high)
    # Wild values in many rows are the long tails of many columns.
    return wild & (wild.sum() <= max(2 * HYPER.wild_share * len(x), 2))


def _trimmed(count: int) -> int:
    """How many of so many values, at each end, do not count toward their usual range."""
    return max(int(HYPER.wild_share * count), 1)


def _bounds(ordered: Matrix, trimmed: int) -> tuple[Vector, Vector]:
    """The limits beyond which a value is wild, for each sorted column."""
    low, high = ordered[trimmed], ordered[-1 - trimmed]
    reach = HYPER.wild_z / 2 * (high - low)
    return low - reach, high + reach


def _follows_regression(source: Domain) -> Mask:
    """The rows whose response is no outlier from the source's own regression."""
    if len(source.y) >= HYPER.mixture_rows_per_column * (source.width + source.intercept_df):
        residuals, selected = _mixture(source)
    else:
        sizes = np.linalg.norm(source.x, axis=0)
        residuals = source.y - ridge_fit(source.x / np.where(sizes > 0, sizes, 1), source.y)
        residuals -= np.median(residuals)
        # The mean distance of a normal error is 0.8 standard deviations, and the median 0.67.
        selected = np.abs(residuals) <= HYPER.wild_z * np.median(np.abs(residuals)) / 0.674
    if selected.mean() <= 0.5 or source.take(selected).has_one_outcome:
        return np.ones(len(selected), bool)
    signs = np.sign(residuals[~selected])
    if abs(signs.sum()) > len(signs) / 2:
        selected |= _is_in_tail(source.y / source.constant, selected)
    return selected


def _is_in_tail(y: Vector, selected: Mask) -> Mask:
    """The responses that lie in a continuous tail of the selected ones.

    Going outward from the median, the tail ends where the distance more than doubles from one
    response to the next. Outliers mostly on one side may be such a tail, which carries signal.
    """
    distances = np.abs(y - np.median(y))
    ordered = np.sort(np.r_[distances[selected].max(), distances[~selected]])
    ordered = ordered[ordered >= distances[selected].max()]
    gaps = np.flatnonzero(ordered[1:] > 2 * ordered[:-1])
    return distances <= ordered[gaps[0] if len(gaps) else -1]


def _mixture(source: Domain) -> tuple[Vector, Mask]:
    """Fit a regression with a narrow and a broad normal error, by EM.

    Gives the residuals, and the rows that are likelier from the narrow part.
    """
    x = source.x
    gram: Matrix = x.T @ x
    solver = inverse(gram, 1e-9 * gram.diagonal())
    constant = source.has_intercept * source.constant
    to_mean = constant / max(float(constant @ constant), 1e-300)
    residuals = source.y
    inside: Vector = np.full(len(x), 1 - HYPER.wild_share)
    spent = source.width + source.intercept_df
    for _ in range(LIMITS.max_rounds):
        # A step with the unweighted Gram matrix never overshoots, and costs only O(np).
        weighted = inside * residuals
        residuals = residuals - x @ (solver @ (weighted @ x)) - constant * (to_mean @ weighted)
        before, inside = inside, _chances_of_narrow(residuals**2, inside, spent)
        if np.abs(inside - before).max() < LIMITS.tolerance:
            break
    return residuals, inside > 0.5


def _chances_of_narrow(squares: Vector, inside: Vector, spent: int) -> Vector:
    """Each row's probability of having the narrow error, after EM steps on binned squares."""
    bins = np.minimum(squares * (20 * inside.sum() / max(inside @ squares, 1e-300)), 2000)
    counts = np.bincount(places := bins.astype(int))
    used = counts > 0
    counts, members = counts[used], np.bincount(places, inside)[used]
    means = np.bincount(places, squares)[used] / counts
    for _ in range(LIMITS.rough_steps):
        narrow = max(float(members @ means) / max(total := members.sum(), spent + 1), 1e-100)
        narrow *= max(total, spent + 1) / max(total - spent, 1)
        least = HYPER.wild_z * narrow
        outside = max(len(squares) - total, 1e-9)
        broad = max((float((counts - members) @ means) + least) / (outside + 1), least)
        half_log_odds = np.log(max(total, 1e-9) / outside * np.sqrt(broad / narrow)) / 2
        slope = (1 / narrow - 1 / broad) / 4
        members = counts * (1 + np.tanh(half_log_odds - means * slope)) / 2
    return (1 + np.tanh(half_log_odds - squares * slope)) / 2
