"""Checks a call's arguments, and turns them and a `Study` into the estimator's input."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.control import Control, is_whole_number, seed_of
from hiwreg.design.fitted_rows import FEWEST_ROWS
from hiwreg.design.formula.structure import margins, reference_levels
from hiwreg.design.sources import Source
from hiwreg.design.study import Study
from hiwreg.design.target import Target
from hiwreg.errors import HIWError, quoted, require_choice, suggestion
from hiwreg.estimator.crossval.holdout import METHODS
from hiwreg.estimator.default import paper_rows
from hiwreg.estimator.problem import Domain, Outcome, Problem, Settings
from hiwreg.families import family_of
from hiwreg.families.base import Family

FEW_CLUSTERS = 20


def checked_control(control: Any) -> Control:
    if control is not None and not isinstance(control, Control):
        raise HIWError(f"control must be a hiwreg.Control, not {type(control).__name__}.")
    return control or Control()


def check_running(n_jobs: Any, progress: Any) -> None:
    if n_jobs is not None and (not is_whole_number(n_jobs) or n_jobs == 0):
        raise HIWError(
            f"n_jobs must be None, a positive whole number or -1 for all, not {n_jobs!r}."
        )
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise HIWError(f"progress must be True, False or None, not {progress!r}.")


def check_splits(splits: Any, test_size: Any) -> None:
    if not is_whole_number(splits) or splits < 2:
        raise HIWError(f"splits must be a whole number of 2 or more, not {splits!r}.")
    if not isinstance(test_size, float | np.floating) or not 0 < test_size < 1:
        raise HIWError(
            f"test_size must be a share between 0 and 1, such as 0.2, not {test_size!r}."
        )


def held_out_rows(target: Domain, test_size: float) -> int:
    rows = len(target.y)
    held = max(1, round(test_size * rows))
    if rows - (least := max(held, np.bincount(target.clusters).min())) < FEWEST_ROWS:
        raise HIWError(
            f"The target has {rows} rows, and holding out {least} leaves fewer than the "
            f"{FEWEST_ROWS} that a fit needs. Lower test_size, or add rows."
        )
    return held


def settings_of(
    method: Any, preset: Any, penalty: Any, control: Control, random_state: Any
) -> Settings:
    """Everything that can be checked before a frame is read."""
    require_choice("method", method, METHODS)
    require_choice("preset", preset, ("default", "paper"))
    require_choice("penalty", penalty, ("auto", "lasso", "ridge", "none"))
    lambdas = _as_grid(control.lam)
    if penalty == "none" and lambdas is not None and any(lambdas):
        raise HIWError("Control: lam has no effect under penalty='none'. Drop one of the two.")
    if lambdas is not None and not any(lambdas):
        penalty, lambdas = "none", None
    elif lambdas is not None and penalty == "auto":
        penalty = "lasso"
    rhos = None if control.rho is None else np.reshape(control.rho, (-1, 2)).tolist()
    return Settings(
        method,
        preset,
        penalty,
        seed_of(random_state),
        _as_grid(control.R),
        None if isinstance(control.M, Mapping) else _as_grid(control.M),
        None if rhos is None else tuple(dict.fromkeys((a, b) for a, b in rhos)),
        lambdas,
        control.reference_df if control.reference == "t" else None,
        control.classifier,
        control.folds or Settings.folds,
        control.folds is not None,
        control.search == "full",
        control.max_columns,
    )


def checked_family(given: Any, settings: Settings) -> Family:
    family = family_of(given)
    if not family.has_units and settings.preset == "paper":
        raise HIWError(
            f"preset='paper' is linear only, as the paper is. For family={family.name!r}, use the "
            "default preset."
        )
    if not family.has_units and paper_rows.is_requested(settings):
        raise HIWError(
            "Control: R, M, classifier and reference belong to the paper's row step, which is "
            f"linear only. For family={family.name!r}, drop them."
        )
    return family


def with_inference(settings: Settings, cov_type: Any, inference: Any, groups: Any) -> Settings:
    if cov_type is None:
        cov_type = "nonrobust" if groups is None else "cluster"
    require_choice("cov_type", cov_type, ("nonrobust", "HC1", "HC3", "cluster"))
    require_choice("inference", inference, ("safe", "borrowed"))
    if cov_type == "cluster" and groups is None:
        raise HIWError("cov_type='cluster' needs groups=, the name of the column of clusters.")
    if inference == "borrowed" and settings.preset == "paper":
        raise HIWError(
            "inference='borrowed' gives the default model's own intervals, and the paper's preset "
            "has none. Use inference='safe', or the default preset."
        )
    return replace(settings, cov_type=cov_type, inference=inference)


def cluster_notes(study: Study, settings: Settings) -> list[str]:
    """Refuses a target that is one group, and says if there are few clusters."""
    if study.target.groups is None:
        return []
    count, name = len(np.unique(study.target.groups)), study.sampling.groups
    if count == 1:
        raise HIWError(
            f"The target: column {name!r} puts all the rows in one cluster, so their variation "
            "cannot be judged. Name a finer grouping in groups=, or none."
        )
    note = (
        f"The target has only {count} clusters in column {name!r}. With under {FEW_CLUSTERS}, "
        "cluster-robust intervals tend to be too narrow."
    )
    return [note] * (count < FEW_CLUSTERS and settings.cov_type == "cluster")


def _as_grid(value: Any) -> tuple[float, ...] | None:
    return value if value is None or isinstance(value, tuple) else (value,)


def problem_of(study: Study, control: Control, settings: Settings) -> tuple[Problem, Settings]:
    """The arrays, with whatever `control` gave by name put in its place."""
    target, sources, names = study.target, study.usable, study.target.design.names
    reported = [name for name, source in study.sources.items() if source.reported is not None]
    if reported and settings.preset == "paper":
        raise HIWError(
            f"preset='paper' selects and weights rows, so it needs them, and {quoted(reported)} "
            "came as coefficients. Use the default preset, or give the rows."
        )
    if isinstance(control.M, Mapping):
        _require_known("M", "source", control.M, study.sources)
        if lacking := [name for name in sources if name not in (*control.M, *reported)]:
            raise HIWError(
                f"Control: M has no value for {quoted(lacking)}. Give one for each source."
            )
        bounds = tuple(control.M.get(name, np.inf) for name in sources)
        settings = replace(settings, discrepancy_bounds=(bounds,))
    given, family = control.G or {}, target.design.family
    _require_known("G", "source", given, study.sources)
    problem = Problem(
        _domain(target, np.arange(len(names)), family),
        tuple(_domain(source, source.observed, family) for source in sources.values()),
        target.design.intercept,
        _penalty_factors(study, control.penalty_factor or {}),
        None if control.B is None else _aligned("B", control.B, names, names),
        {
            k: _aligned(f"G[{name!r}]", given[name], [names[j] for j in source.observed], names)
            for k, (name, source) in enumerate(sources.items())
            if name in given
        },
        margins(target.design),
        [(columns, np.ones(len(columns))) for columns in reference_levels(target.design)],
    )
    return problem, settings


def _domain(rows: Target | Source, observed: Index, family: Family) -> Domain:
    if isinstance(rows, Source) and rows.reported is not None:
        return Domain(rows.x, rows.y, observed, reported=rows.reported)
    if family.has_units:
        return Domain(rows.x, rows.y - rows.offset, observed, rows.weights, rows.groups)
    weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    outcome = Outcome(family, rows.y, rows.offset, weights)
    return Domain(rows.x, rows.y, observed, weights, rows.groups, outcome=outcome)


def _require_known(option: str, kind: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise HIWError(
                f"Control: {option} names {name!r}, which is no {kind}.{suggestion(name, known)} "
                f"The choices are {quoted(known)}."
            )


def _penalty_factors(study: Study, given: Mapping[str, float]) -> Vector:
    """A coefficient's own entry counts before that of its term."""
    design = study.target.design
    if not given:
        return np.ones(len(design.names))
    terms = design.terms
    _require_known("penalty_factor", "coefficient", given, dict.fromkeys([*design.names, *terms]))
    pairs = zip(design.names, terms, strict=True)
    return np.array([given.get(name, given.get(term, 1.0)) for name, term in pairs])


def _aligned(option: str, matrix: Any, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
    if hasattr(matrix, "loc"):
        matrix = matrix.rename(index=str, columns=str)
        lacking = {*rows}.difference(matrix.index) | {*columns}.difference(matrix.columns)
        if lacking:
            raise HIWError(
                f"Control: {option} lacks the labels {quoted(sorted(lacking))}. Add them."
            )
        matrix = matrix.loc[list(rows), list(columns)]
    if np.shape(matrix) != (len(rows), len(columns)):
        raise HIWError(
            f"Control: {option} must be {(len(rows), len(columns))}, not {np.shape(matrix)}."
        )
    return np.array(matrix, float)
