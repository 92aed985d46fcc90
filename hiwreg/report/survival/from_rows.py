"""Completes the record of a fit to survival times, while its rows are at hand."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.design.target import Target
from hiwreg.errors import HIWError
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.record import Inference, Record
from hiwreg.report.survival.hazards_test import hazards_test
from hiwreg.report.survival.record import SurvivalRecord
from hiwreg.scoring.concordance import concordance

#: As in R, the baseline's variance and the test take a weight for that many rows. Sampling weights
#: whose mean is beyond this factor of 1 are in some other unit, and are scaled to a mean of 1.
_LARGEST_MEAN_WEIGHT = 5.0
#: A fit whose linear predictor spans more, and orders nearly all pairs, has learnt only that order.
_WIDEST_ORDER = 330.0
_MAX_KEPT_CELLS = 1_000_000


def with_survival(record: Record, target: Target, x: Matrix, own_rows: Mask) -> Record:
    """The record with its baseline hazards, concordance and hazards test.

    `x` is the target's design with no gap, and `own_rows` are those of its own fit.

    The origin moves to the target's means, where the linear predictor is 0 by definition.
    """
    assert target.times is not None and record.safe is not None
    times = _with_weights_as_rows(target.times, record.uncertainty.cov_type)
    shares = times.weights / times.weights.sum()
    has_unknown_means = record.borrowed is not None and bool(
        (target.domain.empty_columns & ~record.borrowed.uncertainty.unknown).any()
    )
    in_basis = record.basis.rows(x, np.arange(x.shape[1]), x.shape[1])
    record = replace(
        record,
        means=shares @ in_basis,
        safe=_without_intercept(record.safe),
        borrowed=record.borrowed and _without_intercept(record.borrowed, has_unknown_means),
    )
    assert record.safe is not None
    z = (in_basis - record.means) / record.spreads
    eta = x @ record.params + target.offset
    centre = float(shares @ eta)
    eta -= centre
    harrells_c = concordance(times, eta).estimate
    if not record.is_plain and harrells_c > 0.99 and np.ptp(eta) > _WIDEST_ORDER:
        raise HIWError(
            f"The target: {record.design.names[record.leading_slopes(1)[0]]!r} gives the order of "
            "the events almost exactly, so no penalty bounds its hazard ratio. Remove it if it is "
            "computed from the time, and else check it for wild values."
        )
    safe = record.safe.uncertainty
    own_eta = eta + z @ safe.of_means.offsets[1:]
    own_times = times.take(own_rows)
    own = None
    if record.borrowed is not None and safe.kind != "none":
        own = Baseline.of(own_times, own_eta[own_rows], z[own_rows], _columns(safe.of_means))
    test = None
    known = ~safe.unknown
    if safe.means is None and known.any():  # it has an unpenalised fit
        terms = np.array(record.design.terms, object)[known].tolist()
        test = hazards_test(own_times, own_eta[own_rows], x[own_rows][:, known], terms)
    alone = None
    if not np.array_equal(record.params, record.target_params):
        alone_eta = x @ record.target_params + target.offset - centre
        alone = Baseline.of(times, alone_eta, z, np.arange(0))
    reported = (record.borrowed or record.safe).uncertainty.of_means
    survival = SurvivalRecord(
        centre=centre,
        follow_up=_follow_up(times.strata, times.stop),
        baseline=Baseline.of(times, eta, z, _columns(reported)),
        own_baseline=own,
        target_baseline=alone,
        ties=times.ties,
        concordance=harrells_c,
        hazards_test=test,
        times=times,
        x=target.x.copy() if x.size <= _MAX_KEPT_CELLS else None,
    )
    rows = replace(record.fitted_rows, fitted=eta, linear=eta)
    return replace(record, survival=survival, rows=rows, log_likelihood=times.log_likelihood(eta))


def _with_weights_as_rows(times: SurvivalTimes, cov_type: str) -> SurvivalTimes:
    mean = times.weights.mean()
    if cov_type == "nonrobust" or 1 / _LARGEST_MEAN_WEIGHT <= mean <= _LARGEST_MEAN_WEIGHT:
        return times
    return replace(times, weights=times.weights / mean)


def _without_intercept(inference: Inference, has_unknown_means: bool = False) -> Inference:
    """All that is left in its place is the error in the means of the target's empty columns."""

    def slopes_only(joint: JointEstimate) -> JointEstimate:
        kept = joint.block > 0
        return JointEstimate(
            offsets=np.r_[0, joint.offsets[1:]],
            block=joint.block[kept],
            covariance=joint.covariance[np.ix_(kept, kept)],
            variances=np.r_[joint.variances[0] * has_unknown_means, joint.variances[1:]],
            null_space=joint.null_space[:, kept] if len(joint.null_space) else joint.null_space,
        )

    given = inference.uncertainty
    means = given.means and slopes_only(given.means)
    return replace(
        inference, uncertainty=replace(given, slopes=slopes_only(given.slopes), means=means)
    )


def _columns(joint: JointEstimate) -> Index:
    """The design's columns whose covariances are kept."""
    return joint.block - 1


def _follow_up(strata: Index, stops: Vector) -> dict[int, float]:
    order = np.lexsort((stops, strata))
    return dict(zip(strata[order].tolist(), stops[order].tolist(), strict=True))
