"""Keeps a source's constant in its model, when other terms are taken out of it."""

from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Mask, Matrix
from hiwreg.errors import quoted
from hiwreg.log import Event, Log
from hiwreg.published.estimates import Estimates, beyond
from hiwreg.study.coefficients.terms import Term
from hiwreg.study.target import Target

#: A constant explains a column with odds of mean² / variance. Covariates seldom reach these odds.
_TELLING_ODDS = 5.0
#: A source's odds may be this many times below the target's, as children's ages are.
_SLACK = 10.0


def with_constant_free(
    terms: Sequence[Term],
    estimates: Estimates,
    matched: Mask,
    free: Matrix,
    target: Target,
    where: str,
    log: Log,
) -> Matrix:
    """The directions `free`, and any others in which the coefficients must be left alone.

    Taking out a constant would force the fit through the origin. If one may be among the terms
    that the target lacks, the covariance tells: they then explain a covariate's mean.
    """
    if estimates.constant is not None:
        return np.c_[free, estimates.constant]
    unknown = np.array([not term.variables for term in terms], bool) & ~np.isnan(estimates.values)
    if not estimates.may_hold_constant or free.any() or not unknown.any() or not matched.any():
        return free
    root = estimates.root
    assert root is not None
    shared = matched & root.any(axis=0)
    z = np.array([term.values for term, used in zip(terms, shared, strict=True) if used], float)
    z = z.reshape(shared.sum(), -1)[:, : len(target.y)]
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = np.nan_to_num(z.mean(axis=1) ** 2 / z.var(axis=1), posinf=0)
        left = np.sum(beyond(root[:, shared], root[:, unknown]) ** 2, axis=0)
        odds = np.sum(root[:, shared] ** 2, axis=0) / left - 1
    names = quoted(term.name for term, doubted in zip(terms, unknown, strict=True) if doubted)
    cure = "(give the intercept's row too, named 'Intercept')"
    too_low = ((odds < expected / _SLACK) & (expected > 0.5)).any()
    if not too_low and (odds > _TELLING_ODDS).any():
        log.add(Event.ASSUMED, where, [f"that the constant is in {names}, which stays {cure}"])
        return np.c_[free, np.eye(len(terms))[:, unknown]]
    if not too_low or (odds > _TELLING_ODDS).any():
        log.add(Event.ASSUMED, where, [f"that the constant is not in {names} {cure}"])
    return free
