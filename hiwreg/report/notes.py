"""The notes under a fit's summary, and the warnings that go with them.

`fit_notes` need the rows, and are saved with the fit. The others are written from its record.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.errors import Note, abridged, counted, quoted
from hiwreg.estimator.estimate import ALONE, Estimate
from hiwreg.estimator.inference.own import collinear_slopes, unbounded_slopes
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.families.base import MIN_ROWS
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain
from hiwreg.log import sentence
from hiwreg.options import Options
from hiwreg.report import tables
from hiwreg.report.block import Block
from hiwreg.report.coefficient_table import MARK
from hiwreg.report.record import Record
from hiwreg.report.survival.record import COARSE
from hiwreg.report.text.numbers import number
from hiwreg.study.reading import Study

FEW_CLUSTERS = 20
#: With fewer events than this, or than there are slopes, large-sample intervals are rough.
FEW_EVENTS = 10
#: A fit is far worse than the target's own if its error is this many times as large, and it loses
#: this much deviance.
FAR_WORSE = 1.5
CLEAR_LOSS = 10.0
#: An error under this share of the response's variance is that of an exact fit.
_ROUNDING = 1e-6


def fit_notes(
    study: Study,
    options: Options,
    problem: Problem,
    scaling: Scaling,
    estimate: Estimate,
) -> Iterator[Note]:
    design = study.target.design
    names = np.array(design.names, object)
    if not estimate.converged:
        yield Note.warned(
            "The fit did not converge: its learnt variances were still moving at the last round. "
            "Check it with hiwreg.compare, or try penalty='ridge' or fewer columns."
        )
    if estimate.own is None:
        lack = (
            "rows" if not problem.has_placeholder or len(study.target.y) < MIN_ROWS else "outcomes"
        )
        yield Note(
            f"The target has too few {lack} to test its slopes by itself, so it has no own "
            "interval."
        )
    if problem.has_placeholder:
        yield from _placeholder_notes(study, scaling, estimate)
        return
    target = estimate.own_rows or problem.target
    unpenalised = estimate.penalty == "none"
    fitted = estimate.own_row_mask(problem)
    own = "the target" if fitted.all() else "the target's complete part"
    collinear = collinear_slopes(target, scaling)
    separated = quoted(
        names[unbounded_slopes(replace(problem.seen, target=target), scaling) & ~collinear]
    )

    if options.cov_type == "cluster" and (clusters := target.clusters.max() + 1) < FEW_CLUSTERS:
        yield Note.warned(
            f"{sentence(own)} has only {clusters} clusters in column {study.sampling.groups!r}. "
            f"With under {FEW_CLUSTERS}, cluster-robust intervals tend to be too narrow. Drop "
            "cov_type, for the jackknife's."
        )
    if options.method != "target" and not problem.sources:
        sources = "usable sources" if study.sources else "sources"
        yield Note.warned(f"There are no {sources}, so this is the target-only fit.")
    if (ratio := _loss_from_borrowing(problem, estimate)) > FAR_WORSE:
        yield Note.warned(
            f"The fit is far worse than the target's own: its {target.family.error_name} on the "
            f"target's rows is {ratio:.2g} times what a fit without the sources has on held-out "
            "ones. Check the sources with hiwreg.compare and fit.differences."
        )
    if separated and unpenalised and problem.target.own_fit.is_separated:
        yield Note(
            "",
            f"The target: separation leaves {separated} without a finite maximum likelihood "
            "estimate, so Firth's penalty was used. Merge rare levels, or use penalty='auto'.",
        )
    is_line = ~design.in_smooth_terms(1)  # a bend that the target cannot show only has its prior
    flat = {name: getattr(scaling, name) & is_line for name in ("constant", "aliased", "unseen")}
    empty = study.target.domain.empty_columns & is_line
    yield from _column_notes(names, replace(scaling, **flat), estimate, empty)
    if (slopes := target.width - len(target.bends)) >= len(target.y) and unpenalised:
        yield Note("The target has more columns than rows.")
    if collinear.any():
        yield Note(
            f"Collinear with other columns in {own}, which alone cannot tell their effects "
            f"apart: {quoted(names[collinear])}."
        )
    if separated:
        ending = "Firth's estimate stands in" if target.has_own_fit else "They have no own estimate"
        yield Note(
            f"Separation: the columns predict some rows of {own} perfectly, as at a level "
            f"with no events, so maximum likelihood sets no bound on {separated}. {ending}."
        )
    weights = study.target.domain.all_weights
    rarer, noun = target.family.rarer_outcome(study.target.y[fitted], weights[fitted])
    if slopes and rarer < max(FEW_EVENTS, slopes):
        yield Note(
            f"{sentence(own)} has only {counted(round(rarer), noun)} for "
            f"{counted(slopes, 'slope')}. Alone it can tell little of them or of the base "
            "rate, and every interval is rough."
        )


def _placeholder_notes(study: Study, scaling: Scaling, estimate: Estimate) -> Iterator[Note]:
    """The notes on a target that has no fit of its own."""
    names = np.array(study.target.design.names, object)
    rows = len(study.target.y)
    lack = "no rows" if not rows else counted(rows, "row") if rows < MIN_ROWS else "one outcome"
    if estimate.borrows:
        yield Note(f"The target has {lack}, so every slope rests on the sources alone.")
    else:
        yield Note.warned(
            f"The target has {lack}, and the sources show no effect that could be borrowed, so "
            "every slope is 0."
        )
    yield from _narrowing_notes(len(names), estimate)
    if constant := quoted(names[scaling.constant]):
        yield Note.warned(f"No source can tell the effect of {constant}, so it is set to 0.")
    sources = study.usable.values()
    if study.target.design.family.is_least_squares and not any(map(_states_noise, sources)):
        yield Note.warned(
            "No source states its residual variance, so it was bounded from their standard "
            "errors, and the intervals may be far too wide. Give one as rows or as a fitted model."
        )


def _states_noise(source: Domain) -> bool:
    return not (isinstance(source, CoefficientDomain) and np.isnan(source.noise))


def _loss_from_borrowing(problem: Problem, estimate: Estimate) -> float:
    """The fit's error in its own rows over the target-only fit's in others, unless by chance."""
    if estimate.target_only is None:
        return 1.0
    rows = len(problem.target.y)
    error = problem.target.deviance(estimate.slopes) / rows

    def ratio_to(held_out: float) -> float:
        if held_out < 0:  # Cox's, from too few events to judge by
            return 1.0
        ratio = error / max(held_out, _ROUNDING)
        return ratio if ratio > 1 and rows * np.log(ratio) > CLEAR_LOSS else 1.0

    ratio = ratio_to(estimate.target_only.cv_error)
    if ratio <= FAR_WORSE or estimate.refit is None:
        return ratio
    # The closed form flatters a target-only fit that all but interpolates its rows.
    _, tuning = estimate.refit()
    return ratio_to(next(row["cv_error"] for row in tuning if row["candidate"] == ALONE))


def _narrowing_notes(width: int, estimate: Estimate) -> Iterator[Note]:
    narrowing = estimate.narrowing
    if narrowing and narrowing.form == "screened":
        yield Note(
            f"Screened {width:,} columns down to {narrowing.size:,}, using the target and the "
            "sources. The others are 0, and are not imputed."
        )
    if narrowing and narrowing.form == "low-rank":
        yield Note(
            f"Fitted {width:,} columns in a low-rank form: {narrowing.size:,} directions from "
            "the target and the sources. Nothing is imputed."
        )


def _column_notes(
    names: np.ndarray, scaling: Scaling, estimate: Estimate, empty: Mask
) -> Iterator[Note]:
    yield from _narrowing_notes(len(names), estimate)
    if constant := quoted(names[scaling.constant & ~empty]):
        yield Note(f"Constant in the target, so set to 0: {constant}.")
    ending = "resting on the sources alone" if estimate.borrows else "set to 0"
    if unseen := quoted(names[scaling.unseen & ~empty]):
        yield Note(f"Constant in the target, so with no own estimate and {ending}: {unseen}.")
    if unknown := quoted(names[empty & ~(scaling.unseen & estimate.borrows)]):
        yield Note.warned(
            f"The target has no value of {unknown}, and nothing was borrowed for it. So it is set "
            "to 0, and the other slopes are not adjusted for it."
        )
    if projected := quoted(names[empty & scaling.unseen & estimate.borrows]):
        yield Note(
            f"With no value in the target, so projected from its other columns and {ending}: "
            f"{projected}. The target's own fit leaves that out, and so is not adjusted for it."
        )
    if aliased := quoted(names[scaling.aliased]):
        cure = "Remove them, or use a penalty" if estimate.penalty == "none" else "Remove them"
        yield Note(
            f"Aliased (collinear with earlier columns in the target), so set to 0: {aliased}.",
            "The target: columns that are collinear with earlier ones are aliased, and set to 0: "
            f"{aliased}. {cure}.",
        )


def reading_notes(
    record: Record, names: list[str], exponentiate: bool, marked: bool
) -> Iterator[str]:
    """How to read a summary that shows these `names`, and in which some row may be `marked`."""
    yield from _interval_notes(record)
    if record.design.smooth_terms:
        yield (
            "A smooth term's edf is its effective degrees of freedom, 1 for a straight line. P "
            "tests that it has no effect. fit.plot('term') draws it."
        )
    if marked:
        yield f"{MARK} marks a coefficient outside the target's own interval. A few are by chance."
    if len(clear := tables.clear_differences(record)):
        sides = np.c_[record.differences.sources, record.differences.target]
        sides = np.exp(np.minimum(sides, 700)) if exponentiate else sides
        names = names[int(record.design.intercept) :]
        cases = ("{} ({} against {})".format(names[j], *map(number, sides[j])) for j in clear)
        yield (
            f"The sources clearly differ from the target in {abridged(cases)}. See fit.differences."
        )
    if record.borrows_intercept:
        yield (
            "The intercept is borrowed too, which assumes that the sources measure the response as "
            "the target does."
        )
    if record.filling and record.filled_rows:
        shift = record.filling.shift
        yield (
            "A gap is filled from the rest of its row, and the row then counts for less, in N_j "
            "too. That assumes that the gaps do not depend on the response."
            + f" Such a row also has {number(shift)} added to its linear predictor."
            * bool(shift)
        )
    if record.borrows and record.has_worth:
        yield (
            "N_j is the number of target rows that would make that slope as sure "
            f"with no source, under the same prior. A source's worth is {record.worth_meaning}."
        )
    elif record.borrows and record.sizes == "rows":
        yield "N_j counts rows borrowed, with the target's. It is not a promise of precision."
    elif not record.borrows and record.method != "target":
        what = "No slope" if record.borrows_intercept else "Nothing"
        yield f"{what} was borrowed from the sources."
    if without_rows := [source.name for source in record.sources if not source.has_rows]:
        yield f"Given as coefficients, with no rows to select: {quoted(without_rows)}."
    if record.survival and record.survival.baseline.is_coarse:
        yield COARSE
    if exponentiate and record.design.intercept and (baseline := record.family.baseline_name):
        yield f"The intercept is no ratio, but the {baseline} where every column is 0."


def _interval_notes(record: Record) -> Iterator[str]:
    own = record.own
    if record.uncertainty.kind == "borrowed":
        basis = "allow for the filling" if record.filled_rows else "allow for the penalty"
        if record.borrows or record.borrows_intercept:
            basis = "trust the sources as far as the data bear them out"
        side = "The left intervals" if own else "The intervals"
        yield f"{side} {basis}. They hold on average, and not for each coefficient."
    if own is not None:
        errors = record.family.errors_note(
            own.uncertainty.cov_type, own.uncertainty.kind == "exact", own.uncertainty.variance
        )
        opening = "This is" if record.is_plain else "The right block is fit.own:"
        yield f"{opening} {_own_fit(record, own)}. {errors}".strip()


def _own_fit(record: Record, block: Block) -> str:
    own = block.uncertainty
    name = "Firth's estimate" if record.firth else record.family.estimator_name
    name += ", with smoothness by REML," * bool(
        record.design.smooth_terms and block.debiased is None
    )
    if np.isinf(own.df):
        df = f"{own.df_resid:,.0f} residual degrees of freedom; z tests"
    else:
        df = f"{counted(round(own.df), 'degree')} of freedom"
    complete = counted(record.nobs - record.filled_rows, "complete row")
    if record.filled_rows and own.kind == "approximate":
        name = name if block.debiased is None else "a debiased estimate"
        return (
            f"{name} on the target alone, filled from its own correlations ({df}). With {complete} "
            "it cannot do without the filling, so it is only approximate"
        )
    if record.filled_rows:
        return f"{name} on the target's {complete} alone ({df})"
    if own.kind != "approximate":
        return f"{name} on the target alone ({df})"
    return (
        f"a debiased estimate from the target alone ({df}), which has too few rows for {name}; "
        "so it is only approximate"
    )
