"""Turns the fields of format version 4 into today's record of two blocks.

It held one estimate, with the errors of that and those of the target's own fit. The own estimate
was there as `offsets` from the first, in standardised coordinates.
"""

from dataclasses import replace
from inspect import signature
from typing import Any, TypeVar

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import INTERVAL_KINDS, Uncertainty
from hiwreg.likelihood import domain_of
from hiwreg.log import Event
from hiwreg.persistence.legacy.notes import LACK_OF_OWN, added_notes
from hiwreg.report.block import Block, TargetRows
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record
from hiwreg.report.survival.record import SurvivalRecord
from hiwreg.scoring.concordance import concordance
from hiwreg.study.disclosure import Disclosure

Fields = dict[str, Any]
Built = TypeVar("Built")

#: Version 1's intervals were about the fit itself, and of these kinds unless it was plain.
_ABOUT_THE_FIT = ("all", "selected", "dense")


def in_blocks(old: Fields) -> Record:
    """The record of a version 4 fit, with each of its estimates in a block of its own."""
    safe, design, survival = old["safe"], old["design"], old["survival"]
    kind = safe["uncertainty"]["kind"] if safe else "borrowed"
    if kind not in (*INTERVAL_KINDS, *_ABOUT_THE_FIT):
        raise ValueError("the kind of interval is out of range")
    reported = old["borrowed"] or (safe if old["is_plain"] or kind in _ABOUT_THE_FIT else None)
    if survival and old["column_means"] is None and old["means"].any():
        old["column_means"] = old["basis"].design_rows(old["means"][None])[0]
    if survival and np.array_equal(old["params"], old["target_params"]):
        survival["target_baseline"] = survival["baseline"]
    # It knew only the columns in which one row stands alone, and the terms with rare levels.
    risks = old["disclosure"]
    is_rare = np.isin(design.terms, risks["terms"]) & old["binary"] & risks["target"]
    isolating = np.union1d(risks["lone_columns"], np.flatnonzero(is_rare))
    is_counted = old["fitted_version"] > 2 or old["is_plain"]
    record = _built(
        Record,
        old,
        own=None,
        uncertainty=_uncertainty((reported or safe)["uncertainty"], has_errors=bool(reported)),
        errors=reported and _errors(reported),
        coefficient_count=old["nobs"] - old["residual_df"] if is_counted else np.nan,
        rows=old["rows"] and _rows(old["rows"], reported),
        survival=survival and _built(SurvivalRecord, survival),
        disclosure=Disclosure(**risks, isolating_columns=isolating),
        notes=[*map(_without_label, old["notes"])],
    )
    if kind in ("safe", "exact", "approximate"):
        own = _own_block(record, old)
        record = replace(record.with_block(own) if record.is_plain else record, own=own)
        # With its covariances it lost the value that each unseen column had.
        record = replace(record, unseen=record.unseen & own.has_covariances)
    elif kind != "none" or old["fitted_version"] < 3:
        record = replace(record, lack_of_own=LACK_OF_OWN)
    return replace(record, notes=[*added_notes(record, old["fitted_version"], kind), *record.notes])


def _built(cls: type[Built], old: Fields, **changed: Any) -> Built:
    """An object of today's class, with the old values of those fields that have not changed."""
    return cls(**{name: old[name] for name in signature(cls).parameters if name in old} | changed)


def _without_label(note: str) -> str:
    opening = Event.WILD_RESPONSE.value
    return f"{opening}." if note.startswith(opening) else note


def _uncertainty(old: Fields, has_errors: bool = True) -> Uncertainty:
    """Without `has_errors`, only the noise and its degrees of freedom are taken."""
    slopes, means = (
        old[name] and _built(JointCovariance, old[name]) for name in ("slopes", "means")
    )
    kind = "borrowed" if old["kind"] in _ABOUT_THE_FIT else old["kind"]
    if not has_errors:
        kind, slopes, means = "none", JointCovariance.empty(len(slopes.variances)), None
    changed = {"kind": kind, "slopes": slopes, "means": means, "excess_variance": old["tails"]}
    return _built(Uncertainty, old, **changed)


def _errors(inference: Fields) -> Vector | None:
    return None if inference["has_covariances"] else inference["of_coefficients"]["errors"]


def _rows(old: Fields, inference: Fields | None) -> TargetRows:
    errors = inference["of_rows"]["errors"] if inference else np.nan * old["linear"]
    weights = np.ones(len(errors)) if old["weights"] is None else old["weights"]
    return _built(TargetRows, old, errors=errors, weights=weights)


def _own_coefficients(record: Record, old: Fields) -> tuple[Vector, Vector | None]:
    """What the own fit predicts with, or NaN if the file lacks that; and any debiased slopes."""
    safe, first = old["safe"], int(record.design.intercept)
    slopes, means = safe["uncertainty"]["slopes"], safe["uncertainty"]["means"]
    is_approximate = safe["uncertainty"]["kind"] == "approximate"
    is_debiased = is_approximate and (means is not None or not safe["has_covariances"])
    if safe["has_covariances"]:
        rows = Contrasts.of(replace(record, errors=None)).rows
        params, tested = (record.params + rows @ j["offsets"] for j in (means or slopes, slopes))
        tested[:first] = params[:first]
    else:
        tested = np.nan_to_num(safe["of_coefficients"]["estimates"])
        tested += safe["of_coefficients"]["offsets"]
        params = np.nan * tested if is_debiased else tested
    params = record.params if record.is_plain else (old["own_figures"] or {}).get("params", params)
    return np.where(np.pad(record.unseen, (first, 0)), 0.0, params), tested if is_debiased else None


def _own_block(record: Record, old: Fields) -> Block:
    """The target's own fit. Its goodness of fit is NaN if the file lacks both that and its rows."""
    safe, figures, survival = old["safe"], old["own_figures"] or {}, record.survival
    params, debiased = _own_coefficients(record, old)
    uncertainty = replace(_uncertainty(safe["uncertainty"]), excess_variance=0.0)
    joint = uncertainty.slopes
    null_space = np.zeros((len(joint.null_space) * (survival is None), len(joint.variances)))
    if len(null_space):
        null_space[:, joint.block] = joint.null_space
    if record.is_plain:
        return replace(record.block, debiased=debiased, null_space=null_space)
    if survival is not None:
        means = np.nan * params if record.column_means is None else record.column_means
        baseline = old["survival"]["own_baseline"] or survival.baseline
        survival = replace(
            survival,
            centre=figures.get("centre", survival.centre + float(means @ (params - record.params))),
            baseline=baseline,
            target_baseline=baseline,
            concordance=figures.get("concordance", np.nan),
            times=None,
            x=None,
        )
    df = uncertainty.df_resid
    known = {
        "penalty": "none" if debiased is None else record.penalty,
        "params": params,
        "debiased": debiased,
        "uncertainty": uncertainty,
        "errors": _errors(safe),
        "null_space": null_space,
        "residual_df": df,
        "survival": survival,
    }
    dropped = record.filled_rows * (uncertainty.kind == "safe")
    if record.rows is not None and (old["rows"]["complete"] or not dropped):
        return _on_own_rows(record, old, known)
    nobs = record.nobs - dropped
    return _built(
        Block,
        {"nobs": nobs, "events": np.nan if dropped else record.events} | figures | known,
        coefficient_count=nobs - df,
        residual_sd=float(np.sqrt(figures.get("deviance", np.nan) / (df or np.nan))),
    )


def _on_own_rows(record: Record, old: Fields, known: Fields) -> Block:
    """The own block with these `known` fields, and with all that follows from its rows."""
    null = record.deviance / max(1 - record.rsquared, 1e-300)
    part = old["rows"]["complete"] or {"rows": np.ones(record.nobs, bool), "null_deviance": null}
    rows, of_rows = part["rows"], old["safe"]["of_rows"]
    linear = (of_rows["estimates"] + of_rows["offsets"])[rows]
    own = record.fitted_outcomes.take(rows)
    columns = {"x": np.empty((len(linear), 0)), "observed": np.arange(0)}
    domain = domain_of(own.family, own.y, own.offset, own.weights, own.times, **columns)
    index = record.fitted_rows.index[rows]
    block = Block.on_rows(domain, index, linear, own.offset, part["null_deviance"], **known)
    assert block.rows is not None
    block = replace(block, rows=replace(block.rows, errors=of_rows["errors"][rows]))
    if own.times is None or block.survival is None:
        return block
    x = None if (x := record.survival_record.x) is None else x[rows]
    harrells_c = concordance(own.times, linear).estimate
    survival = replace(block.survival, concordance=harrells_c, times=own.times, x=x)
    return replace(block, survival=survival, log_likelihood=own.times.log_likelihood(linear))
