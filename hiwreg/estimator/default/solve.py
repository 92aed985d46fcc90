"""The slopes that a learnt model gives under a penalty, and their covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.learning import DirectFit, learn_directly
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.default.penalty import LastSolve
from hiwreg.estimator.default.posterior import Posterior
from hiwreg.estimator.default.priors import Penalties
from hiwreg.estimator.estimate import Estimate
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import EXACT, newton
from hiwreg.likelihood.quadratic import Quadratic
from hiwreg.solvers.linear_algebra import inverse


@dataclass(frozen=True)
class Solver:
    """Solves one model under one kind of penalty, at any λ."""

    model: BorrowingModel
    penalty: str

    def slopes(self, lam: float | None) -> Vector:
        """The slopes on all the covariates at this λ, for a fit that is only to predict."""
        return self.model.narrowing.lift(self._solved(lam)[0])

    def estimate(self, lam: float | None) -> Estimate:
        model = self.model
        slopes, penalty, converged, leverages = self._solved(lam)
        rows, hat = leverages()
        return Estimate(
            slopes=model.narrowing.lift(slopes),
            penalty=penalty,
            cv_error=float(leave_one_out(rows, rows.y - rows.x @ slopes, hat)),
            model_df=min(float(hat.sum()), model.whole.width),
            converged=converged,
            filled=model.problem.target.reliabilities is not None,
        )

    @property
    def noise(self) -> float:
        """The target's noise variance σ², with the design effect."""
        return (self.model.posterior or self._direct).noise

    def covariances(self, slopes: Vector) -> tuple[Matrix, Matrix | None]:
        """The posterior mean of (β − slopes)(β − slopes)ᵀ; and β's prior covariance, if any."""
        model, posterior = self.model, self.model.posterior
        if self.penalty == "none":
            own = model.problem.target.linearised(slopes).quadratic() / self.noise
            total = own + self._with_bends_held.from_sources.leading(len(slopes))
            ridge = 1e-8 * self._direct.penalties.ridge[: len(slopes)]
            return inverse(total.information, ridge), None
        if posterior is not None:
            gap = slopes - posterior.mean
            return posterior.covariance + np.outer(gap, gap), posterior.prior_covariance
        fit, levels = self._direct, model.levels
        gap = slopes - levels.contrasts(fit.slopes.mean)
        prior = levels.of_contrasts(np.diag(1 / fit.penalties.for_variances))
        return levels.of_contrasts(fit.covariance) + np.outer(gap, gap), prior

    @cached_property
    def _direct(self) -> DirectFit:
        """The fit whose prior is on the slopes themselves, with the sources' likelihood fixed."""
        model, posterior = self.model, self.model.posterior
        fit = model.pooled or model.alone
        prior, ridge = fit.penalties.prior, fit.penalties.ridge
        if posterior is not None:
            likelihood = posterior.from_sources
            if model.whole.has_placeholder and self.penalty != "none":
                # No row can show a departure from the common slopes, so those are what is fitted.
                likelihood = posterior.related.scatter.on_slopes * model.borrowing
            from_sources = model.levels.extended_quadratic(likelihood)
            fit = replace(fit, from_sources=from_sources, noise=posterior.noise)
        if model.narrowing.form == "low-rank" or (self.penalty == "none" and not prior.bends):
            return fit
        if self.penalty == "ridge":
            prior = replace(prior, grid=replace(prior.grid, spiked=0.0))
            least = np.min(ridge[prior.factors > 0], initial=prior.lines)
            ridge = np.where(prior.bends.mask(len(ridge)), ridge, least)
        elif posterior is None:
            return fit
        return learn_directly(replace(fit, penalties=Penalties(prior, ridge)))

    @cached_property
    def _with_bends_held(self) -> DirectFit:
        """`_direct` for a last solve that penalises only the lines. The bends keep their prior."""
        fit, prior = self._direct, self._direct.penalties.prior
        if not prior.bends:
            return fit
        is_bend = prior.bends.mask(len(prior.factors))
        of_bends = Quadratic(np.diag(fit.penalties.ridge * is_bend), 0 * prior.factors)
        penalties = replace(fit.penalties, prior=replace(prior, factors=prior.factors * ~is_bend))
        return replace(fit, from_sources=fit.from_sources + of_bends, penalties=penalties)

    def bend_df(self, covariance: Matrix, prior: Matrix | None) -> Matrix:
        """By smooth term, its bends' effective degrees of freedom: Σ F, and Σ 2F − F².

        F is the share of a bend's `prior` variance that its posterior `covariance` has lost.
        """
        before = 1 / self._direct.penalties.ridge if prior is None else prior.diagonal()
        used = np.clip(1 - covariance.diagonal() / before[: len(covariance)], 0, 1)
        return np.array([*map(self.model.problem.bends.totals, (used, used * (2 - used)))])

    def _solved(
        self, lam: float | None
    ) -> tuple[Vector, str, bool, Callable[[], tuple[Domain, Vector]]]:
        """The slopes, their penalty, whether they converged, and the rows with their leverages."""
        model, posterior = self.model, self.model.posterior
        converged = posterior is None or posterior.converged
        penalty = self.penalty
        is_low_rank = model.narrowing.form == "low-rank"
        if posterior is not None and lam is None and (penalty == "auto" or is_low_rank):
            if penalty != "none" and (is_low_rank or not _has_sparse_posterior(model, posterior)):
                return posterior.mean, "ridge", converged, partial(_leverages, model, posterior)
            penalty = "lasso + ridge" if penalty == "auto" else penalty
        fit, target = self._with_bends_held, model.problem.target
        if penalty == "none" or lam is not None:
            # λ is on glmnet's scale, which divides the loss by the total weight.
            pairs = zip(model.source_weights, model.problem.sources, strict=False)
            total_weight = target.complete_nobs + sum(w * source.nobs for w, source in pairs)
            amounts = (lam or 0.0) * total_weight * model.problem.penalty_factors
            amounts *= ~target.bends.mask(target.width)
            last = LastSolve(state=fit, levels=model.levels, penalty=penalty, amounts=amounts)
        else:
            last = LastSolve.learnt(target, model.levels, fit, penalty)
            last = replace(last, state=self._direct) if last.penalty == "ridge" else last
        if penalty == "none" and not model.source_weights.any():
            slopes, rows = target.own_fit.slopes, cast(Domain, target.own_fit.rows).centred()
        else:
            slopes, rows, solved = _newton(target, last)
            converged &= solved and fit.converged
        return slopes, last.penalty, converged, lambda: (rows, last.leverages(rows, slopes))


def _newton(target: Domain, last: LastSolve) -> tuple[Vector, Domain, bool]:
    """The last solve's slopes by Newton's method, the rows there, and whether it converged.

    Where no penalty would leave no maximum, Firth's takes over.
    """
    augmented = rows = target
    needs_firth = last.penalty == "none" and target.own_fit.is_separated
    slopes = last.levels.contrasts(last.state.slopes.mean)

    def fit_at(point: Vector) -> Vector:
        nonlocal augmented, rows, slopes
        if needs_firth:
            augmented = target.with_firths_penalty(augmented, point)
        rows = augmented.linearised(point)
        slopes = last.slopes(rows)
        return slopes

    # A solve need only be as close as its penalty is, if that is learnt.
    tolerance = LIMITS.tolerance**2 if last.amounts is None else EXACT
    _, converged = newton(target, fit_at, slopes, tolerance, LIMITS.max_rounds)
    return slopes, rows, converged


def _has_sparse_posterior(model: BorrowingModel, posterior: Posterior) -> bool:
    """Whether least squares is impossible, and a few clear slopes hold nearly all of Σβ²."""
    if model.narrowing.form == "screened" or model.whole.crowding < 1:
        return model.narrowing.form == "screened" and not model.whole.has_placeholder
    variances = posterior.covariance.diagonal()
    squares = (posterior.mean**2 + variances) * model.problem.penalty_factors
    clear = (posterior.mean**2 > variances) & (squares > 0)
    is_few = clear.sum() < HYPER.sparse_share * len(model.problem.target.y)
    return bool(is_few and squares[~clear].sum() < HYPER.sparse_share * squares.sum())


def _leverages(model: BorrowingModel, posterior: Posterior) -> tuple[Domain, Vector]:
    """The rows at the posterior mean, and their leverages x Cov(β) xᵀ / σ².

    Under a mixture prior that ratio can pass 1, which no leverage can, so it is capped.
    """
    rows = model.problem.target.linearised(posterior.mean)
    ratios = rows.leverages(posterior.covariance) / posterior.noise
    left = 1 - rows.intercept_df * rows.all_weights / rows.all_weights.sum()
    return rows, np.minimum(ratios, LIMITS.steps[1] * left)
