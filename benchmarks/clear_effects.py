"""How often the intervals of real cohorts cover their clear effects, beside all their slopes.

    python benchmarks/clear_effects.py FOLDER [FOLDER ...]

A folder has one CSV for each cohort of a study. A task takes one cohort, and one of its columns as
the response. A sample of its rows is the target, and the other cohorts are the sources. The truth
is statsmodels' fit to the whole cohort, and a slope is clear if it is over four of that fit's
standard errors from 0. The fit is made again with the clearest column taken out of every source.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from intervals import coverage_of
from joblib import Parallel, delayed

from hiwreg import HIWWarning, hiw

#: By kind of response: its family, and the rows of the target.
KINDS = {"Numbers": ("gaussian", 40), "Events": ("binomial", 80)}
CLEAR = 4
INTERVALS = ["Own", "Borrowed", "Borrowed, the clearest column absent"]
#: A smaller cohort cannot serve as the truth.
FEWEST_ROWS = 400
Cohorts = dict[str, pd.DataFrame]


def read_cohorts(folder: Path) -> Cohorts:
    """Each cohort's complete rows in its nearly complete columns, with indicators for factors."""
    rows = pd.concat({file.stem: pd.read_csv(file) for file in sorted(folder.glob("*.csv"))})
    for name in rows.select_dtypes(exclude="number"):
        column = rows.pop(name)
        indicators = pd.get_dummies(
            column, prefix=name, prefix_sep="=", drop_first=True, dtype=float
        )
        rows = rows.join(indicators.where(column.notna()))
    parts = (
        (name, part.loc[:, part.count() > 0.9 * len(part)]) for name, part in rows.groupby(level=0)
    )
    return {name: (kept := part.dropna()).loc[:, kept.nunique() > 1] for name, part in parts}


def kind_of(cohort: pd.DataFrame, name: str) -> str | None:
    """The kind of response that a column would be. One of a factor's several indicators is none."""
    column, variables = cohort[name], [each.partition("=")[0] for each in cohort]
    if variables.count(name.partition("=")[0]) > 1:
        return None
    if set(column) == {0, 1}:
        return "Events" if 0.15 < column.mean() < 0.85 else None
    return "Numbers" if column.nunique() > 15 else None


def coverage(cohorts: Cohorts, name: str, response: str, seed: int) -> list[dict[str, Any]]:
    """A row for each slope of one task. There is none if the whole cohort has no plain fit."""
    warnings.simplefilter("ignore", HIWWarning)
    cohort = cohorts[name]
    kind = str(kind_of(cohort, response))
    family, size = KINDS[kind]
    x = sm.add_constant(cohort.drop(columns=response))
    if np.linalg.matrix_rank(x) < x.shape[1]:
        return []
    truth = sm.GLM(cohort[response], x, getattr(sm.families, family.title())()).fit(cov_type="HC0")
    if kind == "Events" and not truth.fittedvalues.between(1e-6, 1 - 1e-6).all():
        return []
    sources = [each for key, each in cohorts.items() if key != name and response in each]
    sizes, target = truth.tvalues.iloc[1:].abs(), cohort.sample(size, random_state=seed)
    lacking = [each.drop(columns=sizes.idxmax(), errors="ignore") for each in sources]
    fit, other = (
        hiw(f"`{response}` ~ .", target, each, family=family) for each in (sources, lacking)
    )
    slopes = fit.params.index.intersection(other.params.index).intersection(sizes.index)
    table = pd.DataFrame({"kind": kind, "clear": sizes[slopes] > CLEAR})
    for label, estimate in zip(INTERVALS, (fit.own, fit, other), strict=True):
        table[label] = coverage_of(estimate.conf_int().loc[slopes], truth)
    return table.to_dict("records")


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--tasks", type=int, default=40, help="of each kind, from each folder")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    rng, tasks, studies = np.random.default_rng(0), [], []
    for folder in args.folders:
        cohorts = read_cohorts(folder)
        for kind in KINDS:
            pairs = [
                (name, response)
                for name, cohort in cohorts.items()
                for response in cohort
                if len(cohort) >= FEWEST_ROWS
                and kind_of(cohort, response) == kind
                and sum(response in each for each in cohorts.values()) > 1
            ]
            picks = rng.integers(len(pairs), size=args.tasks) if pairs else []
            tasks += [(cohorts, *pairs[i]) for i in picks]
            studies += [folder.name] * len(picks)
    runs = Parallel(args.jobs)(delayed(coverage)(*task, seed) for seed, task in enumerate(tasks))
    by_study = zip(studies, runs, strict=True)
    every = pd.DataFrame([row | {"study": study} for study, rows in by_study for row in rows])
    parts = pd.concat({"All": every, "Clear": every[every["clear"]]}, names=["Slopes"])
    groups = parts.rename(columns={"kind": "Response"}).groupby(["Response", "Slopes"])
    table = groups[INTERVALS].mean().assign(Count=groups.size())
    print(table.reset_index().to_markdown(index=False, floatfmt=".2f"))
    clear = every[every["clear"]].groupby(["kind", "study"])["Borrowed"]
    print("\nThe borrowed coverage of the clear slopes, by study\n")
    print(clear.agg(["mean", "size"]).reset_index().to_markdown(index=False, floatfmt=".2f"))


if __name__ == "__main__":
    main()
