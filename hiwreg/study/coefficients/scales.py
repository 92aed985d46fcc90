"""Finds the scale of a table's columns, and refuses those that contradict it or each other."""

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, quoted
from hiwreg.frames.names import folded
from hiwreg.log import Event, Log, sentence
from hiwreg.published import consistency
from hiwreg.published.consistency import Interpretation, Quantiles, total_misfit
from hiwreg.published.spellings import TIME_MODEL, TIME_MODEL_PERHAPS
from hiwreg.published.tables import CoefficientRows
from hiwreg.study.coefficients.row_names import SortedRows
from hiwreg.study.target import Target

_ROLES = ["estimate", "error", "lower", "upper", "statistic", "p-value"]
_ENDS = ["estimate", "lower", "upper"]
#: How far two columns may be apart beyond rounding, on the log scale. Limits may be from a profile
#: likelihood, and p-values from another test. Each is checked only if none before it could be.
_TOLERANCES = {
    "error and statistic": 0.02,
    "error and limits": 0.35,
    "limits and statistic": 0.12,
    "error and p-value": 0.35,
    "limits and p-value": 0.35,
}


class RowCheck:
    """Raises an error that names the faulty rows of one source."""

    def __init__(self, opening: str) -> None:
        self.opening = opening

    def __call__(self, faulty: pd.Series, fault: str, cure: str) -> None:
        if faulty.any():
            raise HIWError(f"{self.opening} has {fault} for {quoted(faulty.index[faulty])}. {cure}")


def check_kind(rows: CoefficientRows, exponentiated: bool, target: Target, opening: str) -> None:
    """The exponentials of a logged response's slopes are ratios of geometric means."""
    family = target.design.family
    logged = target.design.response.atom.function in ("log", "np.log", "log1p", "np.log1p")
    if exponentiated and family.has_units and not logged:
        raise HIWError(
            f"{opening} holds odds, rate or hazard ratios, but the family is 'gaussian'. Pass "
            "the family of its model, or drop the source."
        )
    if rows.ratio not in ("", "ratio", *family.ratio_kinds):
        raise HIWError(
            f"{opening} is headed as {rows.ratio}s, which are not the effects of "
            f"family={family.name!r}. Pass the family of its model, or drop the source."
        )


def check_hazards(rows: SortedRows, where: str, log: Log) -> None:
    """Refuse, or warn of, a table of log hazard ratios that has an intercept or a scale."""
    keys = {name: folded(name) for name in rows.others}
    if certain := [name for name, key in keys.items() if TIME_MODEL.fullmatch(key)]:
        raise HIWError(
            f"{sentence(where)} has {quoted(certain)}, so it is a model of log times, whose signs "
            "are the reverse of log hazard ratios'. If it is Weibull's, divide each slope and its "
            "error by the scale, reverse the slope's sign, and give those alone. Otherwise drop it."
        )
    if rows.has_intercept or any(map(TIME_MODEL_PERHAPS.fullmatch, keys.values())):
        assumption = (
            "that a table with an intercept or a scale has log hazard ratios, and not the effects "
            "on log time, whose signs are reversed (if it has, drop those rows)"
        )
        log.add(Event.ASSUMED, where, [assumption])


def figures_of(
    rows: CoefficientRows, exponentiated: bool, check: RowCheck
) -> tuple[pd.DataFrame, bool]:
    """The columns, and whether the estimates and limits among them are ratios.

    Beside both coefficients and ratios, the limits belong to the ones that they are centred on.
    """
    given = pd.DataFrame(rows.columns, pd.Index(rows.names, object), dtype=float)
    table = given.reindex(columns=_ROLES)
    if "ratio" not in given:
        return table, exponentiated
    ratios = table.assign(estimate=given["ratio"])
    low, high = consistency.ranges(table)["estimate"]
    least, most = consistency.ranges(ratios)["estimate"]
    with np.errstate(over="ignore"):
        differs = (np.exp(low) > most * 1.001) | (np.exp(high) * 1.001 < least)
    fault = "a ratio that is not the exponential of its coefficient"
    check(pd.Series(differs, table.index), fault, "Correct it, or drop one of the two columns.")

    def outside(figures: pd.DataFrame) -> int:
        estimates = figures["estimate"]
        return int(((figures["lower"] > estimates) | (figures["upper"] < estimates)).sum())

    return (ratios, True) if outside(ratios) < outside(table) else (table, False)


def interpretation(
    table: pd.DataFrame, rows: CoefficientRows, exponentiated: bool, law: Quantiles, check: RowCheck
) -> Interpretation:
    """The best on the scale that was claimed. The other scale may not fit far better."""
    check(
        (table["lower"] > table["estimate"]) | (table["upper"] < table["estimate"]),
        "limits that do not hold the estimate",
        "Give (lower, upper) on the scale of the estimates: both as ratios, or neither.",
    )
    if exponentiated:
        cure = "Drop exponentiated=True if these are no ratios, or else give more digits."
        check(table["estimate"] <= 0, "a ratio of 0 or less", cure)
        check(table["lower"] < 0, "a ratio's limit under 0", "Give limits from the log scale.")
    ranges = consistency.ranges(table)
    signed = (table["statistic"] < 0).any()
    squares = [False] if signed else [False, True] if rows.squared is None else [rows.squared]

    def best(ratios: bool) -> tuple[Interpretation, float]:
        """The first is kept unless another fits twice as well."""
        deltas = [False, True] if ratios and not (rows.log_errors and exponentiated) else [False]
        tried = [Interpretation(ratios=ratios, delta=d, squared=s) for d in deltas for s in squares]
        misfits = [total_misfit(ranges, each, law) for each in tried]
        k = int(np.argmin(misfits))
        k = k if 2 * misfits[k] < misfits[0] else 0
        return tried[k], misfits[k]

    taken, misfit = best(exponentiated)
    could_be_either = "ratio" not in rows.columns and not (table[_ENDS] < 0).any(axis=None)
    could_be_either &= not (table["estimate"] == 0).any()
    if could_be_either and misfit > 4 * best(not exponentiated)[1] + 0.002:
        kind, cure = "ratios", "Pass exponentiated=True."
        if exponentiated:
            kind, cure = "not ratios", "Drop exponentiated=True."
        raise HIWError(
            f"{check.opening}: its limits or statistics show that its estimates, such as that of "
            f"{table.index[0]!r}, are {kind}. {cure}"
        )
    if signed:
        positive = ranges["estimate"][0] > float(exponentiated)
        wrong = positive & (table["statistic"] < 0)
        wrong |= (ranges["estimate"][1] < float(exponentiated)) & (table["statistic"] > 0)
        check(wrong, "a statistic whose sign is not the estimate's", "Restore the minus sign.")
    return taken


def contradictions(
    table: pd.DataFrame, taken: Interpretation, law: Quantiles, symmetric: bool, check: RowCheck
) -> list[str]:
    """The contradictions in single rows. If most rows have one, a column was misread: an error."""
    misfits = consistency.misfits(consistency.ranges(table), taken, law).set_axis(table.index)
    doubts = []
    pair = next((name for name in _TOLERANCES if misfits[name].notna().any()), None)
    if pair is not None:
        distances = misfits[pair].dropna()
        if distances.median() > 0.35 and pair.startswith("error") and "p-value" not in pair:
            cure = "Give the coefficients that the errors belong to, and not standardised ones."
            if taken.ratios:
                cure = "Those of ratios must be on the log scale. If unsure, give the limits alone."
            fault = f"a standard error that does not fit its {pair.rpartition(' ')[2]}"
            if taken.ratios or "statistic" in pair:
                check(distances > 0.35, fault, cure)
        doubts += [
            f"the {pair} of {name!r}" for name in distances.index[distances > _TOLERANCES[pair]]
        ]
    # A linear model's limits are even, and a profile likelihood's are not far from it.
    lopsided = misfits["symmetry"] > (0.05 if symmetric else 0.3)
    if not symmetric:
        lopsided &= table["error"].isna() & (half_widths(on_link_scale(table, taken)) < 1)
    return doubts + [f"the estimate and limits of {name!r}" for name in table.index[lopsided]]


def on_link_scale(table: pd.DataFrame, taken: Interpretation) -> pd.DataFrame:
    if not taken.ratios:
        return table
    with np.errstate(divide="ignore"):
        logs = {end: np.log(table[end]) for end in _ENDS}
    return table.assign(**logs, error=table["error"] / (table["estimate"] if taken.delta else 1))


def half_widths(table: pd.DataFrame) -> pd.Series:
    """A limit that is open, as is a ratio printed as 0, is taken to be as far as the other."""
    sides = pd.DataFrame({side: table[side] - table["estimate"] for side in ("lower", "upper")})
    return sides.abs().replace(np.inf, np.nan).mean(axis=1)
