"""`Published`: coefficients as a paper prints them."""

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, counted, quoted
from hiwreg.published.labelled import as_rows, by_term, checked_names, is_table
from hiwreg.published.tables import CoefficientRows, limits_of, read_table


class Published:
    """A source that is known only by its coefficients. Give it to `hiw` among the `sources`.

    Give `cov` if you have it, or else `bse` or `conf_int`, or at the least `nobs`. The terms may
    have the names that R, statsmodels, Stata, SPSS or SAS give them. The intercept is used only
    under ``Control(intercept="borrowed")``.

    Parameters
    ----------
    params : dict, Series or DataFrame
        The coefficients by term. Or a whole table, with its standard errors or limits, as one of
        those programs or a journal prints it.
    bse : dict, Series or list, optional
        Standard errors. As in broom, those of ratios are on the log scale.
    conf_int : dict of pairs, DataFrame or array, optional
        Lower and upper 95% limits, on the scale of `params`.
    cov : DataFrame or array, optional
        The covariance of the coefficients.
    nobs : int, optional
        The number of rows that the model was fitted to.
    exponentiated : bool
        `params` and `conf_int` are odds, rate or hazard ratios.

    Examples
    --------
    >>> from hiwreg import datasets, hiw
    >>> study = Published(
    ...     {"education": 0.09, "gendermale": 0.25},
    ...     bse={"education": 0.004, "gendermale": 0.02},
    ...     nobs=2000,
    ... )
    >>> fit = hiw("log(wage) ~ education + gender + union", datasets.load_wages()[0], [study])
    >>> fit.observed.loc["source 1"].to_dict()
    {'education': True, 'gender[T.male]': True, 'union[T.yes]': False}
    """

    # Pickles name the class by its public path, and hold these attributes as plain lists.
    __module__ = "hiwreg"

    def __init__(
        self,
        params: Any,
        *,
        bse: Any = None,
        conf_int: Any = None,
        cov: Any = None,
        nobs: int | None = None,
        exponentiated: bool = False,
    ) -> None:
        if not isinstance(exponentiated, bool | np.bool_):
            raise HIWError(
                f"Published: exponentiated must be True or False, not {exponentiated!r}."
            )
        table = _rows(params)
        if table.holds_ratios and not exponentiated:
            raise HIWError("Published: the table holds ratios. Pass exponentiated=True.")
        names = table.names
        if any(given is not None for given in (bse, conf_int, cov)):
            checked_names(pd.Series(0, pd.Index(names, object)), "the table")
        if conf_int is not None:
            limits, table.level = _limits(conf_int, names)
            table.columns["lower"], table.columns["upper"] = limits.reindex(names).to_numpy().T
        if bse is not None:
            table.columns["error"] = by_term(bse, "bse", names).reindex(names).to_numpy()
            table.log_errors = True

        details = dict(vars(table))
        self._names: list[str] = details.pop("names")
        self._columns: dict[str, list[float]] = {
            role: column.tolist() for role, column in details.pop("columns").items()
        }
        self._level: float = details.pop("level")
        self._details = details
        self._cov: list[list[float]] | None = None if cov is None else _covariance(cov, names)
        self._nobs = _size(nobs)
        self._exponentiated = bool(exponentiated)
        if cov is not None or {"error", "lower"} & set(self._columns):
            return
        if table.unread_numbers:
            raise HIWError(
                "Published: the table has no standard errors or limits that can be read, and "
                f"{quoted(table.unread_numbers)} may hold them. Name such a column 'se', 'lower' "
                "and 'upper', or '95% CI'; and drop any other."
            )
        if nobs is None and not {"statistic", "p-value"} & set(self._columns):
            raise HIWError(
                "Published: nothing says how precise the coefficients are. Give cov=, bse= or "
                "conf_int=, or at the least nobs=."
            )

    def _table(self) -> CoefficientRows:
        columns = {role: np.array(values, float) for role, values in self._columns.items()}
        return CoefficientRows(
            names=self._names, columns=columns, level=self._level, **self._details
        )

    def __repr__(self) -> str:
        kinds = {
            "a covariance": self._cov is not None,
            "standard errors": "error" in self._columns,
            "limits": "lower" in self._columns,
            "no standard errors": True,
        }
        what = counted(len(self._names), "ratio" if self._exponentiated else "coefficient")
        rows = "" if self._nobs is None else f", from {counted(self._nobs, 'row')}"
        return f"<Published: {what} with {max(kinds, key=kinds.__getitem__)}{rows}>"


def _rows(params: Any) -> CoefficientRows:
    if is_table(params):
        return read_table(params)
    if hasattr(params, "params"):
        raise HIWError("Published takes coefficients, not a fit. A fit is a source as it is.")
    estimates = by_term(params, "params")
    return CoefficientRows(names=list(estimates.index), columns={"estimate": estimates.to_numpy()})


def _size(nobs: Any) -> int | None:
    if nobs is None:
        return None
    number = isinstance(nobs, int | float | np.integer | np.floating) and not isinstance(nobs, bool)
    if not (number and 0 < nobs < 1e11 and nobs % 1 == 0):
        raise HIWError(f"Published: nobs must be a positive whole number, not {nobs!r}.")
    return int(nobs)


def _limits(given: Any, names: list[str]) -> tuple[pd.DataFrame, float]:
    table = as_rows(given, "conf_int", names, 2)
    if table.shape[1] != 2:
        raise HIWError("Published: conf_int must have a lower and an upper limit for each term.")
    return limits_of(table)


def _covariance(given: Any, names: list[str]) -> list[list[float]]:
    """Columns that do not have the rows' labels, which R may have changed, are in their order."""
    table = as_rows(given, "cov", names, len(names))
    if len(table) != table.shape[1]:
        raise HIWError(f"Published: cov must be square, not {len(table)} by {table.shape[1]}.")
    if set(table.columns) != set(table.index):
        table = table.set_axis(table.index, axis=1)
    return table.reindex(index=names, columns=names).to_numpy().tolist()
