"""`hiw_sites`, the call that fits every site."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from hiwreg.control import Control
from hiwreg.errors import HIWError, collected_warnings, quoted, warn
from hiwreg.formula.updating import updated_formula
from hiwreg.frames.gathering import as_frame
from hiwreg.frames.sites import ALL_SITES, gather_sites, stacked_sites
from hiwreg.keywords import hinting
from hiwreg.log import Log
from hiwreg.options import Options
from hiwreg.refitting import FitCall, PreparedStudy, repeatable
from hiwreg.report.record import Record
from hiwreg.results import HIWResults
from hiwreg.sites.reading import Sites
from hiwreg.sites.results import HIWSites
from hiwreg.sites.tasks import BySite
from hiwreg.study.reading import checked_context
from hiwreg.threads import filters_held, one_thread


@hinting
def hiw_sites(
    formula: str,
    data: Any,
    by: Any = None,
    *,
    sources: Any = None,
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
) -> HIWSites:
    """Fit every site: each is the target in turn, and the others are its sources.

    All the sites together fix the levels, centres and knots, so a coefficient's name means the same
    in each fit. A site borrows the slope of a column or a level that it lacks. One with too few
    rows or outcomes for a fit of its own borrows its intercept too. One that cannot be fitted is
    named in a warning, and stops no other.

    Parameters
    ----------
    formula : str
        As in `hiw`. A `.` stands for the columns that any site has.
    data : DataFrame, or dict of DataFrames
        One long frame, or a frame for each site by name.
    by : str, optional
        The long frame's column of sites. `predict` looks for it in new rows; with a dict it is
        "site" by default.
    sources : optional
        Further sources of every site, in any form that `hiw` takes. They get no fit.
    family, method, preset, penalty, weights, groups, cov_type, missing, control, context
        As in `hiw`.
    random_state, n_jobs, progress
        As in `hiw`, but `random_state` also draws the rows of `validate`. The sites are fitted in
        processes, unless joblib is set to another back end.

    Returns
    -------
    HIWSites

    Examples
    --------
    >>> from hiwreg import datasets
    >>> workers, waves = datasets.load_wages()
    >>> fits = hiw_sites("log(wage) ~ education + union", {"cps1985": workers, **waves})
    >>> fits.params.shape, fits["cps1976"].n_eff.loc["union[T.yes]", "target"].item()
    ((4, 3), 0.0)
    """
    return _fitted(dict(locals()), None)


def _fitted(arguments: dict[str, Any], only: str | None) -> HIWSites:
    """The fits of all the sites and of a new one; or of `only` this site."""
    options = Options.checked(arguments)
    arguments = repeatable(arguments, options)
    with filters_held(), one_thread():
        sites = Sites(arguments, options)
        studies = BySite.of(sites.study, [*sites.frames, None] if only is None else [only])
    done = studies.then(_record, options, "sites")
    done.require_any("No site could be fitted.")
    done.warn("There is no fit for")
    fits = {}
    for name, record in done.results.items():
        study = studies.results[name]
        errors = None if record.tuning else cache(partial(_errors, study))
        call = FitCall(
            partial(_updated, arguments, study, name), study.problem, study.options, record
        )
        fits[name] = HIWResults(record, sites.context, errors, None if name is None else call)
    new = fits.pop(None, done.errors.pop(None, ""))
    if small := {name: fit._record for name, fit in fits.items() if not fit._record.stands_alone}:
        what = "slopes" + " and intercepts" * any(r.borrows_intercept for r in small.values())
        warn(f"With too few rows or outcomes, {quoted(small)} took their {what} from the others.")
    by = "site" if arguments["by"] is None else str(arguments["by"])
    return HIWSites(fits, new, done.errors, by, sites.notes, {}, sites)


def _record(study: PreparedStudy) -> Record:
    return study.fitted()[0]


def _errors(study: PreparedStudy) -> dict[str, Any]:
    """The errors that take refits. A worker cannot return the function that makes them."""
    with collected_warnings():
        errors = study.fitted()[1]
    assert errors is not None
    return errors()


def _updated(
    given: dict[str, Any], study: PreparedStudy, name: str, formula: Any, changes: Mapping[str, Any]
) -> HIWResults:
    """One site's fit under a changed call. The design is again that of all the sites."""
    if unknown := quoted(changes.keys() - given.keys()):
        raise HIWError(f"This is a fit of hiw_sites, which has no argument {unknown}. Call hiw.")
    arguments = {**given, **changes}
    if formula is not None:
        frames = gather_sites(arguments["data"], arguments["by"], None, Log())[0]
        frame, context = as_frame(stacked_sites(frames), ALL_SITES), arguments["context"]
        terms = study.study.target.fixed.terms
        arguments["formula"] = updated_formula(terms, formula, frame, checked_context(context))
    return _fitted(arguments, name)[name]
