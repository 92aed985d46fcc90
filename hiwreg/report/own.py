"""The target's own fit, taken out of a record as a whole record of its own."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.estimator.estimate import Differences, Heterogeneity
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.domain import Goodness
from hiwreg.report import tables
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Inference, OwnFigures, Record, TargetRows
from hiwreg.scoring.concordance import concordance


def own_record(record: Record) -> Record:
    """The record whose estimates are those that safe inference tests. A plain fit is its own."""
    if record.is_plain:
        return record
    if refusal := _refusal(record):
        raise HIWError(refusal)
    record = replace(record, inference="safe")
    figures = record.own_figures or _figures(record)
    uncertainty, width = record.uncertainty, len(record.means)
    survival, filling = record.survival, record.filling
    if survival is not None:
        survival = replace(
            survival,
            centre=figures.centre,
            baseline=survival.own_baseline or survival.baseline,
            own_baseline=None,
            target_baseline=None,
            concordance=figures.concordance,
            times=survival.times and survival.times.take(_own_rows(record)),
            x=None if survival.x is None else survival.x[_own_rows(record)],
        )
    if filling is not None and figures.nobs < record.nobs:
        gaps = {cause: figures.nobs for cause, n in filling.gaps.items() if n == record.nobs}
        filling = replace(
            filling, rows=0, gaps=gaps, sizes=(filling.sizes > 0) * 1.0 * figures.nobs
        )
    unknown = np.isnan(tables.statistics(record).errors)
    notes = ["The notes on the data are in the summary of the fit that this one was taken from."]
    if names := quoted(np.array(record.coefficient_names)[unknown]):
        notes.insert(0, f"The target cannot estimate {names} by itself.")
    penalty = "none" if uncertainty.means is None else record.penalty
    return replace(
        record,
        is_own=True,
        is_plain=True,
        method="target",
        penalty=penalty,
        params=figures.params,
        target_params=figures.params,
        nobs=figures.nobs,
        events=figures.events,
        deviance=figures.deviance,
        log_likelihood=figures.log_likelihood,
        rsquared=figures.rsquared,
        residual_df=uncertainty.df_resid,
        residual_sd=float(np.sqrt(figures.deviance / (uncertainty.df_resid or np.nan))),
        rows=record.rows and _target_rows(record),
        safe=_about_own_estimates(record),
        survival=survival,
        filling=filling,
        notes=notes,
        # Nothing is left of the sources, or of the tuning.
        sources=[],
        borrowed=None,
        borrowed_rows=np.zeros((2, width)),
        borrows_intercept=False,
        workings=[],
        working_columns=np.arange(0),
        differences=Differences.unknown(width),
        heterogeneity=Heterogeneity.unknown(0, width),
        row_information=None,
        own_figures=None,
        cv_error=np.nan,
        cv_takes_long=False,
        tuning=[{"stage": "penalty", "candidate": penalty, "cv_error": np.nan, "weight": 1.0}],
        chosen={},
    )


def kept_figures(record: Record) -> OwnFigures | None:
    """What a file without rows must hold for `own_record`."""
    if record.is_plain or _refusal(record):
        return None
    return record.own_figures or _figures(replace(record, inference="safe"))


def _refusal(record: Record) -> str:
    """Why the record has no own fit to give; or nothing."""
    is_incomplete = record.fitted_version < 4 and record.filled_rows
    lacks_rows = record.safe and not (record.safe.has_covariances or record.own_figures)
    if record.is_old or is_incomplete or lacks_rows or record.safe is None:
        return "An earlier hiwreg made this fit, without the whole of the target's own. Fit again."
    if record.safe.uncertainty.kind == "none":
        return (
            "The target has too few rows or outcomes for a fit of its own. Use fit.borrowed, or "
            "fewer terms."
        )
    return ""


def _own_rows(record: Record) -> Mask:
    complete = record.fitted_rows.complete
    return np.ones(record.nobs, bool) if complete is None else complete.rows


def _linear(record: Record) -> Vector:
    """The own fit's linear predictors, at its own rows."""
    assert record.reported.of_rows is not None
    return record.reported.of_rows.tested[_own_rows(record)]


def _goodness(record: Record) -> Goodness:
    """The own fit's goodness, on its own rows."""
    own = record.fitted_outcomes.take(_own_rows(record))
    columns = {"x": np.empty((len(own.y), 0)), "observed": np.arange(0)}
    rows = domain_of(own.family, own.y, own.offset, own.weights, own.times, **columns)
    return rows.goodness(_linear(record))


def _target_rows(record: Record) -> TargetRows:
    rows, own, linear = record.fitted_rows, _own_rows(record), _linear(record)
    return TargetRows(
        index=rows.index[own],
        fitted=record.family.mean(linear),
        resid=_goodness(record).residuals,
        linear=linear,
        weights=None if rows.weights is None else rows.weights[own],
    )


def _figures(record: Record) -> OwnFigures:
    """The own fit's figures. In a file from 0.2 that has no rows, its goodness of fit is NaN."""
    moves = Contrasts.of(record).rows @ record.uncertainty.of_means.offsets
    is_unseen = np.pad(record.unseen, (int(record.design.intercept), 0))
    figures = OwnFigures(
        params=np.where(is_unseen, 0.0, record.params + moves),
        centre=0.0,
        nobs=record.nobs,
        events=record.events,
        deviance=np.nan,
        log_likelihood=np.nan,
        rsquared=np.nan,
        concordance=np.nan,
    )
    if record.survival is not None:
        centre = record.survival.centre + float(tables.means(record) @ moves)
        figures = replace(figures, centre=centre)
    if (rows := record.rows) is None:
        return figures
    goodness, own = _goodness(record), record.fitted_outcomes.take(_own_rows(record))
    null = record.deviance / max(1 - record.rsquared, 1e-300)
    null = null if rows.complete is None else rows.complete.null_deviance
    figures = replace(
        figures,
        nobs=len(own.y),
        events=record.events if rows.complete is None else record.family.events(own.y, own.weights),
        deviance=goodness.deviance,
        log_likelihood=goodness.log_likelihood,
        rsquared=1 - goodness.deviance / max(null, 1e-300),
    )
    if (times := own.times) is None:
        return figures
    eta = _linear(record)
    return replace(
        figures,
        log_likelihood=times.log_likelihood(eta),
        concordance=concordance(times, eta).estimate,
    )


def _about_own_estimates(record: Record) -> Inference:
    """The safe inference, measured from the coefficients that the own fit predicts with."""
    safe, uncertainty = record.reported, record.uncertainty
    back = -uncertainty.of_means.offsets
    uncertainty = replace(
        uncertainty,
        slopes=uncertainty.slopes.shifted(back),
        means=uncertainty.means and uncertainty.means.shifted(back),
        excess_variance=0.0,
    )
    of_rows = safe.of_rows and WaldStatistics(
        estimates=_linear(record),
        offsets=0 * _linear(record),
        errors=safe.of_rows.errors[_own_rows(record)],
        df=safe.of_rows.df,
    )
    of_coefficients = safe.of_coefficients and safe.of_coefficients.of_tested()
    return replace(safe, uncertainty=uncertainty, of_rows=of_rows, of_coefficients=of_coefficients)
