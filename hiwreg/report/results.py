"""`HIWResults`: a fit, with statsmodels' names for what it knows."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.design.factors import Context
from hiwreg.design.study import checked_context
from hiwreg.report import storage, tables
from hiwreg.report.document import Summary
from hiwreg.report.prediction import Prediction
from hiwreg.report.record import Record
from hiwreg.report.summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Model:
    """The names of the fitted model, where statsmodels keeps them."""

    formula: str
    endog_names: str
    exog_names: list[str]


class _Projections(Mapping[str, pd.DataFrame]):
    """Each source's G, built when it is asked for."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._sources = {source.name: source for source in record.sources}

    def __getitem__(self, name: str) -> pd.DataFrame:
        source, names = self._sources[name], pd.Index(self._record.design.names)
        g = self._record.projection(source)
        return pd.DataFrame(g, names[source.observed], names, copy=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __repr__(self) -> str:
        return f"<projections for {list(self)}>"


class HIWResults:
    """A fit, labelled and in the user's units. `hiw` and `load` make these.

    Examples
    --------
    >>> from hiwreg import datasets, hiw
    >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
    >>> list(fit.params.index), list(fit.n_eff)
    (['Intercept', 'education', 'gender[T.male]'], ['target', 'direct', 'imputed', 'total'])
    """

    # Pickles name the class by its public path, which does not move.
    __module__ = "hiwreg"

    def __init__(self, _record: Record, _context: Context) -> None:
        self._record, self._context = _record, _context

    @property
    def model(self) -> Model:
        """`formula`, `endog_names` and `exog_names`."""
        design = self._record.design
        return Model(design.formula, design.response.atom.label, self._record.coefficient_names)

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return tables.by_coefficient(self._record, self._record.params)

    @property
    def target_params(self) -> pd.Series:
        """The fit to the target alone, under the same `penalty`."""
        return tables.by_coefficient(self._record, self._record.target_params)

    @property
    def n_eff(self) -> pd.DataFrame:
        """Each slope's effective sample size N_j: `target`, `direct`, `imputed` and `total`."""
        return tables.effective_sizes(self._record)

    @property
    def selection(self) -> pd.DataFrame:
        """By source: `rows`, `covariates`, `selected`, `proportion`, `mean_weight`, `effective`.

        `selected` counts the rows with any weight, and `mean_weight` is their mean weight, a
        target row being 1. `effective` is the product of the two.
        """
        return tables.selection(self._record)

    @property
    def differences(self) -> pd.DataFrame:
        """By slope: `target`, `sources`, their `gap`, its `std_error` and its `p_value`.

        `target` is the target's own unpenalised estimate, and `sources` is the consensus of the
        sources that have any weight. What cannot be compared is NaN, as is everything under the
        paper's preset.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> list(fit.differences)
        ['target', 'sources', 'gap', 'std_error', 'p_value']
        """
        return tables.differences(self._record)

    @property
    def observed(self) -> pd.DataFrame:
        """Whether each source observes each slope: the sets Θ_k."""
        return tables.observed(self._record)

    @property
    def weights(self) -> dict[str, pd.Series]:
        """By source, each row's weight, a target row being 1; 0 if it was left out."""
        sources = self._record.sources
        return {s.name: pd.Series(s.weights, s.index, name="weight", copy=True) for s in sources}

    @property
    def projections(self) -> Mapping[str, pd.DataFrame]:
        """By source, the projection G from its observed columns (rows) to all columns."""
        return _Projections(self._record)

    @property
    def tuning(self) -> pd.DataFrame:
        """The candidates tried, their `cv_error`, and their `weight` within their `stage`."""
        return tables.tuning(self._record)

    @property
    def nobs(self) -> int:
        """The number of target rows that were fitted."""
        return len(self._record.index)

    @property
    def fittedvalues(self) -> pd.Series:
        """The predictions for those rows."""
        return pd.Series(self._record.fitted, self._record.index, copy=True)

    @property
    def resid(self) -> pd.Series:
        """Their residuals."""
        return pd.Series(self._record.resid, self._record.index, copy=True)

    @property
    def rsquared(self) -> float:
        """R² on those rows; uncentred if there is no intercept."""
        return self._record.rsquared

    @property
    def scale(self) -> float:
        """The estimated variance of the target's noise."""
        return self._record.uncertainty.variance

    @property
    def df_resid(self) -> float:
        """The degrees of freedom of the t distribution behind the intervals."""
        return self._record.uncertainty.df

    @property
    def bse(self) -> pd.Series:
        """Standard errors that allow for bias; NaN where there is no calibrated interval."""
        return tables.standard_errors(self._record)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return tables.t_values(self._record)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, and in step with `conf_int`."""
        return tables.p_values(self.tvalues, self.df_resid)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower (column 0) and upper (column 1) limits at level 1 − `alpha`."""
        return tables.limits(self._record, alpha)

    def _predictions(self, exog: Any) -> tuple[Matrix, pd.Series]:
        design, params = self._record.design, self._record.params
        x, offset, index = design.new_rows(exog, self._context)
        mean = x @ params[design.intercept :] + params[: design.intercept].sum() + offset
        return x, pd.Series(np.where(np.isnan(x).any(axis=1), np.nan, mean), index)

    def predict(self, exog: Any = None) -> pd.Series:
        """Predict new target rows, on their own index. A row with a gap gets NaN.

        Parameters
        ----------
        exog : DataFrame, Series or dict, optional
            The rows. The default gives `fittedvalues`.
        """
        return self.fittedvalues if exog is None else self._predictions(exog)[1]

    def get_prediction(self, exog: Any = None) -> Prediction:
        """Predictions with standard errors; its `summary_frame()` has both kinds of interval.

        Parameters
        ----------
        exog : DataFrame, Series or dict, optional
            The rows. The default is the fitted target rows.
        """
        if exog is None:
            mean, errors = self.fittedvalues, self._record.uncertainty.fitted_errors
        else:
            x, mean = self._predictions(exog)
            errors = np.where(mean.isna(), np.nan, self._record.mean_errors(x))
        return Prediction(mean, errors, self.scale + self._record.uncertainty.tails, self.df_resid)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each coefficient, as from R's broom, with limits at level 1 − `alpha`."""
        return tables.tidy(self._record, alpha)

    def glance(self) -> pd.DataFrame:
        """One row for the whole fit, as from R's broom."""
        return tables.glance(self._record)

    def summary(self, alpha: float = 0.05, *, show_all: bool = False) -> Summary:
        """The report, as text, HTML, LaTeX or CSV.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − `alpha`.
        show_all : bool
            List every coefficient. Otherwise a fit with over 40 lists the non-zero ones.
        """
        return summarise(self._record, alpha, show_all)

    def plot(self, kind: str = "coef", ax: Axes | None = None) -> Axes:
        """Draw one view of the fit, and return the axes.

        Parameters
        ----------
        kind : {"coef", "differences", "n_eff", "selection", "observed", "tuning", "resid"}
        ax : matplotlib Axes, optional
        """
        from hiwreg.report.plots import plot

        return plot(self._record, kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as versioned JSON, which `hiwreg.load` opens. The write is atomic."""
        storage.write(storage.state_of(self._record, self._context), path)

    def __getstate__(self) -> dict[str, Any]:
        functions = storage.picklable(self._record, self._context)
        return {"state": storage.state_of(self._record, self._context), "context": functions}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        self._record, constants = storage.restore(pickled.get("state"), "The pickle")
        self._context = {**constants, **pickled["context"]}

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def load(path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None) -> HIWResults:
    """Open a fit that `HIWResults.save` wrote.

    Loading runs no code, but `predict` runs the calls in the saved formula: predict only
    from files that you trust.

    Parameters
    ----------
    path : path
    context : mapping, optional
        The functions that the fit was given. They are not saved, and `predict` needs them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from hiwreg import datasets, hiw
    >>> fit = hiw("log(wage) ~ education", *datasets.load_wages())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "fit.json"))
    ...     load(path).params.equals(fit.params)
    True
    """
    record, constants = storage.restore(storage.read(path), repr(os.fspath(path)))
    return HIWResults(record, {**constants, **checked_context(context)})
