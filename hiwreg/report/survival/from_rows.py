"""Completes the record of a fit to survival times, while its rows are at hand."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.errors import HIWError
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.record import Record
from hiwreg.report.survival.hazards_test import hazards_test
from hiwreg.report.survival.record import SurvivalRecord
from hiwreg.scoring.concordance import concordance
from hiwreg.study.target import Target

#: As in R, the baseline's variance and the test take a weight for that many rows. Sampling weights
#: whose mean is beyond this factor of 1 are in some other unit, and are scaled to a mean of 1.
_LARGEST_MEAN_WEIGHT = 5.0
#: A fit whose linear predictor spans more, and orders nearly all pairs, has learnt only that order.
_WIDEST_ORDER = 330.0
_MAX_KEPT_CELLS = 1_000_000


def with_survival(record: Record, target: Target, x: Matrix, rows: Mask) -> Record:
    """The record with its baseline hazards and concordance, and the own fit's hazards test.

    `x` is the target's design with no gap, and `rows` are those that the estimate was fitted to.

    The origin moves to the target's means, where the linear predictor is 0 by definition.
    """
    assert target.times is not None
    if not target.stands_alone:
        return _without_baseline(record, target.times, x, target.offset)
    uncertainty = record.uncertainty
    whole = _with_weights_as_rows(target.times, uncertainty.cov_type)
    shares = whole.weights / whole.weights.sum()
    has_unknown_means = bool((target.domain.empty_columns & ~uncertainty.unknown).any())
    uncertainty = _without_intercept(uncertainty, has_unknown_means)
    in_basis = record.basis.rows(x, np.arange(x.shape[1]), x.shape[1])
    record = replace(record, means=shares @ in_basis, uncertainty=uncertainty)
    centre = float(shares @ (x @ record.params + target.offset))
    offset = (target.offset + record.shifts(target.x))[rows] - centre
    times, x = whole.take(rows), x[rows]
    z = (in_basis[rows] - record.means) / record.spreads
    eta = x @ record.params + offset
    harrells_c = concordance(times, eta).estimate
    if not record.is_plain and harrells_c > 0.99 and np.ptp(eta) > _WIDEST_ORDER:
        raise HIWError(
            f"The target: {record.design.names[record.leading_slopes(1)[0]]!r} gives the order of "
            "the events almost exactly, so no penalty bounds its hazard ratio. Remove it if it is "
            "computed from the time, and else check it for wild values."
        )
    test = None
    known = ~uncertainty.unknown
    if record.is_own and record.debiased is None and known.any():
        terms = np.array(record.design.terms, object)[known].tolist()
        test = hazards_test(times, eta, x[:, known], terms)
    survival = SurvivalRecord(
        centre=centre,
        follow_up=_follow_up(whole.strata, whole.stop),
        baseline=Baseline.of(times, eta, z, uncertainty.of_means.block - 1),
        target_baseline=Baseline.of(times, x @ record.target_params + offset, z, np.arange(0)),
        ties=times.ties,
        concordance=harrells_c,
        hazards_test=test,
        times=times,
        x=target.x[rows] if target.x.size <= _MAX_KEPT_CELLS else None,
    )
    fitted = replace(record.fitted_rows, fitted=eta, linear=eta)
    return replace(record, survival=survival, rows=fitted, log_likelihood=times.log_likelihood(eta))


def _without_baseline(record: Record, times: SurvivalTimes, x: Matrix, offset: Vector) -> Record:
    """The record of a target with no events to go by. It is centred at the sources' usual means."""
    means = record.basis.design_rows(record.means[None])[0]
    survival = SurvivalRecord(
        centre=float(means @ record.params),
        follow_up=dict.fromkeys([0, *times.strata.tolist()], 0.0),
        baseline=Baseline.unknown(),
        target_baseline=None,
        ties=times.ties,
        concordance=np.nan,
        hazards_test=None,
        times=times,
        x=x,
    )
    eta = x @ record.params + offset - survival.centre
    return replace(
        record,
        survival=survival,
        column_means=means,
        uncertainty=_without_intercept(record.uncertainty, False),
        rows=replace(record.fitted_rows, fitted=eta, linear=eta),
    )


def _with_weights_as_rows(times: SurvivalTimes, cov_type: str) -> SurvivalTimes:
    mean = times.weights.mean()
    if cov_type == "nonrobust" or 1 / _LARGEST_MEAN_WEIGHT <= mean <= _LARGEST_MEAN_WEIGHT:
        return times
    return replace(times, weights=times.weights / mean)


def _without_intercept(given: Uncertainty, has_unknown_means: bool) -> Uncertainty:
    """All that is left in its place is the error in the means of the target's empty columns."""

    def slopes_only(joint: JointCovariance) -> JointCovariance:
        kept = joint.block > 0
        return JointCovariance(
            block=joint.block[kept],
            covariance=joint.covariance[np.ix_(kept, kept)],
            variances=np.r_[joint.variances[0] * has_unknown_means, joint.variances[1:]],
            null_space=joint.null_space[:, kept] if len(joint.null_space) else joint.null_space,
        )

    means = given.means and slopes_only(given.means)
    return replace(given, slopes=slopes_only(given.slopes), means=means)


def _follow_up(strata: Index, stops: Vector) -> dict[int, float]:
    order = np.lexsort((stops, strata))
    return dict(zip(strata[order].tolist(), stops[order].tolist(), strict=True))
