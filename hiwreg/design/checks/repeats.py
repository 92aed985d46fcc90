"""Looks for rows that count twice: the target's in a source, or one source's in another."""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import product

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.frames.gathering import source_label
from hiwreg.design.log import Event, Log
from hiwreg.design.target import Target
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain

#: In standard errors. Other rows' estimate of even one slope is this near once in 10,000 times.
_SAME_FIT = 1e-4
#: Rows are compared in their response and in this many columns.
_KEY_COLUMNS = 8


def repeats_target(x: Matrix, y: Vector, target: Target, observed: Index) -> bool:
    """Whether most target rows are in the source, beyond what discrete values give by chance."""
    columns = np.argsort(np.isnan(x).sum(axis=0), kind="stable")
    columns = columns[~target.domain.empty_columns[observed[columns]]][:_KEY_COLUMNS]
    theirs = _keys(np.ascontiguousarray(x[:, columns]), y)
    repeated = np.isin(_keys(target.x[:, observed[columns]], target.y - target.offset), theirs)
    return _is_beyond_chance(repeated.mean(), theirs)


def _is_beyond_chance(share: float, keys: Vector) -> bool:
    """Whether it is odd that this share of other rows have a twin among the rows with these keys.

    A new row is as likely to have one as those rows themselves are.
    """
    if share <= 0.5:
        return False
    counts = np.unique(keys, return_counts=True)[1]
    return bool(share - counts[counts > 1].sum() / len(keys) > 0.4)


def check_repeated_sources(sources: Mapping[str, Domain], log: Log) -> None:
    """Names each source that is a copy of another, a part of it, or a fit to its rows."""
    names, domains = list(sources), list(sources.values())
    rows = [k for k, domain in enumerate(domains) if domain.has_rows]
    pairs = [
        *_copies(domains),
        *((rows[i], rows[j]) for i, j in _parts([domains[k] for k in rows])),
    ]
    for (k, model), other in product(enumerate(domains), rows):
        if isinstance(model, CoefficientDomain) and is_fit_to(model, domains[other]):
            pairs.append((k, other))
    told = set()
    for pair in pairs:
        if (key := frozenset(pair)) not in told:
            told.add(key)
            repeat, original = (source_label(names[k]) for k in pair)
            log.add(Event.REPEATED_SOURCE, original, [repeat])


def _copies(sources: list[Domain]) -> Iterator[tuple[int, int]]:
    """The places of each source and of an earlier one with the same rows, in any order."""
    first: dict[tuple[bytes, bytes], int] = {}
    for k, source in enumerate(sources):
        keys = np.sort(_row_keys(source, source.observed[:_KEY_COLUMNS]))
        if (earlier := first.setdefault((source.observed.tobytes(), keys.tobytes()), k)) != k:
            yield k, earlier


def _parts(sources: list[Domain]) -> Iterator[tuple[int, int]]:
    """The places of each source and of another that has most of its rows.

    The columns that all the sources have suggest the other, and those of the two confirm it. There
    may be none of the first, and normalised ranks give any sources of one size the same responses.
    """
    if len(sources) < 2:
        return
    shared = reduce(np.intersect1d, (source.observed for source in sources))[:_KEY_COLUMNS]
    keys = [_row_keys(source, shared) for source in sources]
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    if len(distinct) == len(places):
        return
    from scipy import sparse

    sizes = np.array([*map(len, keys)])
    owners = np.repeat(np.arange(len(keys)), sizes)
    counts = sparse.csr_array((np.ones(len(places)), (owners, places)))
    shares = (counts @ counts.sign().T).toarray() / sizes[:, None] - np.eye(len(keys))
    for k in reversed(range(len(keys))):
        other = int(shares[k].argmax())
        if _is_beyond_chance(shares[k, other], keys[other]) and _is_in(sources[k], sources[other]):
            yield k, other


def _is_in(part: Domain, whole: Domain) -> bool:
    """Whether most of one source's rows are in another, in the columns that both have."""
    columns = np.intersect1d(part.observed, whole.observed)[:_KEY_COLUMNS]
    keys = _row_keys(whole, columns)
    return _is_beyond_chance(np.isin(_row_keys(part, columns), keys).mean(), keys)


def is_fit_to(model: CoefficientDomain, rows: Domain) -> bool:
    """Whether a model's slopes are the best for these rows, or for the complete ones among them."""
    if not np.isin(model.observed, rows.observed).all():
        return False
    x = rows.x[:, np.searchsorted(rows.observed, model.observed)]
    for gaps in {np.isnan(part).any(axis=1).tobytes() for part in (x, rows.x)}:
        complete = ~np.frombuffer(gaps, bool)
        counts = [complete.sum(), rows.all_weights[complete].sum()]  # rows, or their trials
        is_that_size = not model.nobs > 0 or np.isclose(model.nobs, counts).any()
        if (
            model.width < counts[0]
            and is_that_size
            and _has_no_score(model, rows.take(complete), x[complete])
        ):
            return True
    return False


def _has_no_score(model: CoefficientDomain, rows: Domain, x: Matrix) -> bool:
    x = x - x.mean(axis=0)
    sizes = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    effects = x / sizes @ np.linalg.lstsq(model.x / sizes, model.y)[0]
    with np.errstate(all="ignore"):  # the slopes may be in any units
        residuals = rows.goodness(effects + rows.best_shift(effects)).residuals
        scores = x * (rows.all_weights * residuals)[:, None]
        errors = np.linalg.norm(scores, axis=0)
        return bool(errors.any() and (np.abs(scores.sum(axis=0)) <= _SAME_FIT * errors).all())


def _row_keys(source: Domain, columns: Index) -> Vector:
    x = source.x[:, np.searchsorted(source.observed, columns)]
    return _keys(np.nan_to_num(np.c_[x, source.outcome_details], nan=np.e), source.y)


def _keys(x: Matrix, y: Vector) -> Vector:
    """One number for each row, which is the same for rows that agree to six digits."""
    mantissas, exponents = np.frexp(np.column_stack([y, x]))
    rounded = mantissas.round(6) + exponents
    return (rounded * np.sqrt(np.arange(2.0, rounded.shape[1] + 2) + np.pi)).sum(axis=1).round(10)
