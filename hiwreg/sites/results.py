"""`HIWSites`: the fits of every site, and the tables that set them side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, quoted, require_choice, suggestion, warn
from hiwreg.estimator.inference.wald import check_alpha
from hiwreg.frames.names import folded
from hiwreg.frames.values import label_of
from hiwreg.keywords import hinting
from hiwreg.report import tables
from hiwreg.report.document import Summary
from hiwreg.report.record import Record
from hiwreg.results import HIWResults
from hiwreg.sites import validation
from hiwreg.sites.reading import Sites
from hiwreg.sites.summary import summarise
from hiwreg.sites.tasks import BySite
from hiwreg.study.times import checked_times


@dataclass(repr=False, eq=False)
class HIWSites(Mapping[str, HIWResults]):
    """Each site's `HIWResults`, by its name as text. `hiw_sites` makes this read-only mapping.

    Examples
    --------
    >>> from hiwreg import datasets, hiw_sites
    >>> fits = hiw_sites("log(wage) ~ education + gender", datasets.load_wages().sources)
    >>> list(fits), fits["cps1978"].nobs
    (['cps1976', 'cps1978', 'cps2008'], 550)
    """

    # Pickles name the class by its public path, which does not move.
    __module__ = "hiwreg"

    _fits: dict[str, HIWResults]
    #: The fit of a site with no rows; or why there is none.
    _new: HIWResults | str
    _failed: dict[str, str]
    _by: str
    _notes: list[str]
    #: Each site's scores, by the `rows` and the `times` of the validation.
    _scores: dict[tuple[Any, ...], validation.Scores]
    _sites: Sites | None = None

    def __getitem__(self, site: Any) -> HIWResults:
        if (name := label_of(site) if site not in self._fits else site) in self._fits:
            return self._fits[name]
        if name in self._failed:
            raise KeyError(f"Site {name!r} could not be fitted. {self._failed[name]}")
        raise KeyError(f"There is no site {name!r}.{suggestion(name, self._fits)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def _records(self) -> dict[str, Record]:
        return {name: fit._record for name, fit in self._fits.items()}

    @property
    def failed(self) -> dict[str, str]:
        """By site that has no fit, the reason."""
        return dict(self._failed)

    @property
    def new_site(self) -> HIWResults:
        """The fit for one more site, of which there are no rows. Every site is its source."""
        if isinstance(self._new, str):
            raise HIWError(f"There is no fit for a new site. {self._new}")
        return self._new

    @property
    def params(self) -> pd.DataFrame:
        """Sites × coefficients."""
        sites = pd.Index(list(self), name="site")
        return pd.DataFrame([fit.params for fit in self.values()], sites)

    @property
    def heterogeneity(self) -> pd.DataFrame:
        """By slope: how it varies between all the sites, as in `HIWResults.heterogeneity`."""
        if isinstance(self._new, str):
            return next(iter(self.values())).heterogeneity * np.nan
        return self._new.heterogeneity

    def tidy(
        self, which: str = "borrowed", alpha: float = 0.05, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """The fits' `tidy` tables, stacked, with a column `site`.

        `which` may be "own", for each site's fit to its own rows. What it cannot estimate is NaN.
        """
        require_choice("which", which, ("borrowed", "own"))
        table = tables.own_tidy if which == "own" else tables.tidy
        return _stacked(
            {k: table(record, alpha, exponentiate) for k, record in self._records.items()}
        )

    def glance(self) -> pd.DataFrame:
        """The fits' `glance` rows, with a column `site`."""
        table = _stacked({name: fit.glance() for name, fit in self.items()})
        return table.fillna({"n_filled": 0})

    @hinting
    def predict(self, new: Any, which: str | None = None, *, times: Any = None) -> Any:
        """Predict each new row by its own site's fit, as `HIWResults.predict` does.

        The rows need the column of sites. A row of an unknown site is predicted by `new_site`, and
        one of a site that could not be fitted is NaN. Either comes with a warning.
        """
        frame = next(iter(self._records.values())).design.new_frame(new)
        if self._by not in frame.positions:
            raise HIWError(
                f"The new data has no column {self._by!r} to say each row's site. Add it; or call "
                "fits[site].predict, or fits.new_site.predict."
            )
        codes, values = pd.factorize(frame.column(self._by), use_na_sentinel=False)
        labels = np.array([v if v in self._fits else label_of(v) for v in values], object)
        names, sites = dict.fromkeys(labels), labels[codes]
        if unknown := [n for n in names if n not in self._fits and n not in self._failed]:
            what = "slopes" + " and intercept" * self.new_site._record.borrows_intercept
            hint = suggestion(unknown[0], self._fits)
            warn(f"Took {quoted(unknown)} for new sites, with the others' {what}.{hint}")
        if failed := quoted(name for name in names if name in self._failed):
            warn(f"There is no fit for {failed}, so those predictions are NaN.")
        data = frame.data.reset_index(drop=True)

        def of_site(name: str) -> Any:
            fit = self._fits.get(name) or self.new_site
            return fit.predict(_with_absent(fit._record, data[sites == name]), which, times=times)

        done = BySite.of(of_site, (name for name in names if name not in self._failed))
        for name, error in done.errors.items():
            raise HIWError(f"At site {name!r}: {error}")
        done.warn("")
        parts = list(done.results.values()) or [pd.Series(dtype=float)]
        return pd.concat(parts).reindex(data.index).set_axis(frame.data.index)

    @hinting
    def validate(self, rows: int = 0, times: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Internal-external cross-validation: each site is scored by a fit that has not seen it.

        The columns are `site`, `measure`, `estimate`, `conf_low` and `conf_high`, and the measures
        are those of `HIWResults.evaluate`. The site "pooled" has their random-effects mean, and
        "new site" the range in which one more site's would lie. A site that cannot be scored is
        named in a warning.

        Parameters
        ----------
        rows : int
            Each site's fit has this many of its own rows, drawn at random in whole `groups`. The
            rest are scored.
        times : float or list of float, optional
            For survival times: also score the risks by these times, which a column `time` names.
            Without rows a site has no baseline hazard, so of those it gets only the AUC.
        alpha : float
            The intervals have level 1 − `alpha`.

        Examples
        --------
        >>> from hiwreg import datasets, hiw_sites
        >>> fits = hiw_sites("log(wage) ~ education + gender", datasets.load_wages().sources)
        >>> fits.validate(rows=20).query("measure == 'mse'")["site"].tolist()
        ['cps1976', 'cps1978', 'cps2008', 'pooled', 'new site']
        """
        check_alpha(alpha)
        validation.check(rows, self)
        design = next(iter(self._records.values())).design
        horizons = [] if times is None else checked_times(times, design).tolist()
        if (key := (rows, *dict.fromkeys(horizons))) not in self._scores:
            if self._sites is None:
                raise HIWError(
                    "validate needs the sites' frames, which a pickled or copied result does not "
                    "have. Call hiw_sites again."
                )
            self._scores[key] = validation.scores(self._sites, list(self), rows, key[1:])
        return validation.table(self._scores[key], alpha)

    def summary(self, *, exponentiate: bool = False, show_all: bool = False) -> Summary:
        """One screen: each slope's mean and spread, and each site's rows, absent columns and worth.

        `exponentiate` shows ratios. Of over 25 slopes or sites it lists 15, unless `show_all`.
        """
        notes = [f"No fit for {name!r}: {error}" for name, error in self._failed.items()]
        notes += self._notes
        return summarise(self._records, self.heterogeneity, notes, exponentiate, show_all)

    @hinting
    def plot(
        self,
        kind: str = "coef",
        ax: Any = None,
        *,
        terms: str | Iterable[str] | None = None,
        exponentiate: bool = False,
        labels: Mapping[str, str] | None = None,
        measure: str | Iterable[str] | None = None,
        rows: int = 0,
        times: Any = None,
    ) -> Any:
        """Draw forest plots of the sites. It returns the axes: one, or an array of several.

        Parameters
        ----------
        kind : {"coef", "validation"}
            The sites' own and borrowed intervals of each slope, or their scores by each measure.
        ax : matplotlib Axes, or one for each panel, optional
        terms, exponentiate, labels
            For "coef", as in `HIWResults.plot`. A smooth term, or a variable that is no slope
            itself, gets the sites' curves. The default is those of the smooth terms and then the
            largest slopes, up to three.
        measure : str or list of str, optional
            For "validation". The default is one of discrimination, or for numbers the error.
        rows, times
            For "validation", as in `validate`.
        """
        from hiwreg.sites import plots

        require_choice("kind", kind, ("coef", "validation"))
        if kind == "coef":
            if measure is not None or rows or times is not None:
                raise HIWError("measure, rows and times are for plot('validation'), not 'coef'.")
            context = next(iter(self.values()))._context
            return plots.slopes(
                self._records, self.heterogeneity, context, ax, terms, exponentiate, labels
            )
        if terms is not None or exponentiate or labels is not None:
            raise HIWError("terms, exponentiate and labels are for 'coef', not for 'validation'.")
        return plots.validation(self.validate(rows, times), ax, measure, rows)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sites": None, "_scores": {}}

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _stacked(by_site: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(by_site, names=["site"]).reset_index(0).reset_index(drop=True)


def _with_absent(record: Record, rows: pd.DataFrame) -> pd.DataFrame:
    """New rows, with an empty column for each that neither they nor their site has."""
    present = {folded(str(name)) for name in rows}
    absent = (name for name in record.absent_variables if folded(name) not in present)
    return rows.assign(**dict.fromkeys(absent, np.nan))
