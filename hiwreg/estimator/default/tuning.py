"""The default's table of tuning: what was tried at each stage, and its error on the target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.projection import needs_working
from hiwreg.estimator.default import paper_rows
from hiwreg.estimator.default.model import Choice, Model
from hiwreg.estimator.default.search import Form, lambdas
from hiwreg.estimator.problem import Problem, Settings

Row = dict[str, Any]

#: Released programs may read any of these columns, so each is there even when it is empty.
_COLUMNS = dict.fromkeys(["rho1", "rho2", "R", "M", "strength", "focus", "budget", "lam"], np.nan)


def table(
    problem: Problem,
    settings: Settings,
    tried: list[tuple[Form, Choice]],
    errors: Matrix,
    alone: float,
    penalty: str,
) -> list[Row]:
    """From the `errors` by candidate and λ, and the error of the target `alone`."""
    least, rows = errors.min(axis=1), []
    if problem.sources:
        if needs_working(problem):
            rows += _stage("projection", [_projection(choice) for _, choice in tried], least)
        rows.append(_row("borrowing", {"candidate": "target alone"}, alone, False))
        rows += _stage("borrowing", [_borrowing(choice, settings) for _, choice in tried], least)
    penalties = [_penalty(form, penalty, lam) for form, _ in tried for lam in lambdas(settings)]
    return rows + _stage("penalty", penalties, errors.ravel())


def chosen(model: Model, settings: Settings, choice: Choice, lam: float | None) -> Row:
    """The figures on the summary's Tuning line."""
    given = {**_projection(choice), **_borrowing(choice, settings), "lam": lam}
    found = {n: given[n] for n in ("R", "M", "rho1", "rho2", "lam") if given.get(n) is not None}
    if settings.method == "hiw" and model.learnt.weights.any():
        found["size of the sources' effects over the target's"] = model.learnt.scale
    return found


def _stage(stage: str, candidates: Sequence[Row], errors: Vector) -> list[Row]:
    """Each distinct candidate once, with the least of its errors."""
    labels = np.array([row["candidate"] for row in candidates])
    return [
        _row(stage, row, errors[labels == label].min(), label == labels[errors.argmin()])
        for label, row in dict(zip(labels, candidates, strict=True)).items()
    ]


def _row(stage: str, candidate: Row, error: float, used: bool) -> Row:
    head = {"stage": stage, "candidate": candidate["candidate"], **_COLUMNS}
    return {**head, **candidate, "cv_error": float(error), "weight": float(used)}


def _projection(choice: Choice) -> Row:
    if choice.rho is None:
        return {"candidate": "absent columns imputed"}
    first, second = choice.rho
    return {"candidate": f"imputed with rho=({first:g}, {second:g})", "rho1": first, "rho2": second}


def _borrowing(choice: Choice, settings: Settings) -> Row:
    row: Row = {"R": choice.residual_bound, "M": choice.discrepancy_bound}
    row = {name: bound for name, bound in row.items() if bound is not None}
    given = [f", {n}={'by source' if isinstance(v, tuple) else f'{v:g}'}" for n, v in row.items()]
    if paper_rows.is_requested(settings) and settings.method != "pooled":
        row["strength"] = paper_rows.STRENGTH * (paper_rows.classifier_of(settings) != "none")
    return {"candidate": "target and sources" + "".join(given), **row}


def _penalty(form: Form, penalty: str, lam: float | None) -> Row:
    penalty = form.penalty or penalty
    label = "no penalty" if penalty == "none" else f"{penalty} penalty"
    label += ", learnt" * (lam is None and penalty != "none") + f", {form.name}" * bool(form.name)
    if lam is None:
        return {"candidate": label, "penalty": penalty}
    return {"candidate": f"{label}, lam={lam:g}", "penalty": penalty, "lam": lam}
