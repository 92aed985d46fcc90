"""Each claim that the paper makes of its simulations, as differences that it says are above 0."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd


def differences(runs: pd.DataFrame, preset: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each has a row for each replication, and a column for each comparison that it covers."""
    wide = runs.pivot(index="seed", columns=["preset", "method", "h", "K0"]).sort_index(axis=1)
    small, large = sorted(runs["h"].unique())

    def cells(method: str, measure: str = "l2", of: str = preset) -> pd.DataFrame:
        """With no near source h plays no part, so that cell counts once."""
        return wide[measure, of, method].drop(columns=(large, 0)).astype(float)

    alone = cells("target", of="paper")
    yield "HIW beats OLS or the lasso", alone - cells("hiw")
    yield "AHIW beats OLS or the lasso", alone - cells("ahiw")
    yield "AHIW beats HIW", cells("hiw") - cells("ahiw")
    errors = wide["l2", preset, "hiw"].astype(float)
    steps = [-errors[h].diff(axis=1).iloc[:, 1:] for h in (small, large)]
    yield "HIW's error falls as K0 rises", pd.concat(steps, axis=1, ignore_index=True)
    yield "HIW's error falls as h falls", (errors[large] - errors[small]).drop(columns=0)
    first, last = cells("hiw", "rae_first"), cells("hiw", "rae_last")
    yield "HIW estimates the first slope better than the last", last - first
    gains = last - cells("ahiw", "rae_last"), first - cells("ahiw", "rae_first")
    yield "AHIW gains more on the last slope than on the first", gains[0] - gains[1]
    yield "Pooling does worse than HIW", cells("pooled") - cells("hiw")


def claims(runs: pd.DataFrame) -> pd.DataFrame:
    """The mean difference with its standard error; and how many of the comparisons are over two
    of their own standard errors above 0, and below it."""
    table: dict[str, dict[str, str]] = {}
    for setting, part in runs.groupby("setting", sort=False):
        part = part[["seed", "preset", "method", "h", "K0", "l2", "rae_first", "rae_last"]]
        for preset in part["preset"].unique():
            column = table[f"{preset}, p = {5 if setting == 'low' else 300}"] = {}
            for claim, found in differences(part, preset):
                overall, margins = found.mean(axis=1), 2 * found.sem()
                above, below = (found.mean() > margins).sum(), (found.mean() < -margins).sum()
                column[claim] = (
                    f"{overall.mean():.3f} ({overall.sem():.3f}); "
                    f"{above} for, {below} against, of {found.shape[1]}"
                )
    return pd.DataFrame(table).rename_axis("Claim")
