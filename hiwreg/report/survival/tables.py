"""What a fit to survival times adds to a report. For any other fit it adds nothing."""

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError
from hiwreg.report.record import Record


def baseline(record: Record) -> pd.DataFrame:
    hazard = record.survival_record.baseline
    with np.errstate(over="ignore"):  # the target's means may be far from all a stratum's rows
        cumulative = hazard.values[:, 0] * np.exp(-hazard.origins)
    columns = {
        "time": hazard.times,
        "events": hazard.events,
        "cumulative_hazard": cumulative,
        "survival": np.exp(-cumulative),
    }
    table = pd.DataFrame(columns, copy=True)
    if record.design.strata:
        table.insert(0, "stratum", [*map(record.design.stratum_label, hazard.strata.tolist())])
    return table


def hazards_test(record: Record) -> pd.DataFrame:
    from scipy.special import chdtrc

    own = record.with_block(record.own or record)
    if (test := own.survival_record.hazards_test) is None:
        raise HIWError(
            "The test of proportional hazards needs slopes that the target can estimate by itself. "
            "Fit a model with at least one term, and with fewer columns than rows."
        )
    columns = {"chisq": test.statistics, "df": test.df, "p": chdtrc(test.df, test.statistics)}
    return pd.DataFrame(columns, test.terms, copy=True)


def summary_rows(record: Record, family_rows: dict[str, str]) -> dict[str, str]:
    """The family's lines of the summary's header, with the rule for ties and any strata."""
    if (survival := record.survival) is None:
        return family_rows
    rows = family_rows | {"Family": f"{family_rows['Family']}, {survival.ties.title()}'s ties"}
    if labels := " + ".join(factor.atom.label for factor in record.design.strata):
        rows["Strata"] = f"{labels}: {len(survival.follow_up):,} in the target"
    return rows
