"""`Control`: the method's tuning values and grids, checked when they are given."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from hiwreg.errors import HIWError, quoted, require_choice, suggestion

CLASSIFIERS = ("auto", "linear", "quadratic", "none")
TIES = ("efron", "breslow")


class _FrozenMap(dict[str, Any]):
    """A dict that cannot change once it is checked."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A Control cannot be changed. Use dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenMap, (dict(self),)


@dataclass(frozen=True, kw_only=True)
class Control:
    """Tuning values for `hiw` and `compare`, in the manner of R's ``glm.control``.

    Whatever is left as None is chosen by the preset. The default preset takes the paper's row
    step only if it is given `R`, `M`, a `classifier` or a t `reference`.

    Parameters
    ----------
    R : float or sequence of float, optional
        The largest residual under the target's initial estimate that a source row may
        have, in target residual standard deviations. 0 selects no row.
    M : float, sequence of float or mapping, optional
        The largest gap between a row's two predictions, in the same units. A mapping
        fixes one value for each source, by name.
    rho : pair or sequence of pairs, optional
        (ρ₁, ρ₂): the shares of the target's and the pooled covariance in the working matrix.
    lam : float or sequence of float, optional
        The penalty's strength as in glmnet: RSS / 2N, on standardised covariates.
    penalty_factor : mapping, optional
        Multipliers of the penalty, by coefficient or term. 0 keeps a covariate in.
    reference : {"normal", "t"}
        The distribution of the reference error ν.
    reference_df : float
        Its degrees of freedom, if it is t.
    classifier : {"auto", "linear", "quadratic", "none"} or scikit-learn classifier
        Logistic regression on (y, x) or on the two squared residuals, unit weights,
        or any classifier with ``predict_proba``.
    B : DataFrame or array, optional
        Your own positive-definite working matrix, slopes × slopes, in the covariates' units.
    G : mapping, optional
        Your own projections by source name, each observed slopes × all slopes.
    folds : int, optional
        The number of cross-validation folds of the target. The default is 5. The default
        preset mostly has `cv_error` in closed form, but given this, it always uses folds.
    search : {"coordinate", "full"}
        How the paper's preset walks its grid.
    max_columns : int, optional
        A wider design is narrowed. The default is 500, or the target's
        number of rows if that is larger. If it is given, screening keeps as many.
    ties : {"efron", "breslow"}
        How the partial likelihood of survival times treats events at the same time.
    levels : {"all", "target"}, optional
        Where anything is borrowed, a factor also has the levels of the sources that share its
        codes, and their effects rest on those. "target" keeps it to the target's. "all" takes every
        level that the target declares or any source holds, even another site's clinics.
    intercept : {"own", "borrowed"}
        The target's intercept rests on its own rows; or is one more draw from the sources'. That
        is for sites that measure the response alike, and lets the target have no rows at all.
    borrowing : float
        From 0 to 1: the share that is taken of all that the sources say. 0 is ``method="target"``.
        `HIWResults.sensitivity` shows the whole range.

    Examples
    --------
    >>> Control(R=4, M=[0.5, 1], penalty_factor={"age": 0}).M
    (0.5, 1.0)
    """

    R: float | Sequence[float] | None = None
    M: float | Sequence[float] | Mapping[str, float] | None = None
    rho: Sequence[float] | Sequence[Sequence[float]] | None = None
    lam: float | Sequence[float] | None = None
    penalty_factor: Mapping[str, float] | None = None
    reference: str = "normal"
    reference_df: float = 5.0
    classifier: Any = "auto"
    B: Any = None
    G: Mapping[str, Any] | None = None
    folds: int | None = None
    search: str = "coordinate"
    max_columns: int | None = None
    ties: str = "efron"
    levels: str | None = None
    intercept: str = "own"
    borrowing: float = 1.0

    def __new__(cls, *args: Any, **values: Any) -> Self:
        known = [field.name for field in fields(cls)]
        for name in values:
            if name not in known:
                raise UnknownOption(
                    f"Control has no option {name!r}.{suggestion(name, known)} "
                    f"The options are {quoted(known, 20)}."
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        cleaners = {
            "R": _grid,
            "M": _bounds,
            "rho": _rhos,
            "lam": _finite_grid,
            "B": _working,
            "penalty_factor": _by_name,
            "G": _projections,
            "folds": _count,
            "max_columns": _count,
        }
        for name, clean in cleaners.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, clean(name, value))
        require_choice("Control: reference", self.reference, ("normal", "t"))
        require_choice("Control: search", self.search, ("coordinate", "full"))
        require_choice("Control: ties", self.ties, TIES)
        if self.levels is not None:
            require_choice("Control: levels", self.levels, ("target", "all"))
        require_choice("Control: intercept", self.intercept, ("own", "borrowed"))
        is_real = isinstance(self.borrowing, numbers.Real) and not isinstance(self.borrowing, bool)
        if not (is_real and 0 <= self.borrowing <= 1):
            raise HIWError(
                f"Control: borrowing must be one number from 0 to 1, not {self.borrowing!r}. For "
                "a range of them, call fit.sensitivity()."
            )
        object.__setattr__(self, "borrowing", float(self.borrowing))
        if not _number("reference_df", self.reference_df) > 2:
            raise HIWError("Control: reference_df must be above 2, so that ν has a variance.")
        methods = ("fit", "predict_proba", "get_params")
        usable = all(hasattr(self.classifier, m) for m in methods)
        if not usable or isinstance(self.classifier, type):
            name = "Control: classifier, unless a scikit-learn classifier with predict_proba,"
            require_choice(name, self.classifier, CLASSIFIERS)
        if self.B is not None and self.rho is not None:
            raise HIWError("Control: B replaces the matrix that rho builds. Give only one of them.")


class UnknownOption(HIWError, TypeError):
    """A keyword that does not exist: a `TypeError`, as anywhere in Python."""


def is_whole_number(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if not is_whole_number(random_state) or random_state < 0:
        raise HIWError(
            "random_state must be a whole number of 0 or more, or a numpy Generator, "
            f"not {random_state!r}."
        )
    return int(random_state)


def _number(name: str, value: Any, finite: bool = True) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and value >= 0) or (finite and math.isinf(value)):
        kind = "finite numbers" if finite else "numbers"
        raise HIWError(f"Control: {name} takes {kind} of 0 or more, not {value!r}.")
    return float(value)


def _grid(name: str, value: Any, finite: bool = False) -> float | tuple[float, ...]:
    if isinstance(value, str | Mapping) or not np.iterable(value):
        return _number(name, value, finite)
    if not (grid := tuple(dict.fromkeys(_number(name, item, finite) for item in value))):
        raise HIWError(f"Control: the grid of {name} is empty. Give at least one value.")
    return grid


def _finite_grid(name: str, value: Any) -> float | tuple[float, ...]:
    return _grid(name, value, finite=True)


def _by_name(name: str, value: Any, finite: bool = True) -> Mapping[str, float]:
    if not hasattr(value, "items"):
        raise HIWError(f"Control: {name} must map names to numbers, such as {{'age': 0}}.")
    return _FrozenMap({str(k): _number(f"{name}[{k!r}]", v, finite) for k, v in value.items()})


def _bounds(name: str, value: Any) -> Any:
    return _by_name(name, value, finite=False) if isinstance(value, Mapping) else _grid(name, value)


def _rhos(name: str, value: Any) -> Any:
    try:
        pairs = np.array(value, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or not pairs.size:
        raise HIWError(
            f"Control: rho must be a pair (rho1, rho2) or a list of pairs, not {value!r}."
        )
    if not ((pairs >= 0).all() and (pairs.sum(axis=-1) < 1 - 1e-9).all()):
        raise HIWError("Control: rho needs rho1 >= 0, rho2 >= 0 and rho1 + rho2 < 1.")
    return tuple(pairs.tolist()) if pairs.ndim == 1 else tuple(map(tuple, pairs.tolist()))


def _count(name: str, value: Any) -> int:
    if not is_whole_number(value) or value < 2:
        raise HIWError(f"Control: {name} must be a whole number of 2 or more, not {value!r}.")
    return int(value)


def _matrix(name: str, value: Any) -> Any:
    """A private copy, labelled if it came so."""
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or not np.isfinite(array).all():
        raise HIWError(f"Control: {name} must be a matrix of finite numbers.")
    array.flags.writeable = False
    return value.copy() if hasattr(value, "loc") else array


def _working(name: str, value: Any) -> Any:
    value = _matrix(name, value)
    if hasattr(value, "loc") and set(value.index) == set(value.columns):
        value = value[list(value.index)]
    array = np.asarray(value, float)
    if array.shape[0] == array.shape[1] > 0 and (array.diagonal() > 0).all():
        unit = array / np.sqrt(np.outer(array.diagonal(), array.diagonal()))
        if np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > 1e-12:
            return value
    raise HIWError("Control: B must be symmetric and positive definite.")


def _projections(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise HIWError("Control: G must map source names to matrices.")
    return _FrozenMap({str(k): _matrix(f"{name}[{k!r}]", g) for k, g in value.items()})
