"""What a fit lends as a source: its target's own unpenalised fit, and nothing that it borrowed."""

from contextlib import suppress

import numpy as np

from hiwreg.errors import HIWError, quoted
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.families.base import Family
from hiwreg.formula.design import Design
from hiwreg.formula.survival import time_and_event
from hiwreg.likelihood.own_fit import CLUSTERED
from hiwreg.published.estimates import Estimates, Intercept, ModelledResponse, precision_root
from hiwreg.report import tables
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.own import own_record
from hiwreg.report.record import Record
from hiwreg.study.coefficients.terms import learnt_by

_AS_TABLE = "give Published(fit.own.tidy(), nobs=fit.own.nobs)"


def own_estimates(record: Record, family: Family, opening: str) -> Estimates:
    """The record's own estimates, for a fit of this family; with no covariance, their errors."""
    if record.family.name != family.name:
        raise HIWError(
            f"{opening} is of another family: {record.family.name}, where this fit is "
            f"{family.name}. Change family=, or drop the source."
        )
    own = _unpenalised(record, opening)
    design = record.design
    first = int(design.intercept)
    statistics = tables.statistics(own)
    values, errors = statistics.estimates[first:], statistics.errors[first:]
    known = ~np.isnan(errors)
    if (collinear := ~known & ~own.uncertainty.unknown).any():
        raise HIWError(
            f"{opening} has no estimates of its own for {quoted(np.array(design.names)[collinear])}"
            ", which are collinear in its target. Fit it without one of those terms."
        )
    root = None
    intercept = None
    if first and not np.isnan(statistics.errors[0]) and not record.unseen.any():
        intercept = Intercept(statistics.estimates[0], statistics.errors[0])
    df = own.uncertainty.df
    if own.uncertainty.cov_type in CLUSTERED and df < first + known.sum():
        # Its covariance is singular, and its errors are so rough that its intervals are lent.
        errors = errors * critical_value(0.05, df) / critical_value(0.05, np.inf)
    elif own.has_covariances:
        whole = Contrasts.of(own).covariance
        if intercept is not None:
            slopes = np.arange(len(whole)) > 0
            intercept = Intercept.of(intercept.value, 0, np.nan_to_num(whole), slopes)
        covariance = whole[first:, first:][np.ix_(known, known)]
        names = np.array(design.names)[known].tolist()
        with suppress(HIWError):
            root = precision_root(covariance, names, opening, "") @ np.eye(len(known))[known]
    weighted = record.sampling.weights is not None
    has_trials = family.fixed_dispersion and (weighted or design.response.atom.function == "cbind")
    return Estimates(
        design.names,
        values,
        root,
        errors if root is None else None,
        levels={f.atom.label: f.levels for f in design.factors if f.levels is not None},
        nobs=np.nan if has_trials else float(own.nobs),
        noise=np.nan if weighted else own.uncertainty.variance,
        df=np.nan if has_trials else own.uncertainty.df_resid,
        intercept=intercept,
        constant=None if design.is_centred else _constant(design, opening),
        response=_response(design),
        cure=_AS_TABLE,
        learnt={
            name: (factor, place)
            for factor in design.factors
            if factor.levels is None and factor.atom.code and learnt_by(factor.atom.label)
            for place, name in enumerate(factor.names(False))
        },
    )


def _unpenalised(record: Record, opening: str) -> Record:
    """The record of the own fit, if that is least squares or maximum likelihood."""
    if record.own is None:
        raise HIWError(f"{opening} has no own fit, and only that is lent. {record.lack_of_own}")
    if record.own.uncertainty.kind == "approximate":
        rows = "complete rows" if record.filled_rows else "rows"
        raise HIWError(
            f"{opening} has too few {rows} for an unpenalised fit of its own, and only that is "
            "lent. Fit it with fewer terms, or give its rows."
        )
    return own_record(record)


def _constant(design: Design, opening: str) -> np.ndarray:
    if (columns := design.constant_columns) is None:
        raise HIWError(f"{opening} has no intercept, so its slopes may be biased. Fit it with one.")
    return np.isin(np.arange(len(design.names)), columns).astype(float)


def _response(design: Design) -> ModelledResponse:
    """Named as statsmodels would name it."""
    response = design.response
    name = response.atom.label
    if design.offsets and design.family.is_least_squares:  # it is a model of the difference
        name = name if response.atom.code else f"`{name}`"
        offsets = (factor.atom.label.removeprefix("offset") for factor in design.offsets)
        return ModelledResponse(name=f"I({' - '.join([name, *offsets])})", has_offset=False)
    if design.family.has_times and response.atom.tree is not None:
        time, event = time_and_event(response.atom.tree)
        return ModelledResponse(name=event, time=time, has_offset=bool(design.offsets))
    if response.levels is not None:
        name = f"{name}[T.{response.levels[1]}]"
    elif response.atom.function == "cbind" and response.atom.tree is not None:
        name = response.atom.names[0]
    return ModelledResponse(name=name, has_offset=bool(design.offsets))
