"""A study's domains, with whatever `Control` gave by name put in its place."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.structure import margins, reference_levels
from hiwreg.design.study import Study
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options


def problem_of(study: Study, options: Options) -> tuple[Problem, Options]:
    """Also the options, with the study's `cov_type`, and any M in the order of the sources."""
    design = study.target.design
    options = replace(options, cov_type=study.cov_type)
    control = options.control
    sources = study.usable
    without_rows = [name for name, source in study.sources.items() if not source.domain.has_rows]
    if without_rows and options.preset == "paper":
        raise HIWError(
            f"preset='paper' selects and weights rows, so it needs them, and "
            f"{quoted(without_rows)} came as coefficients. Use the default preset, or give the "
            "rows."
        )
    if isinstance(control.M, Mapping):
        _require_known("M", "source", control.M, study.sources)
        if lacking := [name for name in sources if name not in (*control.M, *without_rows)]:
            raise HIWError(
                f"Control: M has no value for {quoted(lacking)}. Give one for each source."
            )
        bounds = tuple(control.M.get(name, np.inf) for name in sources)
        options = replace(options, discrepancy_bounds=(bounds,))
    _require_known("G", "source", control.G or {}, study.sources)
    names = design.names
    problem = Problem(
        target=study.target.domain,
        sources=tuple(sources.values()),
        penalty_factors=_penalty_factors(design, control.penalty_factor or {}),
        working=None if control.B is None else _aligned("B", control.B, names, names),
        projections={
            k: _aligned(f"G[{name!r}]", control.G[name], [names[j] for j in source.observed], names)
            for k, (name, source) in enumerate(sources.items())
            if control.G and name in control.G
        },
        margins=margins(design),
        references=[(columns, np.ones(len(columns))) for columns in reference_levels(design)],
    )
    if study.target.groups is not None and not problem.target.clusters.any():
        raise HIWError(
            f"The target: column {study.sampling.groups!r} puts all the rows in one cluster, so "
            "their variation cannot be judged. Name a finer grouping in groups=, or none."
        )
    return problem, options


def _require_known(option: str, kind: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise HIWError(
                f"Control: {option} names {name!r}, which is no {kind}.{suggestion(name, known)} "
                f"The choices are {quoted(known)}."
            )


def _penalty_factors(design: Design, given: Mapping[str, float]) -> Vector:
    """A coefficient's own entry counts before that of its term."""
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
