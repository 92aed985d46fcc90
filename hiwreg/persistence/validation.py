"""Checks a record that was read from a file, so that damage shows at `load` and not later."""

import math
import typing
from functools import cache
from types import UnionType
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.control import TIES
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import INTERVAL_KINDS
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.options import CHOICES
from hiwreg.persistence.design_validation import check_design
from hiwreg.report import tables
from hiwreg.report.record import Filling, Record, SourceRecord
from hiwreg.report.survival.record import SurvivalRecord

_ARRAYS: dict[Any, str] = {Vector: "f", Index: "i", Mask: "b"}


def check_record(record: Any) -> None:
    """Raise ValueError if a value has the wrong type, shape or range."""
    _require(_is(record, Record), "a value has the wrong type")
    check_design(record.design)
    slopes = len(record.design.names)
    differences = record.differences
    choices = ("method", "preset", "missing")
    _require(all(getattr(record, name) in CHOICES[name] for name in choices), "a choice")
    for block in filter(None, (record, record.own)):
        _block(record.with_block(block), is_own=block is not record or record.is_own)
    _finite_or_absent(record.params.shape, record.target_params)
    _finite((slopes,), record.means, record.spreads)
    _finite((2, slopes), record.borrowed_rows)
    _shaped((slopes,), record.binary, differences.target, differences.sources, differences.errors)
    spread = record.heterogeneity
    _shaped((slopes,), spread.mean, spread.sd, spread.low, spread.high)
    _shaped((len(record.sources), slopes), spread.estimates, spread.errors)
    _shaped((slopes,), record.column_means, record.unseen)
    _require((record.spreads > 0).all(), "a size")
    if (information := record.row_information) is not None:
        _places(information.block, 1 + slopes)
        _finite((len(information.block),) * 2, information.matrix)
        _finite((1 + slopes,), information.diagonal)
        _require(
            abs(information.log_factor[0]) < 700 and information.log_factor[1] >= 0, "a figure"
        )
    # Version 3 wrote a negative cv_error for some Cox fits with very few events.
    _not_negative(record.cv_error * (record.survival is None), differences.errors)
    _not_negative(spread.sd, spread.errors, *(source.worth for source in record.sources))
    _places(record.working_columns, slopes)
    _places(record.disclosure.lone_columns, slopes)
    _places(record.disclosure.isolating_columns, slopes)
    _require(set(record.disclosure.rare_labels) <= set(record.design.types), "a variable")
    _finite((len(record.working_columns),) * 2, *record.workings or ())
    _require(bool(record.workings) or not len(record.working_columns), "the working matrix")
    _basis(record.basis, slopes)
    if (usual := record.usual_values) is not None:
        _shaped((len(record.design.levels),), usual.low, usual.high, usual.is_code, usual.typical)
        _shaped((2, 2, len(usual.low) * (usual.typical is not None)), usual.ranges)
        _require(not (np.abs([usual.low, usual.high]) > 1e250).any(), "a number")
        _require({*usual.outcome_codes} <= {*record.design.response.atom.names}, "a variable")
        _require(
            all(n > 0 for each in usual.outcome_codes.values() for n in each.values()), "a count"
        )
    if record.filling is not None:
        _filling(record.filling, slopes, record.nobs)
    _require(len({source.name for source in record.sources}) == len(record.sources), "a source")
    for source in record.sources:
        _source(source, slopes)
    _tuning(record)
    for table in (tables.tuning, tables.observed, tables.glance):
        table(record)  # pandas refuses some text, such as surrogates


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(what if " has " in what else f"{what} is out of range")


def _shaped(shape: tuple[int, ...], *arrays: Any) -> None:
    """Here and below, an array that is None is one that the record may lack."""
    _require(all(a is None or a.shape == shape for a in arrays), "an array has the wrong shape")


def _finite(shape: tuple[int, ...], *arrays: Any) -> None:
    _shaped(shape, *arrays)
    _require(all(a is None or (np.abs(a) < 1e250).all() for a in arrays), "a number")


def _finite_or_absent(shape: tuple[int, ...], array: Any) -> None:
    (_shaped if np.isnan(array).all() else _finite)(shape, array)


def _not_negative(*values: Any) -> None:
    _require(not any(np.any(v < 0) for v in values if v is not None), "a variance or an error")


def _places(places: Any, size: int) -> None:
    inside = places.ndim == 1 and ((places >= 0) & (places < size)).all()
    _require(inside and len(np.unique(places)) == len(places), "a column's place")


def _basis(basis: Basis, slopes: int) -> None:
    _finite(basis.margins.shape, basis.products, basis.multiples)
    if basis:
        basis.check(slopes)


def _filling(filling: Filling, slopes: int, nobs: int) -> None:
    _require(all(0 <= count <= nobs for count in (filling.rows, *filling.gaps.values())), "a count")
    _finite((slopes,), filling.sizes)
    _finite((), np.array(filling.shift))
    _places(filling.shifted_columns, slopes)
    if (imputation := filling.imputation) is None:
        return
    _basis(imputation.basis, slopes)
    _finite((slopes,), imputation.means, imputation.spreads, imputation.unique)
    _finite((slopes, min(imputation.loadings.shape[-1], slopes)), imputation.loadings)
    _require((imputation.spreads > 0).all() and (imputation.unique > 1e-100).all(), "a variance")
    if (by_stratum := filling.stratum_shifts) is not None:
        _finite((len(by_stratum.strata), slopes), by_stratum.shifts)
        _require(len(by_stratum.strata) and (np.diff(by_stratum.strata) > 0).all(), "a stratum")
    _require((np.abs(imputation.loadings) < 1e6).all(), "a correlation")


def _survival(survival: SurvivalRecord, record: Record) -> None:
    slopes = len(record.means)
    strata = math.prod(len(factor.levels or ()) for factor in record.design.strata)
    ends = survival.follow_up
    _require(
        ends and all(0 <= k < strata and 0 <= end < 1e250 for k, end in ends.items()), "a time"
    )
    _require(not abs(survival.centre) > 1e250 and survival.ties in TIES, "a figure")
    for baseline in filter(None, (survival.baseline, survival.target_baseline)):
        points = len(baseline.times)
        _places(baseline.columns, slopes)
        _finite((points,), baseline.strata, baseline.times, baseline.events)
        _finite((points,), baseline.origins, baseline.is_step)
        _finite((points, 2 + len(baseline.columns)), baseline.values)
        steps, rises = np.diff(baseline.strata), np.diff(baseline.times)
        _require(((steps > 0) | ((steps == 0) & (rises > 0))).all(), "a time")
        _require(((steps > 0) | (np.diff(baseline.origins) <= 0)).all(), "a hazard")
        _require({*baseline.strata.tolist()} <= {*ends}, "a stratum")
        _require((baseline.values[:, :2] >= 0).all(), "a hazard")
        _require((baseline.times > 0)[~baseline.is_step].all(), "a time")
    if (test := survival.hazards_test) is not None:
        _shaped((len(test.terms),), test.statistics, test.df)
        pd.Index(test.terms)  # as in `check_record`, pandas must be able to hold the text
    pd.Index([*map(record.design.stratum_label, ends)])
    _require((survival.times is None) == (record.rows is None), "the times")
    if (times := survival.times) is not None:
        _finite((record.nobs,), times.stop, times.event, times.strata, times.weights)
        _shaped((record.nobs,), times.start)
        _require(((times.start < times.stop) & (times.weights > 0)).all(), "a time")
        _require({*times.strata.tolist()} <= {*ends}, "a stratum")
        _require(times.event.any() or not record.stands_alone, "an event")
    _shaped((record.nobs, slopes), survival.x)


def _block(record: Record, is_own: bool) -> None:
    """Check the block that the record reports. A file may hold only a part of the own fit."""
    uncertainty, slopes = record.uncertainty, len(record.design.names)
    shape = (slopes + record.design.intercept,)
    (_finite_or_absent if is_own else _finite)(shape, record.params)
    _finite(shape, record.debiased)
    _shaped(shape, record.errors)
    _shaped((len(record.design.smooth_terms), 3), record.smooth_figures)
    smooth_terms = record.design.smooth_terms.values()
    for each, columns in zip(record.smooth_covariances, smooth_terms, strict=False):
        _shaped((len(columns),) * 2, each)
    if len(record.null_space):
        _finite((len(record.null_space), 1 + slopes), record.null_space)
    _require(record.stands_alone <= record.nobs < 1e12, "a size")
    is_judged = np.isfinite(record.rsquared) and record.deviance >= 0
    _require(is_judged or is_own or not record.stands_alone, "a figure")
    _require(0 <= record.residual_df < np.inf, "a figure")
    _require((record.survival is not None) == record.family.has_times, "the family")
    if record.survival is not None:
        _survival(record.survival, record)
    _not_negative(record.deviance, record.residual_sd, record.errors)
    if (rows := record.rows) is not None:
        _shaped((record.nobs,), rows.index, rows.errors, rows.groups)
        _finite((record.nobs,), rows.fitted, rows.resid, rows.linear, rows.weights)
        _not_negative(rows.errors, rows.groups)
    _require(uncertainty.cov_type in CHOICES["cov_type"], "cov_type")
    _require(uncertainty.kind in INTERVAL_KINDS, "the kind of interval")
    _shaped((slopes,), uncertainty.unknown)
    _require(np.isfinite(uncertainty.df_resid) and uncertainty.df >= 0, "a figure")
    _not_negative(uncertainty.variance, uncertainty.excess_variance)
    for joint in (uncertainty.slopes, uncertainty.of_means):
        _joint_covariance(joint, 1 + slopes)


def _joint_covariance(joint: JointCovariance, size: int) -> None:
    _places(joint.block, size)
    block = len(joint.block)
    _shaped((size,), joint.variances)
    _shaped((block, block), joint.covariance)
    _not_negative(np.r_[joint.variances, joint.covariance.diagonal()] + 1e-9)
    if len(joint.null_space):
        _finite((min(len(joint.null_space), block), block), joint.null_space)


def _source(source: SourceRecord, slopes: int) -> None:
    _places(source.observed, slopes)
    _places(source.adjusted, slopes)
    _finite(source.observed.shape, source.tau)
    selected = source.selected if source.has_rows else 0
    rows_given = 0 if np.isnan(source.rows) and not source.has_rows else source.rows
    _require(not source.worth > 1e250, "a size")
    _require(0 <= selected <= rows_given + 1e-6 < 1e12 and source.effective >= 0, "a source's size")
    _finite((len(source.observed), slopes), source.projection)
    if (rows := source.rows_used) is not None:
        _finite((len(rows.index),), rows.weights)
        listed = source.rows <= len(rows.index) or not source.has_rows
        _require(listed and (rows.weights >= 0).all(), "a source's weight")


def _tuning(record: Record) -> None:
    words = ("stage", "candidate", "penalty")
    _require(
        record.tuning and all(_is(value, float) for value in record.chosen.values()), "the tuning"
    )
    for row in record.tuning:
        _require({"stage", "candidate", "cv_error", "weight"} <= set(row), "the tuning")
        _require(
            all(_is(v, str if key in words else float) for key, v in row.items()), "the tuning"
        )


_fields = cache(typing.get_type_hints)


def _is(value: Any, annotation: Any) -> bool:
    """Whether a value is of this annotated type, through all its parts."""
    origin = typing.get_origin(annotation)
    parts = typing.get_args(annotation)
    if annotation is Any:
        return True
    if origin in (UnionType, typing.Union):
        return any(_is(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str) and value in parts
    if annotation in _ARRAYS:
        return isinstance(value, np.ndarray) and value.dtype.kind in _ARRAYS[annotation]
    if origin is dict:
        return type(value) is dict and all(
            _is(k, parts[0]) and _is(v, parts[1]) for k, v in value.items()
        )
    if origin is tuple and parts[-1] is not ...:
        return type(value) is tuple and len(value) == len(parts) and all(map(_is, value, parts))
    if origin in (list, tuple):
        return type(value) is origin and all(_is(item, parts[0]) for item in value)
    if hasattr(annotation, "__dataclass_fields__"):
        hints = _fields(annotation).items()
        return isinstance(value, annotation) and all(_is(getattr(value, n), h) for n, h in hints)
    if annotation in (int, float):
        return type(value) in (int, annotation) and not (type(value) is int and abs(value) > 1e18)
    return isinstance(value, annotation)
