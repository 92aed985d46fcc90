"""A study's domains, with whatever `Control` gave by name put in its place."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.estimator.prepare.strata import StratumShifts, within_strata
from hiwreg.estimator.problem import Problem
from hiwreg.formula.design import Design
from hiwreg.formula.structure import margins, reference_levels
from hiwreg.likelihood.bends import Bends
from hiwreg.options import Options
from hiwreg.study.reading import Study


def problem_of(study: Study, options: Options) -> tuple[Problem, Options]:
    """The study as a problem; and the options with its `cov_type`, and any M in source order."""
    design = study.target.design
    options = replace(options, cov_type=study.target.cov_type)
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
    target = within_strata(study.target.domain.with_dispersion(study.target.dispersion))
    bends = tuple((each[1:], np.ones(len(each) - 1)) for each in design.smooth_terms.values())
    problem = Problem(
        target=replace(target, bends=Bends(bends)),
        sources=tuple(
            s.reduced or within_strata(s.domain) for s in map(study.sources.get, sources) if s
        ),
        penalty_factors=_penalty_factors(design, control.penalty_factor or {}),
        working=None if control.B is None else _aligned("B", control.B, names, names),
        projections={
            k: _aligned(f"G[{name!r}]", control.G[name], [names[j] for j in source.observed], names)
            for k, (name, source) in enumerate(sources.items())
            if control.G and name in control.G
        },
        margins=margins(design),
        stratum_shifts=StratumShifts.of(study.target.domain),
        references=[(columns, np.ones(len(columns))) for columns in reference_levels(design)],
        intercept_shift=_intercept_shift(study) if options.borrows_intercept else 0.0,
    )
    _check_unseen(study, options)
    has_groups = study.target.groups is not None and study.target.stands_alone
    if has_groups and not problem.target.clusters.any():
        raise HIWError(
            f"The target: column {study.sampling.groups!r} puts all the rows in one cluster, so "
            "their variation cannot be judged. Name a finer grouping in groups=, or none."
        )
    return problem, options


def _intercept_shift(study: Study) -> float:
    """What the sources with only one outcome add to a new data set's log odds or log rate.

    They tell nothing of a slope, but without those that have no event the rest would overstate the
    risk. Each counts for at most a usual source, since its outcome may not have been recorded.
    """
    family = study.target.design.family
    sizes, means, usable = [], [], []
    for name, source in study.sources.items():
        if source.domain.has_observations and len(source.domain.y):
            outcomes = source.domain.outcomes
            sizes.append(outcomes.weights @ np.exp(outcomes.offset))
            means.append(outcomes.y.mean())
            usable.append(name in study.usable)
    if family.has_units or not any(usable):
        return 0.0
    shares = np.minimum(sizes / np.median(np.compress(usable, sizes)), 1) * ~np.array(usable)
    none, every = (shares @ np.equal(means, y) for y in (0, family.max_mean))
    return float(np.log((len(study.usable) + every) / (len(study.usable) + none)))


def _check_unseen(study: Study, options: Options) -> None:
    """Refuse a column or a level that the target has not seen, and that no source gives."""
    target, sources = study.target, study.usable.values()
    design = target.design
    averages = [source.average for source in sources if source.average]
    if options.borrows_intercept and not design.names:
        raise HIWError("Formula: an intercept is borrowed only beside a slope. Add a term.")
    has_rows = any(source.has_rows for source in sources)
    if options.borrows_intercept and not (
        has_rows or any(np.isfinite([a.linear for a in averages]))
    ):
        raise HIWError(
            "Control: intercept='borrowed' needs a source that gives its intercept, and no usable "
            "one does. Give rows, a fitted model, or a table with its intercept's row. A table "
            "with terms that the formula lacks needs cov= too."
        )
    if not (target.empty and target.stands_alone):
        return
    observed = {j for source in sources for j in source.observed.tolist()}
    with_means = {j for source in sources if source.has_rows for j in source.observed.tolist()}
    with_means.update(j for a in averages if a.has_means for j in a.observed.tolist())
    for name in sorted(target.empty):
        columns = {j for j, variables in enumerate(design.variables) if name in variables}
        opening = f"The target has no value of {name!r} in any row with a response"
        if not design.is_centred:
            raise HIWError(f"{opening}, and to borrow it the formula needs an intercept. Add one.")
        if not columns & observed:
            raise HIWError(f"{opening}, and no usable source has it. Remove it from the formula.")
        if not columns & observed <= with_means:
            raise HIWError(
                f"{opening}, and the sources that have it do not show its mean, without which the "
                "target's rows cannot be placed. Give one of them as rows, as a fitted model, or "
                "with a cov= that includes its intercept."
            )


def _require_known(option: str, kind: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise HIWError(
                f"Control: {option} names {name!r}, which is no {kind}.{suggestion(name, known)} "
                f"The choices are {quoted(known)}."
            )


def _penalty_factors(design: Design, given: Mapping[str, float]) -> Vector:
    """Each slope's penalty factor. A coefficient's own entry counts before its term's."""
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
