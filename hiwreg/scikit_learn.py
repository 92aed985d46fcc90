"""`hiw` as scikit-learn's estimators. Imported on first use, since scikit-learn is optional."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.api import hiw
from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.control import Control
from hiwreg.errors import HIWError, counted, quoted
from hiwreg.families import family_of
from hiwreg.families.base import MIN_ROWS
from hiwreg.families.binomial import BINOMIAL
from hiwreg.frames.gathering import as_frame
from hiwreg.study.joining import both_classes, check_unnamed, joined, with_coded_labels

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "HIWRegressor and HIWClassifier need scikit-learn 1.6 or later. Install it, or hiwreg's "
        "extra 'sklearn'."
    ) from error

#: What a fitted estimator's pickle has in place of its sources.
_WITHHELD = "left out of the pickle"


@dataclass(repr=False, eq=False)
class _Estimator(BaseEstimator):
    """Each argument becomes an attribute as it is, which is how scikit-learn reads them."""

    formula: str | None = None
    sources: Any = None
    _: KW_ONLY
    method: str = "hiw"
    preset: str = "default"
    penalty: str = "auto"
    weights: str | None = None
    groups: str | None = None
    cov_type: str | None = None
    missing: str | None = None
    control: Control | None = None
    context: Mapping[str, Any] | None = None
    random_state: Any = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._fills_gaps
        return tags

    def __sklearn_clone__(self) -> Self:
        """A clone shares the sources and the context, which are only read and may not be copied."""
        shared = {"sources": self.sources, "context": self.context}
        bare = copy.copy(self).set_params(**dict.fromkeys(shared))
        clone: Self = BaseEstimator.__sklearn_clone__(bare).set_params(**shared)
        return clone

    def __getstate__(self) -> dict[str, Any]:
        """The pickle of a fitted estimator holds no row, of the target or of a source."""
        state = dict(super().__getstate__())
        if "result_" in state:
            state["result_"] = self.result_._without_rows()
            state["sources"] = None if self.sources is None else _WITHHELD
        return state

    def __copy__(self) -> Self:
        """A copy, unlike a pickle, is whole."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = copy.copy(self)
        twin.__dict__ = copy.deepcopy(self.__dict__, memo)
        return twin

    @property
    def _fills_gaps(self) -> bool:
        return self.missing == "impute" or (self.missing is None and self.preset != "paper")

    @property
    def _borrows_intercept(self) -> bool:
        return getattr(self.control, "intercept", None) == "borrowed"

    def _rows(self, x: Any, fitting: bool) -> pd.DataFrame:
        """A frame keeps its text and its gaps. An array's columns are called x0, x1, …"""
        if fitting and isinstance(self.sources, str) and self.sources == _WITHHELD:
            raise HIWError(
                "This estimator was pickled once fitted, and such a pickle holds no source. To fit "
                "it again, give them with set_params(sources=...)."
            )
        if hasattr(x, "columns"):
            validate_data(self, x, reset=fitting, skip_check_array=True)
            frame = as_frame(x, "X")
            rows = frame.data
            names = list(frame.positions)
        else:
            least = MIN_ROWS * (not self._borrows_intercept) if fitting else 1
            finite = "allow-nan" if self._fills_gaps else True
            rows = pd.DataFrame(
                validate_data(
                    self, x, reset=fitting, ensure_min_samples=least, ensure_all_finite=finite
                )
            )
            names = [f"x{j}" for j in rows]
        if fitting:
            self._columns = names
            if not hasattr(x, "columns"):
                check_unnamed(names, self.formula, self.sources)
        return rows.set_axis(self._columns, axis=1).reset_index(drop=True)

    def _response(self, y: Any, dtype: Any) -> pd.Series:
        if y is None:
            raise HIWError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        if fields := getattr(getattr(y, "dtype", None), "names", None):
            raise HIWError(
                f"y holds records of {quoted(fields)}, and {type(self).__name__} needs one value "
                "for each row. For survival times, call hiw with Surv(time, event) on the left."
            )
        least = int(not self._borrows_intercept)
        array = check_array(
            y, ensure_2d=False, dtype=dtype, ensure_min_samples=least, input_name="y"
        )
        values = column_or_1d(array, warn=True)
        if isinstance(y, pd.Series) and dtype is None:
            return y.reset_index(drop=True)
        name = y.columns[0] if hasattr(y, "columns") else getattr(y, "name", None)
        return pd.Series(values, name=None if name == "" else name)

    def _fit(
        self, rows: pd.DataFrame, y: pd.Series, recoded: bool = False, **fixed: Any
    ) -> tuple[Index, Vector]:
        """The rows that were fitted, and their response as the formula has it.

        scikit-learn may have `recoded` the labels of y, and not those of the sources.
        """
        check_consistent_length(rows, y)
        options = self.get_params(deep=False) | fixed
        formula, target, sources = joined(options.pop("formula"), rows, y, options.pop("sources"))
        if recoded:
            sources = with_coded_labels(formula, target, sources)
        if sources is None:
            options["method"] = "target"
        if isinstance(seed := options["random_state"], np.random.RandomState | None):
            options["random_state"] = check_random_state(seed).randint(2**31)
        self.result_ = hiw(formula, target, sources, **options)
        modelled = self.result_.fittedvalues + self.result_.resid
        return modelled.index.to_numpy(), modelled.to_numpy()

    def _another_response(self) -> HIWError:
        label = self.result_.model.endog_names
        del self.result_
        return HIWError(
            f"y is not {label}, as X has it, so predictions would be scored against something "
            f"else. Pass {label} as y, or give a formula whose left side is y."
        )

    def _coefficients(self) -> tuple[float, Vector]:
        params = self.result_.params
        slopes = params.drop("Intercept", errors="ignore").to_numpy(copy=True)
        terms = self.result_._record.design.terms
        if sorted(terms) == sorted(self._columns):
            slopes = slopes[pd.Index(terms).get_indexer(self._columns)]
        return float(params.get("Intercept", 0.0)), slopes

    def _predicted(self, x: Any, which: str) -> Vector:
        check_is_fitted(self, "result_")
        return self.result_.predict(self._rows(x, False), which).to_numpy(copy=True)


@dataclass(repr=False, eq=False)
class HIWRegressor(RegressorMixin, _Estimator):
    """`hiw` as a scikit-learn regressor. `X` and `y` are the target, and only they are split.

    Parameters
    ----------
    formula : str, optional
        The default uses every column of `X`. The left side, which may be left out, names `y`
        as the sources have it. If it is a call, such as ``log(wage)``, then `X` must hold its
        columns and `y` its value.
    sources : optional
        As in `hiw`. A source may also be a pair ``(X, y)``; an array has the target's columns,
        with NaN for those that it lacks. A pipeline does not transform the sources. None gives
        the target-only fit.
    family, method, preset, penalty, weights, groups, cov_type, missing
        As in `hiw`. `weights` and `groups` name columns of `X`.
    control, context, random_state, n_jobs, progress
        As in `hiw`.

    Attributes
    ----------
    result_ : HIWResults
        The whole fit, with its summary. A pickle holds it without its rows, and holds no source.
    coef_ : ndarray
        The slopes. If the terms are just the columns of `X`, with one slope each, they are in
        the order of those. Otherwise they are in that of ``result_.params``.
    intercept_ : float

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from hiwreg import datasets
    >>> target, sources, _ = datasets.simulate("low", K0=10)
    >>> X, y = target.drop(columns="y"), target["y"]
    >>> cross_val_score(HIWRegressor(sources=sources), X, y, cv=2).shape
    (2,)
    """

    # Pickles name the class by its public path, which does not move.
    __module__ = "hiwreg"

    family: Any = field(default="gaussian", kw_only=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with suppress(HIWError):  # `fit` refuses an unknown family
            tags.target_tags.positive_only = not family_of(self.family or "gaussian").has_units
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the target's rows, borrowing from the sources."""
        rows = self._rows(X, True)
        y = self._response(y, float)
        fitted, modelled = self._fit(rows, y)
        if (np.abs(modelled - y.to_numpy()[fitted]) > 1e-6 * np.abs(modelled).max(initial=0)).any():
            raise self._another_response()
        self.intercept_, self.coef_ = self._coefficients()
        return self

    def predict(self, X: Any) -> Vector:
        """The mean response of each row, or NaN if it has an unfilled gap."""
        return self._predicted(X, "mean")


class HIWClassifier(ClassifierMixin, _Estimator):
    """`hiw` with ``family="binomial"``, as a scikit-learn classifier of two classes.

    Parameters
    ----------
    formula, sources
        As in `HIWRegressor`.
    method, preset, penalty, weights, groups, cov_type, missing
        As in `hiw`. `weights` and `groups` name columns of `X`.
    control, context, random_state, n_jobs, progress
        As in `hiw`.

    Attributes
    ----------
    result_ : HIWResults
        The whole fit. Its summary names the event, which is ``classes_[1]``.
    classes_ : ndarray
    coef_, intercept_ : ndarray
        Of the log odds of ``classes_[1]``, shaped as in scikit-learn and ordered as in
        `HIWRegressor`.

    Examples
    --------
    >>> from hiwreg import datasets
    >>> target, sources = datasets.load_breast_cancer()
    >>> X, y = target.drop(columns="relapse"), target["relapse"]
    >>> HIWClassifier(sources=sources).fit(X, y).predict_proba(X[:3]).shape
    (3, 2)
    """

    __module__ = "hiwreg"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the target's rows, borrowing from the sources."""
        rows = self._rows(X, True)
        y = self._response(y, None)
        check_classification_targets(labels := np.asarray(y))
        classes, second = np.unique(labels, return_inverse=True)
        if len(classes) < 2 and self._borrows_intercept:
            classes = both_classes(y, self.sources)
            second = np.searchsorted(classes, labels)
        if len(classes) != 2:
            raise HIWError(
                f"Only binary classification is supported, and y has {len(classes)} class labels "
                f"({quoted(classes)}). Recode it as two."
            )
        if classes.tolist() != [0, 1]:
            y = pd.Series(pd.Categorical.from_codes(second, pd.Index(classes)), name=y.name)
        elif isinstance(y.dtype, pd.CategoricalDtype):
            y = y.astype(classes.dtype)
        recoded = y.name is None and y.dtype.kind in "iu"
        fitted, events = self._fit(rows, y, recoded, family="binomial")
        agrees = (events > 0.5) == second[fitted]
        if agrees.any() and not agrees.all():
            raise self._another_response()
        # A response that X holds keeps its own order of levels.
        self._sign = 1 if agrees.all() else -1
        self.classes_ = classes
        intercept, slopes = self._coefficients()
        self.intercept_ = self._sign * np.array([intercept])
        self.coef_ = self._sign * slopes[None]
        return self

    def decision_function(self, X: Any) -> Vector:
        """The log odds of ``classes_[1]`` in each row, or NaN if it has an unfilled gap."""
        return self._predicted(X, "linear") * self._sign

    def predict_proba(self, X: Any) -> Matrix:
        """Each row's probability of each of `classes_`."""
        odds = self.decision_function(X)
        return np.c_[BINOMIAL.mean(-odds), BINOMIAL.mean(odds)]

    def predict(self, X: Any) -> np.ndarray:
        """Each row's likelier class."""
        odds = self.decision_function(X)
        if np.isnan(odds).any():
            raise HIWError(
                f"X has gaps in {counted(int(np.isnan(odds).sum()), 'row')}, which get no class. "
                "Fit with missing='impute', drop them, or use predict_proba, which gives NaN."
            )
        return self.classes_[(odds > 0).astype(int)]
