"""Fuzzes the table reader: python tests/fuzz/tables.py MINUTES SEED."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from running import run

sys.path.insert(0, str(Path(__file__).parents[1]))
from printed_tables import COHORT, RESPONSES, TERMS, printed

from hiwreg import Published, hiw
from hiwreg.published.spellings import ROLES

HEADERS = [*ROLES, "", "95% CI", "OR (95% CI)", "2.5 %", "97.5 %", "0 %", "Unnamed: 3", 0, None]
CELLS = [
    *["", " ", "Ref", "1 (ref)", "(omitted)", "—", ".", "NA", "inf", "-inf", "<0.001", ">999.9"],
    *["0", "1", "-1", "1e308", "1e-320", "0 (0, 0)", "1.2 (0, inf)", "1,234", "1.2 (2.0–1.0)"],
    *["1.2 (1.1", "3-2-1", "5 ± 2", "stage", "age", "age#age", "2.stage#c.age", "stage*age 2"],
    *["Intercept", "/cut1", "1|2", "Group Var", "N", "stage(1)", "stage 1 vs 2", "`", "I(age", "é"],
    *[None, np.nan, np.inf, 0.0, 1.0, -1e-300, 1e200, True, b"\xff", (1, 2), pd.Timestamp(0)],
]


def damaged(table, rng):
    row, column = rng.randrange(len(table)), rng.randrange(table.shape[1])
    others = [j for j in range(table.shape[1]) if j != column]
    kind = rng.randrange(9)
    if kind < 3:
        table = table.astype(object)
        for i in [row] if kind else range(len(table)):
            table.iat[i, column] = rng.choice(CELLS)
        return table.infer_objects() if rng.random() < 0.5 else table
    if kind == 3:
        headers = list(table.columns)
        headers[column] = rng.choice(HEADERS)
        return table.set_axis(headers, axis=1)
    if kind == 4:
        added = table.iloc[:, [column]].set_axis([rng.choice(HEADERS)], axis=1)
        return pd.concat([table, added], axis=1)
    if kind == 5:
        return table.iloc[rng.choices(range(len(table)), k=rng.randrange(8))]
    if kind == 6:
        return table.iloc[:, rng.sample(others, len(others))]
    if kind == 7:
        return table.iloc[:, others].set_axis(pd.Index(list(table.iloc[:, column]), object))
    return table.map(str) if rng.random() < 0.8 else table.T


def draw(rng):
    case = printed(rng)
    table = case.table()
    for _ in range(rng.randrange(1, 4)):
        table = damaged(table, rng) if table.size else table
    options = {"nobs": case.nobs, "exponentiated": case.exponentiated ^ (rng.random() < 0.1)}
    return f"{case.family} {options} {table.to_csv()!r}", (table, options, case.family)


def attempt(case):
    table, options, family = case
    source = Published(table, **options)
    fit = hiw(f"{RESPONSES[family]} ~ {TERMS}", COHORT, [source], family=family)
    assert np.isfinite(fit.params).all() and repr(source) and repr(fit)


if __name__ == "__main__":
    run(draw, attempt)
