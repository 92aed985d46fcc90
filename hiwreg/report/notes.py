"""What a reader must know of one fit: how it was narrowed, and what the target cannot tell."""

from __future__ import annotations

import numpy as np

from hiwreg.design.study import Study
from hiwreg.errors import counted, quoted
from hiwreg.estimator.fitting import Fit
from hiwreg.estimator.problem import Problem

#: With fewer events than this, or than there are slopes, large-sample intervals are rough.
FEW_EVENTS = 10


def fit_notes(study: Study, problem: Problem, fit: Fit) -> list[str]:
    names = np.array(study.target.design.names, object)
    return [*_column_notes(names, len(study.target.y), fit), *_event_notes(names, problem, fit)]


def _column_notes(names: np.ndarray, rows: int, fit: Fit) -> list[str]:
    notes, scaling, narrowed = [], fit.scaling, fit.estimate.narrowed
    if narrowed is not None and narrowed[0] == "columns":
        notes.append(
            f"Screened {len(names):,} columns down to {narrowed[1]:,}, using the target and the "
            "sources. The others are 0, and are not imputed."
        )
    elif narrowed is not None:
        notes.append(
            f"Fitted {len(names):,} columns in a low-rank form: {narrowed[1]:,} directions from "
            "the target and the sources. Nothing is imputed."
        )
    if scaling.constant.any():
        notes.append(f"Constant in the target, so set to 0: {quoted(names[scaling.constant])}.")
    if scaling.aliased.any():
        notes.append(
            "Aliased (collinear with earlier columns in the target), so set to 0: "
            f"{quoted(names[scaling.aliased])}."
        )
    if len(scaling.columns) >= rows and fit.uncertainty.kind != "approximate":
        notes.append("The target has more columns than rows.")
    if fit.collinear.any():
        notes.append(
            "Collinear with other columns in the target, which alone cannot tell their effects "
            f"apart: {quoted(names[fit.collinear])}."
        )
    return notes


def _event_notes(names: np.ndarray, problem: Problem, fit: Fit) -> list[str]:
    if (outcome := problem.target.outcome) is None:
        return []
    notes, slopes = [], len(fit.scaling.columns)
    if fit.separated.any():
        rests = "the sources and the penalty" if fit.borrowed.any() else "the penalty"
        rests += ", which is Firth's" * (fit.estimate.penalty_name == "none")
        notes.append(
            "Separation: the target has rows whose outcome its columns predict perfectly, as at a "
            f"level with no events, so alone it sets no bound on {quoted(names[fit.separated])}. "
            f"The size of those effects rests on {rests}"
            + ", and they have no interval." * (fit.uncertainty.kind != "borrowed")
            + ", as do their intervals." * (fit.uncertainty.kind == "borrowed")
        )
    rarer, noun = outcome.family.rarer_outcome(outcome.y, outcome.weights)
    if slopes and rarer < max(FEW_EVENTS, slopes):
        notes.append(
            f"The target has only {counted(round(rarer), noun)} for {counted(slopes, 'slope')}. "
            "Alone it can tell little of them or of the base rate, and every interval is rough."
        )
    return notes
