"""A fit as a model of the marginaleffects package. Imported on first use, as that is optional."""

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError, quoted, warn
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.frames.gathering import as_frame
from hiwreg.frames.values import is_plain_number, read_labels, read_numbers
from hiwreg.report import tables
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.predicted_design import PredictedDesign
from hiwreg.report.record import Record
from hiwreg.threads import filters_held

try:
    import polars as pl
    from marginaleffects.classes import ModelAbstract, ModelVault
except ImportError as error:
    raise ImportError(
        "This needs marginaleffects 0.6 or later. Install it, or hiwreg's extra 'marginaleffects'."
    ) from error


class MarginalEffectsModel(ModelAbstract):
    def __init__(self, fit: Any, data: Any) -> None:
        """`fit` is the `HIWResults`."""
        self._fit = fit  # and not its record, so that it is pickled in the saved format
        record = fit._record
        if record.family.has_times:
            raise HIWError(
                "marginaleffects would take the baseline hazard as known, so it is not offered for "
                "survival times. Use t_test for hazard ratios, and get_prediction for risks."
            )
        if record.debiased is not None:
            raise HIWError(
                "The target has too few rows for least squares, so its own slopes are debiased one "
                "at a time, and no prediction follows from them. Use the fit itself."
            )
        #: marginaleffects takes its intervals from a t distribution on this many.
        self.df_resid = float(record.uncertainty.df)
        response = record.design.response.atom.names[0]
        covariates = list(record.design.covariates)
        vault = ModelVault(
            coef=record.params.copy(),
            coefnames=np.array(record.coefficient_names),
            # It only reads the variables off this. Our own formula is beyond its parser.
            formula=" + ".join([f"`{response}` ~ 1", *(f"`{name}`" for name in covariates)]),
            variable_names=[response, *covariates],
            modeldata=_typed(data, record.design, fit._context),
            package="hiwreg",
        )
        if not len(vault.modeldata):
            raise HIWError(
                "The data have no complete row to average over. Give some, or fill them."
            )
        super().__init__(None, vault)
        _check_steps(record, self.get_exog(vault.modeldata))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Without this, the base class's `__getattr__` recurses as a pickle is opened."""
        self.__dict__ = state

    def get_df(self) -> float:
        """The degrees of freedom of joint tests, which must be finite, as in statsmodels' GLMs."""
        return self.df_resid if np.isfinite(self.df_resid) else round(self._fit.df_resid)

    def get_vcov(self, vcov: Any = True) -> Matrix | None:
        if not isinstance(vcov, bool):
            raise HIWError(f"vcov={vcov!r} cannot be set here. Fit again with hiw(cov_type=...).")
        return _covariance(self._fit._record) if vcov else None

    def get_exog(self, newdata: pl.DataFrame) -> Matrix:
        """The design, with any offset as its last column. A row with no prediction is NaN."""
        record = self._fit._record
        design = record.design
        with filters_held():
            rows = design.new_rows(newdata, self._fit._context)
        x = np.c_[np.ones((len(rows.x), int(design.intercept))), rows.x]
        x[np.isnan(PredictedDesign.of_new(record, rows).linear)] = np.nan
        return np.c_[x, rows.offset] if design.offsets else x

    def get_predict(self, params: Vector, newdata: Matrix) -> pl.DataFrame:
        linear = newdata[:, : len(params)] @ params + newdata[:, len(params) :].sum(axis=1)
        places = np.arange(len(linear), dtype=np.int32)
        return pl.DataFrame({"rowid": places, "estimate": self._fit._record.family.mean(linear)})

    def get_autodiff_args(self) -> dict[str, str] | str:
        family = self._fit._record.family
        if self._fit._record.design.offsets:
            return "models with an offset"
        return {"model_type": "glm", "family": family.name, "link": family.link.name}


def _covariance(record: Record) -> Matrix | None:
    """The coefficients' covariance. Any effect that the own fit cannot estimate is NaN already."""
    contrasts = Contrasts.of(record)
    if not np.isnan(contrasts.statistics.errors).any():
        return contrasts.covariance
    if record.is_own:
        return record.uncertainty.slopes.between(contrasts.rows, contrasts.rows)
    warn(
        "There are no standard errors, as this fit lacks those of some coefficients. Use fit.own, "
        "or pass vcov=False."
    )
    return None


def _check_steps(record: Record, x: Matrix) -> None:
    """marginaleffects differentiates a slope twice by finite steps. That of a coefficient is a
    share of its size, so near 0, where a penalty puts some, it can be lost in rounding."""
    params = record.params
    precision = np.finfo(float).eps
    x = x[:, : len(params)]
    errors = tables.statistics(record).errors
    steps = np.maximum(np.abs(params) * np.sqrt(precision), 1e-10) * 1e-4 * np.ptp(x, axis=0)
    rounding = precision * np.abs(x) @ np.abs(params)
    lost = (steps > 0) & (steps < 20 * rounding.mean() / np.sqrt(len(x))) & (errors > 0)
    if names := quoted(np.array(record.coefficient_names)[lost]):
        warn(
            f"The coefficients of {names} are too near 0 for marginaleffects' default steps, which "
            "spoils the standard errors of slopes. "
            f"Pass eps_vcov={np.nanmin(errors) / 1000:.0e} to its functions."
        )


def _typed(data: Any, design: Design, context: Context) -> pl.DataFrame:
    """The complete rows, in the types that marginaleffects tells factors and numbers by."""
    frame = as_frame(data, "the data")
    if lacking := [name for name in design.covariates if name not in frame.positions]:
        raise HIWError(f"The data lacks columns that the fit needs: {quoted(lacking)}. Add them.")
    with filters_held():
        rows = design.new_rows(frame.data, context)
    complete = ~np.isnan(rows.x.sum(axis=1) + rows.offset)
    for name in frame.positions.keys() & design.response.atom.names:
        complete &= frame.column(name).notna().to_numpy()
    levels = {f.atom.names[0]: f.levels for f in design.factors if f.levels is not None}
    return pl.DataFrame(
        [
            _column(name, frame.column(name)[complete], levels.get(name, ()), design)
            for name in frame.positions
        ]
    )


def _column(name: str, column: pd.Series, levels: tuple[str, ...], design: Design) -> pl.Series:
    """A variable is a factor if it is text, or if its values are the levels of one in the fit."""
    numeric = is_plain_number(column.dtype)
    if levels or not numeric:
        labels = read_labels(column)
        order = [level for level in levels if level in labels.labels]
        if len(order) == len(labels.labels) or design.levels.get(name, ()) is not None:
            order += [label for label in labels.labels if label not in order]
            texts = np.array([*labels.labels, None], object)[labels.codes]
            return pl.Series(name, texts.tolist(), pl.Enum(order))
        if not numeric:
            return pl.Series(name, read_numbers(labels).numbers, nan_to_null=True)
    plain = isinstance(column.dtype, np.dtype)
    return pl.Series(name, column.to_numpy(None if plain else float), nan_to_null=True)
