"""A source's coefficients under its own names, on the scale of the link."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.factors import Factor
from hiwreg.frames.names import folded
from hiwreg.published.spellings import INTERCEPT

#: Variation below this share is rounding.
ROUNDING = 1e-8


@dataclass(frozen=True, kw_only=True)
class ModelledResponse:
    #: As a term is written; None if it has no name.
    name: str | None
    #: For survival times, that is the event, and this is the time.
    time: str | None = None
    has_offset: bool
    #: The columns that `name` is made of, where the model has kept its frame.
    columns: Mapping[str, pd.Series] = field(default_factory=dict)
    #: For survival times: any status but 0 was its event; and none of its rows was censored.
    is_nonzero: bool = False
    lacks_censoring: bool = False


@dataclass(frozen=True)
class Intercept:
    value: float
    error: float = np.nan
    #: The means of the other terms in the source's rows, which only a whole covariance shows.
    means: Vector | None = None

    @classmethod
    def of(cls, value: float, place: int, covariance: Matrix, terms: Mask) -> Self:
        """The intercept, from a covariance that has it at this place beside the other `terms`."""
        known = terms & (covariance.diagonal() > 0)
        spreads = np.sqrt(covariance.diagonal()[known])
        correlations = covariance[np.ix_(known, known)] / spreads / spreads[:, None]
        means = np.zeros(len(terms))
        means[known] = (
            -np.linalg.lstsq(correlations, covariance[place, known] / spreads)[0] / spreads
        )
        return cls(value, float(np.sqrt(abs(covariance[place, place]))), means[terms])


@dataclass(frozen=True)
class Estimates:
    """A source's coefficients, with a whole covariance V, or standard errors, or neither."""

    names: Sequence[str]
    #: NaN for one that the model could not estimate.
    values: Vector
    #: R, with RᵀR = V⁻¹. It has a column of zeros for a NaN.
    root: Matrix | None = None
    errors: Vector | None = None
    #: The terms that are listed only to show a factor's reference level.
    references: Sequence[str] = ()
    #: All the levels of each factor, where a fitted model knows them.
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: As in `CoefficientDomain`.
    nobs: float = np.nan
    noise: float = np.nan
    df: float = np.nan
    design_effect: float = 1.0
    intercept: Intercept | None = None
    #: The combination of its columns that is 1 in every row, if none of them is by itself.
    constant: Vector | None = None
    #: No intercept was found, so a term of an unknown name may be one.
    may_hold_constant: bool = False
    #: What a fitted model says of its response, and how to use the model in spite of that.
    response: ModelledResponse | None = None
    cure: str = ""
    #: By name, the columns that learnt from the source's rows, as a factor and a place in it.
    learnt: Mapping[str, tuple[Factor, int]] = field(default_factory=dict)

    def without(self, terms: Mask) -> Self:
        """The other estimates, which stay adjusted for these terms."""
        intercept = self.intercept
        if intercept is not None and intercept.means is not None:
            intercept = replace(intercept, means=intercept.means[~terms])
        return replace(
            self,
            intercept=intercept,
            names=[name for name, out in zip(self.names, terms, strict=True) if not out],
            values=self.values[~terms],
            root=None if self.root is None else beyond(self.root[:, ~terms], self.root[:, terms]),
            errors=None if self.errors is None else self.errors[~terms],
            constant=None if self.constant is None else self.constant[~terms],
        )


def is_intercept(name: str) -> bool:
    return bool(INTERCEPT.fullmatch(folded(name)))


def beyond(x: Matrix, others: Matrix) -> Matrix:
    """x on an orthonormal basis of the directions that the other columns do not span."""
    sizes = np.linalg.norm(others, axis=0)
    if not sizes.any():
        return x
    basis, values, _ = np.linalg.svd(others[:, sizes > 0] / sizes[sizes > 0])
    rest = basis[:, (values > ROUNDING).sum() :].T @ x
    return rest * (np.linalg.norm(rest, axis=0) > ROUNDING**1.5 * np.linalg.norm(x, axis=0))


def at_least_model_based(robust: Matrix, model_based: Matrix) -> Matrix:
    """A robust covariance, raised to the model-based one in each direction where it is smaller.

    From no more clusters than terms it is singular, and says nothing of some directions. Each
    direction then gets at least the mean ratio of the two.
    """
    spreads = np.sqrt(np.abs(model_based.diagonal()))
    units = np.outer(spreads, spreads)
    if not (units > 0).all() or not np.isfinite(robust + model_based).all():
        return robust
    values, vectors = np.linalg.eigh(model_based / units)
    if values[0] < 1e-13:  # its terms are collinear
        return robust
    whitening, root = vectors / np.sqrt(values), vectors * np.sqrt(values)
    ratios, axes = np.linalg.eigh(whitening.T @ (robust / units) @ whitening)
    least = max(ratios.mean(), 1.0) if ratios[0] < 1e-6 * ratios[-1] else 1.0
    return (root @ axes * np.maximum(ratios, least)) @ (root @ axes).T * units


def precision_root(
    covariance: Matrix, names: Sequence[str], opening: str, cure: str, rounding: float = 0.0
) -> Matrix:
    """R. Eigenvalues of the correlations that are within `rounding` of 0 are raised to it."""
    spreads = np.sqrt(np.abs(covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance / spreads / spreads[:, None])
    if len(values) and values[0] <= (-rounding if rounding else 1e-14 * len(values)):
        share = np.abs(vectors[:, 0])
        culprits = [names[j] for j in np.argsort(-share)[: (share > share.max() / 3).sum()]]
        raise HIWError(
            f"{opening}: its covariance is not positive definite, in {quoted(culprits, 3)}. {cure}"
        )
    return (
        vectors / np.sqrt(np.maximum(values, max(rounding, -2 * values.min(initial=0))))
    ).T / spreads
