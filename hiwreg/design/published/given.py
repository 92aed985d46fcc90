"""`Published`: coefficients as a paper prints them."""

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.design.published.tables import as_rows, by_term, is_table, limits_of, read_table
from hiwreg.errors import HIWError, counted


class Published:
    """A source that is known only by its coefficients. Give it to `hiw` among the `sources`.

    Give `cov` if you have it, or else `bse` or `conf_int`, or at the least `nobs`. The terms may
    have R's, patsy's or formulaic's names. The intercept is ignored.

    Parameters
    ----------
    params : dict, Series or DataFrame
        The coefficients by term. Or a whole table, with its standard errors or limits: broom's
        ``tidy``, R's ``coef(summary(fit))``, statsmodels' table, or a fit's own `tidy()`.
    bse : dict, Series or list, optional
        Standard errors. As in broom, those of odds or rate ratios are on the log scale.
    conf_int : dict of pairs, DataFrame or array, optional
        Lower and upper 95% limits, on the scale of `params`.
    cov : DataFrame or array, optional
        The covariance of the coefficients.
    nobs : int, optional
        The number of rows that the model was fitted to.
    exponentiated : bool
        `params` and `conf_int` are odds ratios or rate ratios.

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
        if is_table(params):
            table = read_table(params)
        elif hasattr(params, "params"):
            raise HIWError(
                "Published takes coefficients, not a fit. A statsmodels result is a source as it "
                "is; for a fit of hiwreg's, pass fit.tidy()."
            )
        else:
            table = by_term(params, "params").to_frame("estimate")
        if "ratio" in table and (exponentiated or "estimate" not in table):
            if not exponentiated:
                raise HIWError("Published: the table holds ratios. Pass exponentiated=True.")
            table["estimate"] = table["ratio"]
        names = list(table.index)
        limits, confidence = limits_of(table)
        if conf_int is not None:
            limits, confidence = _limits(conf_int, names)
        columns = {
            role: table[role] for role in ("estimate", "error", "statistic") if role in table
        }
        if bse is not None:
            columns["error"] = by_term(bse, "bse", names)
        if limits is not None:
            columns["lower"], columns["upper"] = limits.iloc[:, 0], limits.iloc[:, 1]

        self._names: list[str] = names
        self._columns: dict[str, list[float]] = {
            role: column.reindex(names).tolist() for role, column in columns.items()
        }
        self._cov: list[list[float]] | None = None if cov is None else _covariance(cov, names)
        self._level = confidence
        self._nobs = _size(nobs)
        self._exponentiated = bool(exponentiated)
        if cov is None and nobs is None and not {"error", "lower"} & set(columns):
            raise HIWError(
                "Published: nothing says how precise the coefficients are. Give cov=, bse= or "
                "conf_int=, or at the least nobs=."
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
    named, confidence = limits_of(table)
    return table if named is None else named, confidence


def _covariance(given: Any, names: list[str]) -> list[list[float]]:
    """Columns that do not have the rows' labels, which R may have changed, are in their order."""
    table = as_rows(given, "cov", names, len(names))
    if len(table) != table.shape[1]:
        raise HIWError(f"Published: cov must be square, not {len(table)} by {table.shape[1]}.")
    if set(table.columns) != set(table.index):
        table = table.set_axis(table.index, axis=1)
    return table.reindex(index=names, columns=names).to_numpy().tolist()
