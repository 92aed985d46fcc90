"""Completes the target's rows: fills their gaps, and weights each by how much those matter.

A filled row's linear predictor is off by an unknown amount, of variance v = βᵀ Cov(absent |
observed) β. That adds to its noise σ², so it keeps the share σ² / (σ² + v) of its weight, which
is its reliability. β and σ² are from fits to the target alone, under the last such weights.

Values are often missing for a reason, as when the high ones are. So the filled rows share a shift δ
in their linear predictor, which is either 0 or normal with the variance σ² + v. Under a link, v
also moves each row's mean by a known amount.
"""

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Screen
from hiwreg.estimator.default.covariate_model import learn_imputation
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS, MIN_NOISE
from hiwreg.estimator.default.learning import learn_alone
from hiwreg.estimator.default.priors import Prior
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.formula.limits import MIN_SHARED
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import Expansion
from hiwreg.solvers.linear_algebra import inverse

#: σ² is averaged over these multiples of the mean squared residual, under a flat prior; and the
#: log of v's common factor over these multiples of its prior's spread.
_NOISE_GRID = np.geomspace(1e-8, 2, 80)
_FACTOR_NODES = np.linspace(-2.5, 2.5, 7)
#: The rows' weights need only be rough: they have settled once their logs move by this much.
_SETTLED = 0.2


@dataclass(frozen=True, kw_only=True)
class Completion:
    #: All the target's rows, about the problem's origin.
    target: Domain
    imputation: Imputation
    #: How much the errors in the correlations that filled the gaps raise a variance.
    inflation: float = 1.0
    #: The posterior mean of δ, and the variance that its error adds to the complete rows' level.
    shift: float = 0.0
    shift_variance: float = 0.0
    #: All that has been added to each row's linear predictor.
    shifts: Vector | float = 0.0

    def of(self, problem: Problem) -> Problem:
        """The problem with this target, centred."""
        figures = {name: getattr(self, name) for name in ("inflation", "shifts", "shift_variance")}
        return replace(problem, target=self.target.centred(), **figures)


@dataclass(frozen=True, kw_only=True)
class _Pilot:
    """The fit to the target alone from which the rows' reliabilities are found."""

    slopes: Vector
    variances: Vector
    #: Each row's residual if it were left out. With few rows for the columns, those that weigh
    #: most are fitted best, and would come to weigh ever more.
    residuals: Vector
    #: The information on a further shift of the filled rows and its score, at unit noise.
    on_shift: tuple[float, float]


def with_completed_target(problem: Problem, scaling: Scaling) -> tuple[Problem, Scaling]:
    """The problem with its target's gaps filled, and the scaling that goes with it.

    The target is centred again, which moves the origin.
    """
    completion = complete(problem)
    imputation = completion.imputation
    target = completion.target
    if problem.gaps is None:
        return replace(problem, target=target), replace(scaling, imputation=imputation)
    reliabilities = target.reliabilities
    assert reliabilities is not None
    means, response_mean = target.centre
    scaling = replace(
        scaling.moved(means, response_mean),
        imputation=replace(imputation, means=imputation.means - means[: len(imputation.means)]),
        reliability=float(np.average(reliabilities, weights=problem.target.weights)),
        shift=completion.shift * scaling.response_spread,
    )
    return completion.of(problem), scaling


def complete(problem: Problem, train: Index | None = None) -> Completion:
    """The target completed anew, by what its `train` rows and the sources show."""
    if problem.unseen:
        return _with_unseen_columns(problem, train)
    is_filled = 1.0 * ~problem.complete_rows
    given = problem.target.with_reliabilities(None).shifted(-problem.shifts * is_filled)
    train = np.arange(len(given.y)) if train is None else train
    x = given.x / given.constant[:, None]
    if problem.gaps is not None:
        x[problem.gaps] = np.nan
    imputation = learn_imputation(
        x[train], given.design_weights[train], problem.sources, problem.working
    )
    if problem.gaps is None:
        return Completion(target=problem.target, imputation=imputation)
    filled = replace(given, x=imputation.filled(x) * given.constant[:, None])
    shares: Vector = np.ones(len(train))
    # The level of fewer complete rows would be their responses, which a shared file must not hold.
    shift, has_shift = 0.0, problem.complete_rows[train].sum() >= MIN_SHARED
    moves: Vector = np.zeros(len(x))
    for _ in range(LIMITS.rough_steps):
        training = filled.shifted(moves + shift * is_filled).take(train)
        weighted = training.with_reliabilities(shares).centred()
        pilot = _pilot(replace(problem, target=weighted), is_filled[train])
        unknown = imputation.unknown_variances(x, pilot.slopes, pilot.variances)
        rows = training.linearised(pilot.slopes)
        squares = pilot.residuals**2 / shares
        lagging = 0.0
        if not filled.is_quadratic:
            hidden = imputation.unknown_variances(x, pilot.slopes, 0 * pilot.slopes) * is_filled
            intercept = training.with_reliabilities(shares).intercept_at(pilot.slopes)
            last, moves = moves, filled.hidden_shifts(pilot.slopes, intercept, hidden)
            lagging = float((moves - last)[train].sum() / max(is_filled[train].sum(), 1))
        noise, factor = _noise(rows, squares, unknown[train] * rows.design_weights)
        unknown *= factor
        added = unknown[train] * rows.design_weights
        before, shares = shares, noise / (noise + added)
        information, score = np.divide(pilot.on_shift, noise * weighted.design_effect) * has_shift
        prior = noise + float(unknown[train] @ is_filled[train]) / max(is_filled[train].sum(), 1)
        earlier = shift
        shift, variance = _shift(information, score + information * (shift - lagging), prior)
        moved = abs(shift + lagging - earlier) * np.sqrt(information)
        if max(np.abs(np.log(shares / before)).mean(), moved) < _SETTLED:
            break
    filled = filled.shifted(shifts := moves + shift * is_filled)
    filled_share = np.average(is_filled[train], weights=shares * rows.all_weights)
    reliabilities = noise / (noise + unknown * filled.linearised(pilot.slopes).design_weights)
    reliabilities[train] = shares
    shared = _shared_errors(x[train], problem, imputation, pilot) * rows.design_weights
    return Completion(
        target=filled.with_reliabilities(reliabilities),
        imputation=imputation,
        inflation=1 + float(shares @ (shared / (noise + added)) / shares.sum()),
        shift=shift,
        shifts=shifts,
        shift_variance=float(filled_share**2 * variance * has_shift),
    )


def _shift(information: float, score: float, prior: float) -> tuple[float, float]:
    """The posterior mean and variance of δ, which is 0 or else has the `prior` variance."""
    variance = 1 / (information + 1 / prior)
    mean = variance * score
    chance = 1 / (1 + np.sqrt(prior / variance) * np.exp(-mean * score / 2) / HYPER.shift_odds)
    return float(chance * mean), float(chance * (variance + (1 - chance) * mean**2))


def _with_unseen_columns(problem: Problem, train: Index | None) -> Completion:
    """The completion of a target that has not seen some columns.

    A constant column stays 0, and an empty one is projected on the others.
    """
    width, target = problem.width - problem.unseen, problem.seen.target
    of_seen = None
    if problem.gaps is not None or not problem.empty:
        of_seen = complete(problem.leading(width), train)
        target, imputation = of_seen.target, of_seen.imputation
    x = np.pad(target.x, ((0, 0), (0, problem.unseen)))
    if problem.empty:
        known = problem.leading(width + problem.empty)
        rows = x[:, : known.width] / target.constant[:, None]
        rows[:, target.width :] = np.nan
        if known.gaps is not None:
            rows[known.gaps] = np.nan
        part = slice(None) if train is None else train
        weights = known.target.with_reliabilities(None).design_weights
        imputation = learn_imputation(rows[part], weights[part], known.sources, known.working)
        projected = imputation.filled(rows)[:, target.width :]
        x[:, known.empty_columns] = projected * target.constant[:, None]
    target = replace(target, x=x, observed=problem.target.observed, bends=problem.bends)
    if of_seen is None:
        return Completion(target=target, imputation=imputation)
    return replace(of_seen, target=target, imputation=imputation)


def _pilot(problem: Problem, is_filled: Vector) -> _Pilot:
    """The learnt fit to the target alone, screened if it is wide."""
    problem = replace(problem, sources=())
    limit = max(HYPER.fold_columns, len(problem.target.y))
    narrowing, narrow = Screen.of(problem, limit, HYPER.screening_path).narrowed(problem)
    prior = Prior(HYPER.slopes, narrow.penalty_factors, problem.width - narrow.width, narrow.bends)
    start = Expansion.at(narrow.target, np.zeros(narrow.width))
    fit = learn_alone(start, prior, problem.crowding)
    rows = narrow.target.linearised(fit.slopes.mean)
    ridge = fit.penalties.learnt.local_ridge * fit.noise
    solver = rows.x @ inverse(rows.quadratic().information, ridge)
    leverages = (solver * rows.x).sum(axis=1)
    residuals = rows.y - rows.x @ fit.slopes.mean
    marked = replace(rows, y=is_filled * rows.constant).centred().y
    marked = rows.free_columns(marked[:, None])[:, 0]
    information = float(marked @ marked - (marked @ solver) @ (marked @ rows.x))
    return _Pilot(
        slopes=narrowing.lift(fit.slopes.mean),
        variances=narrowing.lift(fit.slopes.covariance.diagonal()),
        residuals=residuals / np.maximum(1 - leverages, 1e-3),
        on_shift=(max(information, 0.0), float(marked @ residuals)),
    )


def _noise(rows: Domain, squares: Vector, added: Vector) -> tuple[float, float]:
    """The posterior means of σ² and k, where each squared residual has mean σ² + k · `added`.

    The factor k allows for an error in v. Solving for both at once saves many passes of the pilot.
    """
    if rows.known_noise:
        return rows.known_noise, 1.0
    grid = max(squares.mean(), MIN_NOISE) * _NOISE_GRID
    factors = np.exp(HYPER.variance_spread * _FACTOR_NODES)
    log_chances = np.log(grid) - _FACTOR_NODES[:, None] ** 2 / 2
    for row, factor in zip(log_chances, factors, strict=True):
        totals = grid[:, None] + factor * added
        row -= (np.log(totals) + squares / totals).sum(axis=1) / 2
    chances = np.exp(log_chances - log_chances.max())
    chances /= chances.sum()
    noise = max(float(chances.sum(axis=0) @ grid), rows.min_noise)
    return noise, float(chances.sum(axis=1) @ factors)


def _shared_errors(x: Matrix, problem: Problem, imputation: Imputation, pilot: _Pilot) -> Vector:
    """The variance that errors in the fitted projection add to each filled row.

    For one column it is v × (rows filled) / (rows from which the projection was learnt), as in
    Gourieroux and Monfort (1981).
    """
    filled = np.isnan(x).sum(axis=0)
    learnt = np.maximum(len(x) - filled, 1.0)
    for source in problem.sources:
        learnt[source.observed] += source.nobs if source.has_rows else 0
    squares = pilot.slopes**2 + pilot.variances
    return np.isnan(x) @ (squares * imputation.residual_variances * filled / learnt)
