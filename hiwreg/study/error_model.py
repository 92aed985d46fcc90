"""What a frame's rows show about their errors: sampling weights, and overdispersed events."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import CLEAR, OwnFit, clear_dispersion
from hiwreg.log import Event, Log, Remark
from hiwreg.options import Options
from hiwreg.study.response import Response

#: With this many trials in a typical row, most covariates come once with each outcome.
_MANY_TRIALS = 20
#: Under this design effect of the weights (Kish's), it matters little what kind they are.
_UNEQUAL = 1.5


def are_sampling_weights(
    weights: Vector | None, response: Response, x: Matrix, options: Options, where: str, log: Log
) -> bool:
    """Whether weights that the usual errors would take for counts are to be taken otherwise."""
    if (
        weights is None
        or options.cov_type != "nonrobust"
        or not are_no_counts(weights, response, x)
    ):
        return False
    found = [f"a mean weight of {weights.mean():.3g}"]
    if options.chooses_errors:  # only the weights of events are ever meant as trials
        log.add(
            Event.NO_TRIALS if options.family.max_mean == 1 else Remark.SAMPLING_WEIGHTS,
            where,
            found,
        )
    elif options.family.fixed_dispersion:
        log.add(Event.TRIALS, where, found)
    return options.chooses_errors


def are_no_counts(weights: Vector, response: Response, x: Matrix) -> bool:
    """Whether the weights of whole events or counts cannot be numbers of like rows.

    Many trials with the same covariates would seldom all have the same outcome.
    """
    if not (len(weights) and response.is_whole):
        return False
    if np.abs(weights - weights.round()).max() > 1e-6:
        return True
    if np.median(weights) < _MANY_TRIALS or response.trials is not None:
        return False
    return len(np.unique(np.nan_to_num(x), axis=0)) >= 0.9 * len(x)


def errors_shown(domain: Domain, options: Options) -> tuple[str, float]:
    """The kind of errors and the dispersion that a target's residuals call for."""
    if options.cov_type_is_default and domain.family.is_least_squares and domain.groups is None:
        return "HC1" if _are_no_precisions(domain) else "nonrobust", 1.0
    return options.cov_type, dispersion_of(domain) if options.chooses_errors else 1.0


def _are_no_precisions(domain: Domain) -> bool:
    """Whether a numeric response is far likelier to have one variance than σ² / weight."""
    weights = domain.all_weights / domain.all_weights.mean()
    if weights @ weights < _UNEQUAL * len(weights):
        return False
    if (fit := _own_fit(domain)) is None or not fit.residuals.any():
        return False
    squares = fit.residuals**2 / np.maximum(1 - fit.decomposition.leverages, 1e-3)
    ratio = np.log(squares.sum() / (squares / weights).sum()) - np.log(weights).mean()
    return bool(fit.residual_df / 2 * ratio > -np.log(CLEAR))


def dispersion_of(domain: Domain) -> float:
    """For rows of several trials: Pearson's χ² over its degrees of freedom, if clearly above 1.

    It is 1 for any other rows. χ² is referred to the gamma distribution with its exact variance,
    which is far larger than twice its mean if rows expect few events.
    """
    if not (domain.family.fixed_dispersion and domain.has_rows and (domain.outcomes.y % 1).any()):
        return 1.0
    if (fit := _own_fit(domain)) is None or not fit.noise_df:
        return 1.0
    kept = ~fit.separated
    squares = float(np.sum(fit.residuals[kept] ** 2))
    excess = np.mean((1 / fit.rows.all_weights - 6 / domain.all_weights)[kept])
    return clear_dispersion(squares, fit.noise_df, 1 + max(float(excess), 0) / 2)


def _own_fit(domain: Domain) -> OwnFit | None:
    """The unpenalised fit with each gap at its column's mean; None if it leaves no residual."""
    if domain.residual_df < 1 or domain.has_one_outcome:
        return None
    present = ~np.isnan(domain.x)
    means = domain.x.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
    x = np.where(present, domain.x, means) - means * domain.has_intercept
    x /= np.maximum(np.abs(x).max(axis=0), 1e-300)
    return replace(domain, x=x).at_no_slopes().standardised(1.0, 1.0).own_fit
