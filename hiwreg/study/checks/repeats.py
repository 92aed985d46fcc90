"""Looks for rows that would count twice: the target's in a source, or one source's in another."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain

#: In standard errors. Other rows' estimate of even one slope is this near once in 10,000 times.
_SAME_FIT = 1e-4
#: Rows are compared in their outcome and in this many columns, which are the most varied among
#: the first so many, in so many rows.
_KEY_COLUMNS = 8
_SURVEYED = 100
#: Twins are repeats if chance would give so many less often than this. It is small, as a study has
#: many pairs of data sets.
_BY_CHANCE = 1e-5
#: Two small tables can be the same by chance, unless they have this many distinct rows or events.
_PLAIN_COPY = (10, 30)
#: A data set with fewer distinct rows is a table written out in full.
_FEWEST_DISTINCT = 30


def repeated_rows(kept: Domain, other: Domain) -> Mask:
    """The rows of `other` that repeat rows of `kept`, in the columns that both have.

    Discrete rows have twins by chance. A new row is as likely to have one as a data set's own rows
    are, and as likely to match a unique row as those are to come in pairs (Good, 1953).
    """
    from scipy.special import bdtrc, pdtrc

    recorded = kept.observed[~kept.empty_columns]
    columns = _key_columns(kept, np.intersect1d(recorded, other.observed, assume_unique=True))
    ours, theirs = _row_keys(kept, columns), _row_keys(other, columns)
    part, whole = sorted((ours, theirs), key=len)
    if not (hits := int(np.isin(part, whole).sum())) or _is_shared_grid(kept, other, columns):
        return np.zeros(len(theirs), bool)
    keys, counts = np.unique(whole, return_counts=True)
    chance = (counts[counts > 1].sum() + 1) / (len(whole) + 1)
    if (
        hits / len(part) > max(chance + 0.4, 0.5)
        and bdtrc(hits - 1, len(part), chance) < _BY_CHANCE
    ):
        earlier = pd.Series(theirs).groupby(theirs).cumcount().to_numpy()
        return earlier < pd.Series(ours).value_counts().reindex(theirs, fill_value=0).to_numpy()
    matches = np.intersect1d(part, keys[counts == 1])
    # Doubled, since the two may be samples of somewhat different populations.
    expected = 2 * len(part) * (2 * np.sum(counts == 2) + 1) / len(whole)
    is_clear = len(matches) > 0 and pdtrc(len(matches) - 1, expected) < _BY_CHANCE
    return np.isin(theirs, matches) & is_clear & ~pd.Index(theirs).duplicated()


def own_repeats(domain: Domain) -> Mask:
    """The rows that repeat earlier ones of a data set without groups, as after a faulty join.

    Either every row comes the same number of times, or a multiple of that; or many rows share
    their covariates with another, and then always their outcome too.
    """
    columns = domain.observed[:_SURVEYED]
    none = np.zeros(len(domain.y), bool)
    for compared in (columns[:1], columns):  # rows that differ in the first column are no twins
        keys = _row_keys(domain, compared)
        counts = np.unique(keys, return_counts=True)[1]
        if (twins := len(keys) - len(counts)) < 0.1 * len(keys):
            return none
    if domain.groups is not None or len(counts) < _FEWEST_DISTINCT:
        return none
    earlier = pd.Series(keys).groupby(keys).cumcount().to_numpy()
    if (times := np.gcd.reduce(counts)) > 1:
        return earlier % times > 0
    shares = np.unique(_row_keys(domain, columns[:0]), return_counts=True)[1] / len(keys)
    is_chance = (shares @ shares) ** twins > _BY_CHANCE**2
    is_exact = len(np.unique(_keys(domain.x[:, :_SURVEYED]))) == len(counts)
    return earlier > 0 if is_exact and not is_chance else none


def _is_shared_grid(first: Domain, second: Domain, columns: Index) -> bool:
    """Whether the twins are due to covariates that both were given, as the same days or doses are.

    Many rows then agree in their covariates alone, and the twins have a few common outcomes.
    """
    is_twin = np.isin(_row_keys(first, columns), _row_keys(second, columns))
    ours, theirs = (_keys(d.x[:, np.searchsorted(d.observed, columns)]) for d in (first, second))
    outcomes = len(np.unique(_row_keys(first, columns[:0])[is_twin]))
    return bool(
        is_twin.sum() < 0.9 * np.isin(ours, theirs).sum() and outcomes < 0.5 * is_twin.sum()
    )


def copies(domains: Sequence[Domain]) -> Iterator[tuple[int, int]]:
    """The places of each data set and of an earlier one with the same rows, in any order."""
    first: dict[tuple[bytes, ...], int] = {}
    shapes = Counter((domain.observed.tobytes(), len(domain.y)) for domain in domains)
    for k, domain in enumerate(domains):
        if shapes[domain.observed.tobytes(), len(domain.y)] == 1:
            continue
        details = domain.errors if isinstance(domain, CoefficientDomain) else domain.outcome_details
        keys = np.sort(_row_keys(domain, domain.observed[:_SURVEYED], details))
        if (earlier := first.setdefault((domain.observed.tobytes(), keys.tobytes()), k)) != k:
            yield k, earlier


def is_plain_copy(domain: Domain) -> bool:
    """Whether no other data set could have just these rows by chance."""
    if not domain.has_rows:
        return True
    distinct = len(np.unique(_row_keys(domain, domain.observed[:_SURVEYED])))
    outcomes = domain.outcomes
    events, _ = domain.family.rarer_outcome(outcomes.y, outcomes.weights)
    return distinct >= _PLAIN_COPY[0] or events >= _PLAIN_COPY[1]


def overlapping_pairs(sources: Sequence[Domain]) -> Iterator[tuple[int, int]]:
    """The places of each source and of the other that has the most twins of its rows.

    They are compared in the columns that all the sources have, of which there may be none.
    """
    if len(sources) < 2:
        return
    shared = _key_columns(sources[0], reduce(np.intersect1d, (s.observed for s in sources)))
    keys = [_row_keys(source, shared) for source in sources]
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    if len(distinct) == len(places):
        return
    from scipy import sparse

    owners = np.repeat(np.arange(len(keys)), [*map(len, keys)])
    counts = sparse.csr_array((np.ones(len(places)), (owners, places)))
    twins = (counts @ counts.sign().T).toarray() * (1 - np.eye(len(keys)))
    for k in reversed(range(len(keys))):
        if twins[k].any():
            yield k, int(twins[k].argmax())


def is_fit_to(model: CoefficientDomain, rows: Domain) -> bool:
    """Whether a model's slopes are the best for these rows, or for the complete ones among them."""
    if not np.isin(model.observed, rows.observed).all():
        return False
    x = rows.x[:, np.searchsorted(rows.observed, model.observed)]
    for gaps in {np.isnan(part).any(axis=1).tobytes() for part in (x, rows.x)}:
        complete = ~np.frombuffer(gaps, bool)
        counts = [complete.sum(), rows.all_weights[complete].sum()]  # rows, or their trials
        is_that_size = not model.nobs > 0 or np.isclose(model.nobs, counts).any()
        could_be = model.width < counts[0] and is_that_size
        if could_be and _has_no_score(model, rows.take(complete), x[complete]):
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


def _key_columns(domain: Domain, columns: Index) -> Index:
    columns = columns[:_SURVEYED]
    head = np.sort(domain.x[:_SURVEYED, np.searchsorted(domain.observed, columns)], axis=0)
    variety = (np.diff(head, axis=0) > 0).sum(axis=0)
    return np.sort(columns[np.argsort(-variety, kind="stable")[:_KEY_COLUMNS]])


def _row_keys(domain: Domain, columns: Index, details: Vector | None = None) -> Vector:
    """A key for each row's outcome and its values in these columns."""
    if details is None:  # weights may be in any unit, but a survival time is part of the outcome
        details = domain.outcome_details if domain.strata is not None else np.zeros(len(domain.y))
    x = domain.x[:, np.searchsorted(domain.observed, columns)]
    return _keys(np.column_stack([domain.y, x, details]))


def _keys(rows: Matrix) -> Vector:
    """One number for each row, which is the same for rows that agree to six digits."""
    mantissas, exponents = np.frexp(np.where(np.isnan(rows), np.e, rows))
    rounded = mantissas.round(6) + exponents
    return (rounded * np.sqrt(np.arange(2.0, rounded.shape[1] + 2) + np.pi)).sum(axis=1).round(10)
