"""`HIWResults`: a fit, with statsmodels' names for what it knows."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError
from hiwreg.estimator.inference.wald import check_alpha
from hiwreg.families.base import Family
from hiwreg.formula.calls.library import Context
from hiwreg.keywords import hinting
from hiwreg.persistence import storage
from hiwreg.persistence.losses import warn_of_losses
from hiwreg.persistence.removal import check_gives_no_response, without_rows
from hiwreg.published.estimates import Estimates
from hiwreg.refitting import DeferredErrors, FitCall, check_same_rows
from hiwreg.report import effect_curves, evaluation, lending, new_data, planning, tables
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.document import Summary
from hiwreg.report.own import own_record
from hiwreg.report.record import Record
from hiwreg.report.sensitivity import sensitivity_table
from hiwreg.report.summary import summarise
from hiwreg.report.survival import tables as survival_tables
from hiwreg.study.reading import checked_context

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

MAX_COVARIANCES = 10_000


@dataclass(frozen=True)
class Model:
    """The names of the fitted model, where statsmodels keeps them."""

    formula: str
    endog_names: str
    exog_names: list[str]


class _Projections(Mapping[str, pd.DataFrame]):
    """Each source's G, built when it is asked for. It is pickled as its fit is."""

    def __init__(self, fit: HIWResults) -> None:
        self._fit = fit
        self._sources = {source.name: k for k, source in enumerate(fit._record.sources)}

    def __getitem__(self, name: str) -> pd.DataFrame:
        record = self._fit._record
        source = record.sources[self._sources[name]]
        names = pd.Index(record.design.names)
        return pd.DataFrame(record.projection(source), names[source.observed], names, copy=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __repr__(self) -> str:
        return f"<projections for {list(self)}>"


@dataclass(repr=False, eq=False)
class HIWResults:
    """A fit, labelled and in the user's units. `hiw` and `load` make these.

    Every error, test, interval and prediction belongs to `params`, the borrowed estimate. `own` is
    the fit to the target alone, with the same methods.

    Examples
    --------
    >>> from hiwreg import datasets, hiw
    >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
    >>> list(fit.params.index), list(fit.n_eff)
    (['Intercept', 'education', 'gender[T.male]'], ['target', 'direct', 'imputed', 'total'])
    """

    # Pickles name the class by its public path, which does not move.
    __module__ = "hiwreg"

    _record: Record
    _context: Context
    _deferred: DeferredErrors | None = None
    _call: FitCall | None = None

    def _call_for(self, method: str) -> FitCall:
        if self._call is None:
            raise HIWError(
                f"{method} needs the fit's frames, which a saved, pickled or copied fit does not "
                "have. Fit it again with hiw(fit.model.formula, target, sources)."
            )
        return self._call

    @property
    def _with_errors(self) -> Record:
        """The record, with cross-validated errors even if they need refits."""
        return self._record if self._deferred is None else replace(self._record, **self._deferred())

    @property
    def model(self) -> Model:
        """The model's names, as in statsmodels: `formula`, `endog_names` and `exog_names`."""
        design = self._record.design
        return Model(design.formula, design.response.atom.label, self._record.coefficient_names)

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return tables.by_coefficient(self._record, tables.estimates(self._record))

    @property
    def target_params(self) -> pd.Series:
        """The fit to the target alone, under the same `penalty`."""
        record = self._record
        return self.params if record.is_own else tables.by_coefficient(record, record.target_params)

    @property
    def means(self) -> pd.Series:
        """The target's weighted mean of each column of the design, with any gaps filled.

        A fit to survival times is centred there: ``predict`` is ``(x - means) @ params``, plus any
        offset less its mean, and `baseline` is the curve at which that is 0.
        """
        return tables.means(self._record)

    @property
    def n_eff(self) -> pd.DataFrame:
        """Each slope's effective sample size N_j: `target`, `direct`, `imputed` and `total`.

        `total` is the number of target rows that would make the slope as sure, under its prior.
        `target` counts the target's rows that have the column; one that was filled counts for less.
        """
        return tables.effective_sizes(self._record)

    @property
    def selection(self) -> pd.DataFrame:
        """By source: its `rows` and `covariates`, and what the fit took from it.

        `selected` counts the rows with any weight, and `proportion` is their share. `mean_weight`
        is their mean weight, a target row being 1, and `effective` is `selected` times that.
        `worth` is the source's part of the further rows that the target alone would need, to
        predict as well. Counts also have each source's `dispersion`. A source of coefficients has
        NaN for what it cannot say.
        """
        return tables.selection(self._record)

    @property
    def heterogeneity(self) -> pd.DataFrame:
        """By slope: how it varies between the data sets.

        It is a random-effects meta-analysis of each slope, once the sources are adjusted for the
        columns that they lack. `mean` is their common slope, `sd` the standard deviation of a data
        set's own slope about it, and `low` to `high` the 95% range for a new data set. The mean
        needs one source that observes the slope, and the rest need two. What is not known is NaN,
        as is everything under the comparators and the paper's preset.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> list(fit.heterogeneity)
        ['mean', 'sd', 'low', 'high']
        """
        return tables.heterogeneity(self._record)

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
        """Whether each source observes each slope, by having its column."""
        return tables.observed(self._record)

    @property
    def weights(self) -> dict[str, pd.Series]:
        """By source, each row's weight, a target row being 1; 0 if it was left out."""
        return {source.name: source.weights for source in self._record.sources}

    @property
    def projections(self) -> Mapping[str, pd.DataFrame]:
        """By source, the projection G from its observed columns (rows) to all columns."""
        return _Projections(self)

    @property
    def tuning(self) -> pd.DataFrame:
        """The candidates tried, their `cv_error`, and their `weight` within their `stage`."""
        return tables.tuning(self._with_errors)

    @property
    def nobs(self) -> int:
        """The number of target rows that were fitted, with any that were filled."""
        return self._record.nobs

    @property
    def fittedvalues(self) -> pd.Series:
        """The predictions for the target rows that were fitted."""
        rows = self._record.fitted_rows
        return pd.Series(rows.fitted, rows.index, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The fitted rows' responses less their predictions; or their martingale residuals."""
        rows = self._record.fitted_rows
        return pd.Series(rows.resid, rows.index, copy=True)

    @property
    def rsquared(self) -> float:
        """R² on the fitted rows, uncentred with no intercept; or the deviance's share explained."""
        return self._record.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the fit's effective number of coefficients."""
        rows = self.nobs - self._record.design.intercept
        return 1 - (1 - self.rsquared) * rows / (self._record.residual_df or np.nan)

    @property
    def deviance(self) -> float:
        """The fitted rows' deviance. For a numeric response it is the residual sum of squares."""
        return self._record.deviance

    @property
    def llf(self) -> float:
        """The fitted rows' log likelihood: Poisson's own for counts, and Cox's partial one."""
        return self._record.log_likelihood

    @property
    def df_model(self) -> float:
        """The effective number of slopes: how far the fitted values follow the target's response.

        A slope that is shrunk, or that rests on the sources, counts for less than 1.
        """
        design = self._record.design
        has_constant = design.intercept or design.constant_columns is not None
        return self._record.coefficient_count - has_constant * (self.nobs > 0)

    @property
    def aic(self) -> float:
        """Akaike's criterion, from `llf` and `df_model`. Like statsmodels', it counts no variance.

        For clearly overdispersed counts or events, each coefficient costs the dispersion times as
        much, here and in `bic`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> fit.aic < fit.update(". ~ . - education").aic
        True
        """
        return 2 * (self._record.penalised_coefficients - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from `llf` and `df_model`. For survival times it counts events."""
        size = self._record.family.sample_size(self.nobs, self._record.events)
        return float(np.log(size or np.nan) * self._record.penalised_coefficients - 2 * self.llf)

    @property
    def scale(self) -> float:
        """The variance of the target's noise; for events and counts, their dispersion."""
        return self._record.uncertainty.variance

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom. Clustered intervals have the clusters less 1."""
        return self._record.uncertainty.df_resid

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind the standard errors."""
        return self._record.uncertainty.cov_type

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`. NaN under the paper's preset, which has none."""
        return tables.by_coefficient(self._record, tables.statistics(self._record).errors)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return tables.by_coefficient(self._record, tables.statistics(self._record).t_values())

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided tails of `tvalues`."""
        return tables.by_coefficient(self._record, tables.statistics(self._record).p_values())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower (column 0) and upper (column 1) limits at level 1 − `alpha`."""
        return pd.DataFrame(tables.statistics(self._record).limits(alpha), self.model.exog_names)

    @property
    def borrowed(self) -> HIWResults:
        """The fit itself, by a name that sets it apart from `own`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> target, sources = datasets.load_wages()
        >>> fit = hiw("log(wage) ~ education + gender", target[::6], sources)
        >>> bool((fit.borrowed.bse < fit.own.bse).all()), fit.borrowed is fit
        (True, True)
        """
        if self._record.is_own:
            raise HIWError("This is the target's own fit. Take borrowed from the fit that gave it.")
        if self._record.preset == "paper":
            raise HIWError("The paper's preset has no borrowed intervals. Use the default preset.")
        return self

    @property
    def own(self) -> HIWResults:
        """The target's own unpenalised fit: the summary's right block, as a whole result.

        Its `params`, errors, tests and predictions all belong together. A coefficient that the
        target cannot estimate is NaN, as is a prediction that needs it. It is the same under either
        preset.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> (fit.own.params / fit.own.bse).round(8).equals(fit.own.tvalues.round(8))
        True
        """
        record = self._record
        if record.is_own or (record.is_plain and (record.own is None or self.bse.notna().all())):
            return self
        return HIWResults(own_record(record), self._context, None, self._call)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        names = self.model.exog_names
        if len(names) > MAX_COVARIANCES:
            raise HIWError(
                f"The covariance of {len(names):,} coefficients is too large to build; the limit "
                f"is {MAX_COVARIANCES:,}. Use bse, t_test or f_test."
            )
        return pd.DataFrame(Contrasts.of(self._record).covariance, names, names)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test each of some linear hypotheses, as `pvalues` tests a coefficient.

        Parameters
        ----------
        r_matrix : str, array or (array, array)
            As in statsmodels, such as ``"x1 = x2, x3 = 0.5"``. A term may be spelt as in the
            formula, and one with several coefficients stands for each of them.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> bool(fit.t_test("gender[T.male] = education").pvalue < 0.05)
        True
        """
        from hiwreg.report import hypotheses

        return hypotheses.t_test(self._record, r_matrix)

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """Test some linear hypotheses jointly. `r_matrix` is as in `t_test`."""
        return self.wald_test(r_matrix, use_f=True)

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test some linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array or (array, array)
            As in `t_test`.
        use_f : bool, optional
            False refers the statistic to χ², and not to F. That is the default for events.
        scalar : bool
            Taken for statsmodels' sake. The statistic is always a scalar.
        """
        from hiwreg.report import hypotheses
        from hiwreg.report.constraints import constraints

        given = constraints(self._record.design, r_matrix)
        return hypotheses.wald_test(self._record, *given, use_f)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Iterable[tuple[str, Any]] | None = None,
        combine_terms: Iterable[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term as a whole, such as a factor or a spline.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (name, r_matrix), optional
        combine_terms : list of str, optional
            For each, also test together all the terms whose name holds it.
        scalar : bool
            As in `wald_test`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ ns(experience, 3) + gender", *datasets.load_wages())
        >>> fit.wald_test_terms().table["df_constraint"].to_dict()
        {'Intercept': 1, 'ns(experience, 3)': 3, 'gender': 1}
        """
        from hiwreg.report import hypotheses

        combined = [combine_terms] if isinstance(combine_terms, str) else combine_terms or ()
        extra = extra_constraints or ()
        return hypotheses.wald_test_terms(self._record, skip_single, extra, combined)

    @property
    def baseline(self) -> pd.DataFrame:
        """For survival times: the target's `cumulative_hazard` and `survival`, by `time`.

        They are for a row at the target's means. With strata, each has its own, by `stratum`.
        """
        return survival_tables.baseline(self._record)

    @property
    def concordance(self) -> float:
        """For survival times: Harrell's C on the fitted rows, within strata."""
        return self._record.survival_record.concordance

    def ph_test(self) -> pd.DataFrame:
        """For survival times: whether each term's hazard ratio is constant, as R's ``cox.zph``.

        It is a test of the target's own fit. The columns are `chisq`, `df` and `p`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> target, sources = datasets.load_breast_cancer(survival=True)
        >>> list(hiw("Surv(years, relapse) ~ age + nodes", target, sources).ph_test().index)
        ['age', 'nodes', 'GLOBAL']
        """
        return survival_tables.hazards_test(self._record)

    def update(self, formula: str | None = None, **arguments: Any) -> HIWResults:
        """Fit again with another formula, or with any other arguments of `hiw`, as R does.

        It reads the fit's frames as they are now. A saved or pickled fit has none. A warning says
        if other rows are fitted, as when a new term has gaps.

        Parameters
        ----------
        formula : str, optional
            A `.` stands for what that side was, as in ``". ~ . - age"`` or ``"log(.) ~ ."``.
        **arguments
            Those that are to change.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> fit.update(". ~ . - gender + union", method="ahiw").model.formula
        'log(wage) ~ education + union'
        """
        fit: HIWResults = self._call_for("update").updated(formula, arguments)
        fit = fit.own if self._record.is_own else fit
        check_same_rows(self.resid.index, fit.resid.index, formula, arguments)
        return fit

    def leave_one_source_out(self) -> pd.DataFrame:
        """Sources × coefficients: the estimates without each source, to set beside `params`.

        It takes a whole fit for each source, to the data as `hiw` read them. A saved or pickled
        fit does not hold those.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ education + gender", *datasets.load_wages())
        >>> list(fit.leave_one_source_out().index)
        ['cps1976', 'cps1978', 'cps2008']
        """
        if self._record.method == "target":
            raise HIWError("This fit uses no source, so there is none to leave out.")
        estimates = self._call_for("leave_one_source_out").without_each_source
        return pd.DataFrame(
            estimates, tables.source_names(self._record), self.params.index, copy=True
        )

    def sensitivity(self, alpha: float = 0.05) -> pd.DataFrame:
        """How far each conclusion leans on the sources: the fit from no borrowing to all.

        Each `term` has a row for each `borrowing`, from 0 to 1 in tenths, with the `estimate` and
        the borrowed limits `conf_low` and `conf_high` under that ``Control(borrowing=)``. Any
        choice that cross-validation made is held. A saved or pickled fit has no data for it.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − `alpha`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> workers, waves = datasets.load_wages()
        >>> table = hiw("log(wage) ~ education + union", workers[::6], waves).sensitivity()
        >>> list(table), len(table)
        (['term', 'borrowing', 'estimate', 'conf_low', 'conf_high'], 33)
        """
        record = self._record
        check_alpha(alpha)
        if record.method == "target":
            raise HIWError("This fit uses no source, so there is no borrowing to vary.")
        if record.preset == "paper":
            raise HIWError(
                "The paper's preset has no amount of borrowing to vary. Use the default."
            )
        return sensitivity_table(record, self._call_for("sensitivity").by_borrowing, alpha)

    def curve(
        self, variable: str, at: Any = None, *, values: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A variable's effect over its range: `x`, `estimate`, `conf_low` and `conf_high`.

        It is on the scale of the coefficients, and sums all the terms that have the variable. The
        other variables of a product are held at their medians, or their first levels.

        Parameters
        ----------
        variable : str
        at : optional
            Where the effect is 0. The default is the target's median, rounded; or the first level.
        values : list, optional
            The default is 100 values over the range of all the frames, less the five outermost at
            each end; or each level.
        alpha : float
            The intervals have level 1 − `alpha`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ s(experience) + education", *datasets.load_wages())
        >>> fit.curve("experience", at=0, values=[10, 30])["estimate"].round(1).tolist()
        [0.3, 0.6]
        """
        return effect_curves.curve(self._record, self._context, variable, at, values, alpha)

    def plan(self, rows: int | Iterable[int]) -> pd.DataFrame:
        """The half-width that each 95% interval is expected to have, were the target this large.

        Each `term` has a row for each number of `rows`. `borrowed` is with the sources, trusted as
        far as they are now, and `alone` is the target's own fit. It is infinite where so many rows
        would give no interval.

        Parameters
        ----------
        rows : int or list of int
            Sizes of the whole target, with the rows that it has.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> workers, waves = datasets.load_wages()
        >>> table = hiw("log(wage) ~ education + gender", workers[:20], waves).plan([40, 80])
        >>> list(table), bool((table["borrowed"] < table["alone"]).all())
        (['term', 'rows', 'borrowed', 'alone'], True)
        """
        return planning.plan(self._record, rows)

    @hinting
    def evaluate(self, new: Any, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """How well the fit predicts new rows: its discrimination, calibration and overall error.

        Each measure has its `estimate`, the limits `conf_low` and `conf_high`, and `target`, the
        same measure of `target_params`. The rows are read by the fit's `missing`, `weights` and
        `groups`. A file that was saved without its rows can do this too.

        Parameters
        ----------
        new : DataFrame
            Rows that the fit has not seen, with the response.
        times : float or list of float, optional
            For survival times: also score the risks by these times, which a column `time` names.
        alpha : float
            The intervals have level 1 − `alpha`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw
        >>> patients, cohorts = datasets.load_breast_cancer()
        >>> fit = hiw("relapse ~ age + nodes", patients[::2], cohorts, family="binomial")
        >>> list(fit.evaluate(patients[1::2]).index)
        ['deviance', 'auc', 'brier', 'observed_expected', 'calibration_slope']
        """
        return evaluation.evaluate(self._record, self._context, new, times, alpha)

    @hinting
    def predict(
        self, exog: Any = None, which: str | None = None, *, newdata: Any = None, times: Any = None
    ) -> Any:
        """Predict new target rows, as a Series on their own index.

        Gaps are filled, with a warning unless the fit was given ``missing="impute"``. Under
        ``missing="drop"`` a row with a gap gets NaN.

        Parameters
        ----------
        exog : DataFrame, Series or dict, optional
            The rows. The default gives `fittedvalues`.
        which : {"mean", "linear", "survival", "risk"}, optional
            By default the mean, such as a probability or an expected count. "linear" is its logit
            or log. Both include the offset. For survival times the default is "linear", the log
            hazard ratio to the target's means; "survival" is the chance of no event by `times`,
            and "risk" that of one.
        newdata : optional
            R's name for `exog`.
        times : float or list of float, optional
            In the target's unit. If its times are durations, these may be too, and a number is
            days. A list gives a frame of rows × times.
        """
        data = new_data.either(exog, newdata)
        return new_data.predict(self._record, self._context, data, which, times)

    @hinting
    def get_prediction(
        self,
        exog: Any = None,
        which: str | None = None,
        *,
        newdata: Any = None,
        times: Any = None,
        conf_type: str | None = None,
    ) -> Any:
        """Predictions with standard errors; its `summary_frame()` has their intervals.

        Parameters
        ----------
        exog : DataFrame, Series or dict, optional
            The rows. The default is the fitted target rows. In a weighted fit, a new row's
            noise follows its weight, which is 1 unless it has the column of weights.
        which, newdata, times
            As in `predict`.
        conf_type : {"log-log", "log"}, optional
            For a survival or a risk: the scale on which its interval is made. The default is
            "log-log", which stays between 0 and 1. R's is "log".
        """
        data = new_data.either(exog, newdata)
        return new_data.prediction(self._record, self._context, data, which, times, conf_type)

    def tidy(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row for each coefficient, as from R's broom, with limits at level 1 − `alpha`.

        The columns are `term`, `estimate`, `std_error`, `statistic`, `p_value`, `conf_low` and
        `conf_high`; and `n_eff`, which `own` lacks.
        `exponentiate` gives the estimates and limits as odds, rate or hazard ratios. As in broom,
        `std_error` stays that of the coefficient.
        """
        return tables.tidy(self._record, alpha, exponentiate)

    def glance(self) -> pd.DataFrame:
        """One row for the whole fit, as from R's broom.

        With few rows for the columns, `cv_error` takes ten refits, which run when first needed.
        """
        return tables.glance(self._with_errors)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        show_all: bool = False,
        exponentiate: bool = False,
        digits: int | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Summary:
        """The report, as text, HTML, LaTeX or CSV.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 − `alpha`.
        show_all : bool
            Print every coefficient and source. Otherwise it prints the 20 clearest of over 40
            slopes, and of over 15 sources the 10 that are worth most. `tables` and CSV have all.
        exponentiate : bool
            Show odds, rate or hazard ratios.
        digits : int, optional
            The decimals of the estimates, their errors and their limits. The default is enough
            for three significant digits.
        labels : mapping, optional
            Names to show, by term or by coefficient, such as ``{"gender": "Sex"}``. A term's label
            is followed by each level, and is used in its products.
        """
        record = self._record if self._record.cv_takes_long else self._with_errors
        return summarise(record, alpha, show_all, exponentiate, digits, labels)

    @hinting
    def plot(
        self,
        kind: str = "coef",
        ax: Axes | None = None,
        *,
        terms: str | Iterable[str] | None = None,
        sort: bool = False,
        standardize: bool = True,
        exponentiate: bool = False,
        newdata: Any = None,
        times: Any = None,
        labels: Mapping[str, str] | None = None,
    ) -> Any:
        """Draw one view of the fit, and return the axes; or an array of them, for several curves.

        Parameters
        ----------
        kind : str
            By slope: "coef", "differences", "influence", "n_eff", "observed", "sensitivity" or
            "sources", which is a forest plot. "term" draws each variable's `curve`. Otherwise
            "selection", "tuning", "resid", "qq", "calibration" or, for survival times, "survival".
        ax : matplotlib Axes, optional
        terms : str or list of str, optional
            The slopes to show, by their own names or their terms'. The default is all, or as many
            of the largest as can be labelled. For "term" they are variables, by default those of
            the smooth terms.
        sort : bool
            Put the largest first.
        standardize : bool
            Show each slope per standard deviation of its column in the target, and not per unit.
            A binary column is always shown per unit. A product or a power has the standard
            deviation that its main effects leave. With no intercept it is the root mean square.
        exponentiate : bool
            For "coef", "influence", "sensitivity", "sources" and "term": ratios, on a log axis.
        newdata : DataFrame, optional
            For "survival": the rows whose curves are drawn. The default is the target's means.
            For "calibration": new rows with the response. The default is the fitted rows.
        times : float, optional
            For "calibration" of survival times: the time of the risks. The default is the median
            time of the events.
        labels : mapping, optional
            Names to show for the slopes, as in `summary`.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from hiwreg import datasets, hiw
        >>> fit = hiw("log(wage) ~ .", *datasets.load_wages())
        >>> ax = fit.plot("coef", Figure().subplots(), terms=["gender", "education"], sort=True)
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['education', 'gender[T.male]']
        """
        from hiwreg.report.plots import SlopeChoice, plot

        record = self._with_errors if kind == "tuning" else self._record
        choice = SlopeChoice(terms, sort, standardize, exponentiate, labels)
        refits = {"influence": self.leave_one_source_out, "sensitivity": self.sensitivity}
        return plot(record, kind, ax, choice, newdata, self._context, times, refits)

    def for_marginaleffects(self, data: Any) -> Any:
        """The fit as a model for the functions of the marginaleffects package.

        Its intervals are by the delta method, from `cov_params()`. For those of the target alone,
        call this on `own`.

        Parameters
        ----------
        data : DataFrame
            The rows to average over, usually the target. A fit does not keep them.

        Examples
        --------
        >>> from marginaleffects import avg_slopes
        >>> from hiwreg import datasets, hiw
        >>> target, sources = datasets.load_breast_cancer()
        >>> fit = hiw("relapse ~ ns(age, 2) + nodes", target, sources, family="binomial")
        >>> avg_slopes(fit.for_marginaleffects(target))["term"].to_list()
        ['age', 'nodes']
        """
        from hiwreg.report.marginal_effects import MarginalEffectsModel

        return MarginalEffectsModel(self, data)

    def save(self, path: str | os.PathLike[str], remove_data: bool | None = None) -> None:
        """Write the fit as versioned JSON, which `hiwreg.load` opens.

        By default the file holds no row, no row's label and nothing from `context=`, and keeps the
        summary and `predict`. One warning says what went with the rows, and names whatever must
        stay although it rests on fewer than five. A fit is refused if a coefficient would give one
        row's response away.

        A file that is saved over keeps its owner, group and permissions.

        Parameters
        ----------
        path : path
        remove_data : bool, optional
            False keeps everything. **That file, like a pickle, is as sensitive as the target
            itself.** True is the default's file, with a warning only if more than the rows went.
        """
        if not isinstance(remove_data, bool | np.bool_ | None):
            raise HIWError(f"remove_data must be True or False, not {remove_data!r}.")
        record = self._with_errors
        if remove_data is not None and not remove_data:
            return storage.write(storage.state_of(record, self._context), path)
        check_gives_no_response(record)
        storage.write(storage.state_of(saved := without_rows(record), {}), path)
        return warn_of_losses(record, saved, self._context, was_asked=bool(remove_data))

    def _without_rows(self) -> HIWResults:
        return HIWResults(without_rows(self._with_errors), self._context)

    def _own_estimates(self, family: Family, opening: str) -> Estimates:
        """What it lends when it is a source of another fit."""
        return lending.own_estimates(self._record, family, opening)

    def __getstate__(self) -> dict[str, Any]:
        functions = storage.picklable(self._record, self._context)
        return {"state": storage.state_of(self._with_errors, self._context), "context": functions}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        self._record, constants = storage.restore(pickled.get("state"), "The pickle")
        self._context = {**constants, **pickled["context"]}

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def load(path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None) -> HIWResults:
    """Open a fit that `HIWResults.save` wrote.

    The file holds no code. `predict` computes only the calls that the fit's formula shows.

    Parameters
    ----------
    path : path
    context : mapping, optional
        The fit's `context`, which `predict` needs. Its functions are never saved, and its
        constants only under ``remove_data=False``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from hiwreg import datasets, hiw
    >>> fit = hiw("log(wage) ~ education", *datasets.load_wages())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "fit.json"), remove_data=True)
    ...     load(path).params.equals(fit.params)
    True
    """
    record, constants = storage.restore(storage.read(path), repr(os.fspath(path)))
    return HIWResults(record, {**constants, **checked_context(context)})
