"""Turns a source's coefficients into statements about the target's slopes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.transforms import SPLINES
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.log import Event, Log, Remark, sentence
from hiwreg.published import fitted
from hiwreg.published.cox_models import is_survival_model, of_survival_model
from hiwreg.published.estimates import ROUNDING, Estimates, beyond
from hiwreg.published.given import Published
from hiwreg.study.coefficients.constants import with_constant_free
from hiwreg.study.coefficients.factor_levels import check_whole, refuse_twins, unestimated
from hiwreg.study.coefficients.intercepts import average_row
from hiwreg.study.coefficients.matching import Match, match
from hiwreg.study.coefficients.precision import of_published
from hiwreg.study.coefficients.responses import in_target_response
from hiwreg.study.coefficients.terms import Term, TermReader, learnt_by
from hiwreg.study.coefficients.units import comparable, in_other_units
from hiwreg.study.sources import Source
from hiwreg.study.target import Target

MAX_TERMS = 1_000
#: Between the estimates for two levels, as it is if those and the reference are equally common.
_LEVELS_CORRELATION = 0.5


def read_coefficients(given: Any, where: str, target: Target, context: Context, log: Log) -> Source:
    """A source from a `Published`, a hiwreg fit, or a statsmodels or lifelines model."""
    estimates = _estimates(given, where, target, context, log)
    reader = TermReader(estimates.names, target, context, where, log, estimates.learnt)
    terms = reader.terms(estimates.names)
    _refuse_unusable(terms, target, where)
    # A number that was not estimated is not in the model. A level is, with an unknown effect.
    plain = np.array([all(part.level is None for part in t.parts) for t in terms], bool)
    absent = np.isnan(estimates.values) & plain
    terms = _picked(terms, ~absent)
    estimates = estimates.without(absent)
    everything = [*terms, *unestimated(terms, estimates, reader)]
    check_whole(everything, reader)
    matching = match(everything, target.design, reader.probe, context)
    if not len(matching.observed):
        raise _no_match(estimates.names, target, where)
    return _converted(terms, estimates, matching, target, where, log)


def _picked(terms: Sequence[Term], which: Mask) -> list[Term]:
    return [term for term, picked in zip(terms, which, strict=True) if picked]


def _estimates(given: Any, where: str, target: Target, context: Context, log: Log) -> Estimates:
    design = target.design
    if isinstance(given, Published):
        estimates = of_published(given, target, context, where, log)
    elif hasattr(given, "_own_estimates"):
        estimates = given._own_estimates(design.family, sentence(where))
    elif is_survival_model(given):
        estimates = of_survival_model(given, design.family, where, log)
    else:
        estimates = fitted.of_result(given, design, where, log)
    if len(estimates.names) > MAX_TERMS:
        raise HIWError(
            f"{sentence(where)} has {len(estimates.names):,} coefficients, and the limit is "
            f"{MAX_TERMS:,}. Give a smaller model."
        )
    return in_target_response(estimates, target, context, where, log)


def _refuse_unusable(terms: Sequence[Term], target: Target, where: str) -> None:
    opening = sentence(where)
    refuse_twins(terms, where)
    for term in terms:
        if term.variables and term.values is None and (function := learnt_by(term.name)):
            raise HIWError(
                f"{opening}: {term.name!r} depends on what {function}() took from the source's own "
                "rows, which is unknown. Give the model in plain terms, such as I(x^2) or "
                "I((x - 50) / 10), or leave those terms out."
            )
        if _is_garbled(term.name) and (term.values is None or not term.values.any()):
            raise HIWError(
                f"{opening}: {term.name!r} seems to have been read in the wrong encoding. Give "
                "pd.read_csv the file's own, such as encoding='utf-8' or encoding='cp1252'."
            )
        if term.variables.issuperset(target.design.response.atom.names):
            raise HIWError(
                f"{opening} has the target's response among its terms, in {term.name!r}, so it is "
                "a model of another response. Drop the source."
            )


def _is_garbled(name: str) -> bool:
    """UTF-8 that was read as a Western code page, or the reverse."""
    for code_page in ("latin-1", "cp1252"):
        with suppress(UnicodeError):
            return name.encode(code_page).decode() != name
    return "\ufffd" in name


def _no_match(names: Sequence[str], target: Target, where: str) -> HIWError:
    slopes = target.design.names
    hint = next(filter(None, (suggestion(name, slopes[:2000]) for name in names[:3])), "")
    return HIWError(
        f"{sentence(where)}: no term matches the target's. It has {quoted(names) or 'no slope'}, "
        f"and the target has {quoted(slopes) or 'none'}.{hint} Rename its terms, or drop the "
        "source."
    )


def _converted(
    terms: Sequence[Term],
    estimates: Estimates,
    matching: Match,
    target: Target,
    where: str,
    log: Log,
) -> Source:
    count = len(terms)
    known = ~np.isnan(estimates.values)
    matched = matching.matched[:count]
    observed = matching.observed
    combinations = matching.combinations[:count]
    free = matching.free[:count]
    values = estimates.values
    extra = _picked(terms, known & ~matched)
    shared = {term.variables for term in extra if term.variables}
    variables = target.design.variables

    if (root := estimates.root) is not None:
        free = with_constant_free(terms, estimates, matched, free, target, where, log)
        # Leaving a column out of these rows is leaving it out of the regression.
        kept = free[:, np.count_nonzero(free, axis=0) == 1].any(axis=1)
        extra = _picked(terms, known & ~matched & ~kept)
        log.add(Remark.CONVERTED, where, (repr(term.name) for term in extra))
        seen = frozenset().union(*(variables[j] for j in observed.tolist()))
        _warn_of_other_forms([t for t in extra if t.variables - seen], where, log)
        rows = beyond(np.c_[root @ combinations, root @ np.nan_to_num(values)], root @ free)
        x = rows[:, :-1]
        y = rows[:, -1]
        errors = None
        used = known & matched
    else:
        # Beside a:z, the coefficient of a is for z = 0. Such a variable is adjusted for, no more.
        log.add(Event.ADJUSTED, where, (repr(t.name) for t in extra if not _is_of_target(t)))
        _warn_of_other_forms([t for t in extra if t.variables], where, log)
        used = (
            known & matched & [not any(t.variables <= others for others in shared) for t in terms]
        )
        adjusted = [j for j, v in enumerate(variables) if any(v <= others for others in shared)]
        observed = np.union1d(observed, np.array(adjusted, int))
        x = np.zeros((used.sum(), len(observed)))
        x[:, np.searchsorted(observed, matching.observed)] = combinations[used]
        errors = None if estimates.errors is None else estimates.errors[used]
        x, y, errors = _contrasts(x, values[used], errors, free[used])

    adjusted_columns = np.arange(0)
    if x.any():
        term_errors = _errors(estimates, used, free[:, ~free[used].any(axis=0)])
        shown = used & combinations.any(axis=1) & (root is None or ~np.isnan(term_errors))
        shown &= comparable(terms, len(target.y), whole=bool(shown.all()) and not free.any())
        shown &= [target.stands_alone and t.variables.isdisjoint(target.empty) for t in terms]
        shown[shown] = in_other_units(
            _picked(terms, shown),
            values[shown],
            term_errors[shown],
            estimates.nobs,
            target,
            where,
            log,
        )
        adjusted_columns = matching.observed[combinations[shown].any(axis=0)]
        x, y, errors = _without_slopes(
            x, y, errors, np.isin(observed, adjusted_columns), root is not None
        )
    if not x.any():
        log.add(Event.LEFT_OUT, where, ["no coefficient that can be used"])
    domain = CoefficientDomain(
        family=target.design.family,
        x=x,
        y=y,
        observed=observed,
        whitened=root is not None,
        errors=errors,
        sample_size=estimates.nobs,
        noise=estimates.noise,
        noise_df=estimates.df,
        design_effect=estimates.design_effect,
        average=None
        if len(adjusted_columns)
        else average_row(terms, estimates, matching, target.design.family),
    )
    source = Source(domain=domain, adjusted=adjusted_columns)
    return source.left_out() if log.items(Event.LEFT_OUT, where) else source


def _warn_of_other_forms(terms: Sequence[Term], where: str, log: Log) -> None:
    for term in terms:
        has_knots = learnt_by(term.name) in SPLINES
        log.add(Event.OTHER_KNOTS if has_knots else Event.OTHER_FORM, where, [repr(term.name)])


def _without_slopes(
    x: Matrix, y: Vector, errors: Vector | None, columns: Mask, whitened: bool
) -> tuple[Matrix, Vector, Vector | None]:
    """What the statements say of the other slopes, whatever those of these columns are."""
    if not columns.any():
        return x, y, errors
    if whitened:
        rows = beyond(np.c_[x * ~columns, y], x[:, columns])
        return rows[:, :-1], rows[:, -1], None
    kept = ~x[:, columns].any(axis=1)
    return x[kept], y[kept], None if errors is None else errors[kept]


def _is_of_target(term: Term) -> bool:
    return all(part.variables for part in term.parts)


def _errors(estimates: Estimates, used: Mask, constants: Matrix) -> Vector:
    """Each term's standard error, or NaN, in the model of these terms and these constants."""
    errors = np.full(len(used), np.nan)
    if estimates.root is None:
        return errors if estimates.errors is None else estimates.errors
    root = beyond(estimates.root[:, used], estimates.root @ constants)
    sizes = np.maximum(np.linalg.norm(root, axis=0), 1e-300)
    variances = np.linalg.inv(
        (root / sizes).T @ (root / sizes) + 1e-12 * np.eye(len(sizes))
    ).diagonal()
    errors[used] = np.where(variances < 1e10, np.sqrt(np.abs(variances)), np.nan) / sizes
    return errors


def _contrasts(
    x: Matrix, y: Vector, errors: Vector | None, free: Matrix
) -> tuple[Matrix, Vector, Vector | None]:
    """The differences between estimates that nothing `free` can move.

    If the source's reference is a level that the target lacks, its best known level stands in.
    """
    from scipy.linalg import qr

    if not free.any():
        return x, y, errors
    spreads = np.ones(len(y)) if errors is None else errors
    free = free[:, free.any(axis=0)] / spreads[:, None]
    _, triangle, order = qr((free / np.linalg.norm(free, axis=0)).T, mode="economic", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > ROUNDING).sum())
    pivots, rest = order[:rank], order[rank:]
    shares = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:]).T
    shares *= np.abs(shares) > ROUNDING
    scaled = np.c_[x, y] / spreads[:, None]
    rows = (scaled[rest] - shares @ scaled[pivots]) * spreads[rest, None]
    squares = 1 + (shares**2).sum(axis=1)
    sums = 1 - shares.sum(axis=1)
    variances = (1 - _LEVELS_CORRELATION) * squares + _LEVELS_CORRELATION * sums**2
    return rows[:, :-1], rows[:, -1], None if errors is None else errors[rest] * np.sqrt(variances)
