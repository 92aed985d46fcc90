"""The two calls that fit: `hiw` and `compare`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hiwreg.control import Control
from hiwreg.errors import HIWError
from hiwreg.estimator.crossval.holdout import check_splits, held_out_scores
from hiwreg.estimator.prepare.assembly import problem_of
from hiwreg.formula.algebra import Terms
from hiwreg.formula.design import Design
from hiwreg.formula.updating import updated_formula
from hiwreg.frames.gathering import gather
from hiwreg.keywords import hinting
from hiwreg.likelihood.kaplan_meier import median_event_time
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.log import Log
from hiwreg.options import Options
from hiwreg.refitting import FitCall, PreparedStudy, repeatable
from hiwreg.report.comparison import Comparison
from hiwreg.results import HIWResults
from hiwreg.scoring.people import People
from hiwreg.scoring.splits import check_horizon
from hiwreg.study.reading import checked_context, read_study
from hiwreg.study.times import checked_times


@hinting
def hiw(
    formula: str,
    target: Any = None,
    sources: Any = None,
    *,
    data: Any = None,
    by: Any = None,
    family: Any = None,
    method: str = "hiw",
    preset: str = "default",
    penalty: str = "auto",
    weights: str | None = None,
    groups: str | None = None,
    cov_type: str | None = None,
    missing: str | None = None,
    control: Control | None = None,
    context: Mapping[str, Any] | None = None,
    random_state: int | np.random.Generator = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> HIWResults:
    """Fit a regression to the target, borrowing rows from sources that have fewer columns.

    Parameters
    ----------
    formula : str
        As in R, such as ``"log(wage) ~ . - age"``.
    target : DataFrame, or a value of `by`
        The data that the model is for. It has every column in the formula.
    sources : DataFrame, model or Published, or a list, dict or groupby of them
        Related data, each with the response and some of the target's columns. A source may also
        be a fitted statsmodels model, another hiwreg fit, or a table of coefficients as
        `Published`.
    data : DataFrame, optional
        With `by`, one long frame in place of separate ones. Alone it is the target, as in R.
    by : str, optional
        Its column that tells the target and the sources apart.
    family : {"gaussian", "binomial", "poisson", "cox"} or statsmodels family, optional
        Linear, logistic or log-linear. An event is 0 or 1, logical, the second of two levels,
        ``cbind(events, others)``, or a share with its trials in `weights`. Counts may have an
        ``offset(log(exposure))``, and be overdispersed. The default is "cox" if the left side is
        ``Surv(time, event)`` or ``Surv(start, stop, event)``, and else "gaussian".
    method : {"hiw", "ahiw", "target", "pooled"}
        Heterogeneous importance weighting (HIW), or its adaptive form (AHIW). That also rescales
        each source, which helps if a response is in other units.
        The last two are comparators: no source row, and every row at full weight.
    preset : {"default", "paper"}
        One model that learns how the sources differ, or the paper's own algorithms.
    penalty : {"auto", "lasso", "ridge", "none"}
        By default a learnt ridge, or an elastic net if the fit is sparse and the target has
        too few rows for least squares.
    weights : str, optional
        A column of weights, as in R's ``lm``. Rows of weight 0 are dropped, and a source
        without the column has weights of 1.
    groups : str, optional
        A column that says which rows belong together, such as a clinic's or a person's.
    cov_type : {"nonrobust", "HC1", "HC3", "cluster", "CR3"}, optional
        As in statsmodels, but "CR3" is the jackknife over `groups`, and the default with those.
        Without them the default is "nonrobust", unless the data rule that out: sampling weights
        get "HC1", and overdispersed events their dispersion.
    missing : {"impute", "drop", "raise"}, optional
        What to do with target rows that lack a covariate. "impute" fills each gap from the rest
        of its row, which then counts for less, and `predict` fills gaps too. That is the default,
        with a warning when new rows are filled; but the paper's preset drops such rows.
    control : Control, optional
        Your own tuning values or grids.
    context : mapping, optional
        Extra functions for the formula. The caller's scope is never searched.
    random_state : int or numpy Generator
        For the paper's preset: the same seed gives the same numbers, whatever `n_jobs` is.
        The default preset draws nothing at random.
    n_jobs : int, optional
        As in joblib. The folds run on threads, unless joblib is set to another back end.
    progress : bool, optional
        None shows a bar only when the work is long and someone is watching.

    Returns
    -------
    HIWResults

    Examples
    --------
    >>> from hiwreg import datasets
    >>> target, sources = datasets.load_wages()
    >>> fit = hiw("log(wage) ~ .", target=target, sources=sources)
    >>> fit.observed["union[T.yes]"].to_dict()
    {'cps1976': False, 'cps1978': True, 'cps2008': False}
    """
    arguments = dict(locals())
    options = Options.checked(arguments)
    arguments = repeatable(arguments, options)
    prepared = PreparedStudy.of(study := read_study(arguments, options), options)
    record, errors = prepared.fitted()
    updated = partial(_updated, arguments, study.target.fixed.terms)
    call = FitCall(updated, prepared.problem, prepared.options, record)
    return HIWResults(record, study.context, errors, call)


def _updated(
    given: Mapping[str, Any], terms: Terms, formula: Any, changes: Mapping[str, Any]
) -> HIWResults:
    """The fit of a changed call, whose formula had these terms."""
    arguments = {**given, **changes}
    if arguments["by"] is None and ("target" in changes) != ("data" in changes):
        arguments["data" if "target" in changes else "target"] = None  # two names for one frame
    if formula is not None:
        frame, _ = gather({**arguments, "sources": None}, Log())
        context = checked_context(arguments["context"])
        arguments["formula"] = updated_formula(terms, formula, frame, context)
    return hiw(**arguments)


@hinting
def compare(
    formula: str,
    target: Any = None,
    sources: Any = None,
    *,
    data: Any = None,
    by: Any = None,
    family: Any = None,
    splits: int = 20,
    test_size: float = 0.2,
    times: Any = None,
    preset: str = "default",
    penalty: str = "auto",
    weights: str | None = None,
    groups: str | None = None,
    missing: str | None = None,
    control: Control | None = None,
    context: Mapping[str, Any] | None = None,
    random_state: int | np.random.Generator = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Did transfer help here? Held-out target error of target-only, pooled, HIW and AHIW.

    Each split holds out some target rows, in whole `groups`, and all tuning is redone on the rest.
    Events and counts are scored by their deviance, on stratified splits; events also by the AUC
    and the Brier score. Survival times have the deviance that the held-out rows add to the partial
    likelihood, Harrell's C, and the Brier score at `times`. All have the calibration slope.

    Parameters
    ----------
    formula, target, sources, data, by, family
        As in `hiw`.
    splits : int
        The number of random splits.
    test_size : float
        The share of the target's rows that each holds out.
    times : float or list of float, optional
        For survival times: the time by which risks are scored. The default is the median time of
        the target's events.
    preset, penalty, weights, groups, missing, control, context, random_state, n_jobs, progress
        As in `hiw`, but `random_state` also draws the splits. The fits run in processes, unless
        joblib is set to another back end.

    Returns
    -------
    Comparison
        With `table`, `errors`, `summary()` and `plot()`.

    Examples
    --------
    >>> from hiwreg import datasets
    >>> target, sources, _ = datasets.simulate("low", K0=10)
    >>> list(compare("y ~ .", target, sources, splits=2).table.index)
    ['target', 'pooled', 'hiw', 'ahiw']
    """
    arguments = dict(locals())
    options = Options.checked(arguments)
    check_splits(splits, test_size)
    study = read_study(arguments, options)
    problem, options = problem_of(study, options)
    if not problem.sources:
        raise HIWError("There are no usable sources, so there is nothing to compare. Give some.")
    outcomes = study.target.outcomes(study.context)
    horizons = _horizons(study.target.design, outcomes, times)
    with study.target.design.within_memory():
        scores, held = held_out_scores(problem, options, outcomes, splits, test_size, horizons)
    (error, *others), rows = scores.items(), len(problem.target.y)
    return Comparison(*error, dict(others), rows, held, formula, preset, study.notes, horizons)


def _horizons(design: Design, outcomes: Outcomes, given: Any) -> list[float]:
    """The times by which `compare` scores risks. Only survival times have any."""
    if given is None:
        return [] if outcomes.times is None else [median_event_time(outcomes.times)]
    horizons = list(dict.fromkeys(checked_times(given, design).tolist()))
    for time in horizons:
        check_horizon(People.of(outcomes, "The target").times, time, "The target")
    return horizons
