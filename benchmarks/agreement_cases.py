"""The fits that `agreement.py` compares: a grid, and the cases that a grid would miss."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from hiwreg import Control, Published

FAMILIES = ("gaussian", "binomial", "poisson")
METHODS = ("hiw", "ahiw", "target", "pooled")
PENALTIES = ("auto", "lasso", "ridge", "none")
#: The target's rows, its numeric columns, and the most columns that are fitted whole.
WIDTHS = {"narrow": (70, 4, None), "wide": (36, 45, None), "narrowed": (36, 60, 20)}
SAMPLINGS: dict[str, dict[str, str]] = {
    "unweighted": {},
    "weighted": {"weights": "w"},
    "clustered": {"groups": "site", "weights": "w"},
    "HC3": {"cov_type": "HC3"},
}
SOURCES = ("rows", "models", "tables", "mixed")


@dataclass(frozen=True)
class Case:
    call: str
    formula: str
    target: pd.DataFrame
    sources: list[Any]
    options: dict[str, Any]
    plotted: bool

    @property
    def has_ratios(self) -> bool:
        return bool(self.options["family"] != "gaussian")


def _frame(rng: np.random.Generator, family: str, rows: int, slopes: np.ndarray) -> pd.DataFrame:
    x = rng.normal(size=(rows, len(slopes))) + 0.5 * rng.normal(size=(rows, 1))
    frame = pd.DataFrame(3 * x + 1).add_prefix("x")
    frame["g"] = rng.choice(["a", "b", "c"], rows)
    frame["t"] = rng.uniform(0.5, 2, rows)
    frame["w"] = rng.integers(1, 4, rows)
    frame["site"] = rng.integers(0, rows // 3, rows)
    effect = x @ slopes + 0.4 * (frame["g"] == "b") + rng.normal(0, 0.3)
    if family == "binomial":
        return frame.assign(y=rng.binomial(1, 1 / (1 + np.exp(-effect))))
    if family == "cox":
        return frame.assign(time=rng.exponential(np.exp(-effect)), y=rng.binomial(1, 0.8, rows))
    if family == "poisson":
        return frame.assign(y=rng.poisson(np.exp(0.7 + effect / 2) * rng.gamma(5, 0.2, rows)))
    return frame.assign(y=10 + 2 * effect + 2 * rng.standard_t(6, rows))


def _without_rows(frame: pd.DataFrame, family: str, kind: str) -> Any:
    terms = [*frame.filter(regex="^x").columns[:6], "g"]
    law = getattr(sm.families, family.title())()
    model = smf.glm("y ~ " + " + ".join(terms), frame, family=law).fit()
    if kind == "model":
        return model
    precision = {"cov": model.cov_params(), "bse": model.bse, "nobs": int(model.nobs)}[kind]
    return Published(model.params, **{kind: precision})


def _case(
    name: str,
    family: str = "gaussian",
    width: str = "narrow",
    sources: str = "rows",
    formula: str = "y ~ . - t - w - site",
    call: str = "hiw",
    change: Callable[[pd.DataFrame], pd.DataFrame] = lambda target: target,
    change_sources: Callable[[pd.DataFrame], pd.DataFrame] = lambda source: source,
    control: dict[str, Any] | None = None,
    **options: Any,
) -> Case:
    seed = zlib.crc32(name.encode())
    rng = np.random.default_rng(seed)
    rows, columns, limit = WIDTHS[width]
    slopes = np.r_[0.9, -0.7, 0.5, rng.normal(0, 0.15 * (seed % 2), columns - 3)]
    target = _frame(rng, family, rows, slopes)
    frames = [
        _frame(rng, family, 150, scale * slopes + rng.normal(0, 0.05, columns)).drop(columns=absent)
        for scale, absent in ((1.0, ["x1"]), (1.3, ["x2", "x3"]), (-1.0 if seed % 3 else 1.0, []))
    ]
    kinds = {
        "rows": ["rows"] * 3,
        "models": ["model"] * 3,
        "tables": ["cov", "bse", "nobs"],
        "mixed": ["rows", "bse", "model"],
        "none": [],
    }[sources]
    given = [
        change_sources(frame) if kind == "rows" else _without_rows(frame, family, kind)
        for frame, kind in zip(frames, kinds, strict=False)
    ]
    if seed % 5 == 0 and sources == "rows":
        given[0].loc[::9, "x0"] = np.nan
    if family == "cox":
        formula = formula.replace("y ~", "Surv(time, y) ~")
    options |= {"family": family, "control": Control(max_columns=limit, **control or {})}
    return Case(call, formula, change(target), given, options, plotted=seed % 11 == 0)


def _grid() -> dict[str, dict[str, Any]]:
    """Each cell of the default takes every kind of sampling, with the kinds of source in turn."""
    cells = {}
    fits = [*product(FAMILIES, ["default"]), ("gaussian", "paper")]
    for k, ((family, preset), method, penalty, width) in enumerate(
        product(fits, METHODS, PENALTIES, WIDTHS)
    ):
        cell = {"family": family, "preset": preset, "method": method, "penalty": penalty}
        for j, (sampling, options) in enumerate(SAMPLINGS.items()):
            sources = "rows" if preset == "paper" else SOURCES[(k + j) % len(SOURCES)]
            name = " ".join([*cell.values(), width, sampling, sources])
            cells[name] = {**cell, **options, "width": width, "sources": sources}
    return cells


def _evaluated(expression: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return lambda frame: frame.eval(expression)


_CONTROLS: dict[str, dict[str, Any]] = {
    "grids": {"R": [2, 4], "M": [0.5, 3], "rho": [(0, 0), (0.1, 0.6)], "lam": [0.01, 0.3]},
    "M by source": {"M": {"source 1": 1, "source 2": 2, "source 3": 0.5}},
    "lam": {"lam": 0.05},
    "lams": {"lam": [0.01, 0.1], "folds": 3},
    "classifier": {"classifier": "linear"},
    "t reference": {"reference": "t"},
    "penalty factors": {"penalty_factor": {"x0": 0, "g": 2}},
    "B": {"B": 0.7 * np.eye(6) + 0.3},
    "G": {"G": {"source 1": np.delete(np.eye(6), 1, axis=0) + 0.1}},
    "full search": {"search": "full", "rho": [(0.1, 0.3), (0.3, 0.3)]},
}
_ODD: dict[str, dict[str, Any]] = {
    "products": {"formula": "y ~ x0 * g + x1 + I(x1^2) + ns(x2, 2)"},
    "no intercept": {"formula": "y ~ 0 + x0 + x1 + x2"},
    "a factor for the intercept": {"formula": "y ~ 0 + g + x0 + x1"},
    "offset": {"formula": "y ~ x0 + x1 + x2 + offset(log(t))"},
    "mean only": {"formula": "y ~ 1"},
    "weighted mean only": {"formula": "y ~ 1", "weights": "w"},
    "no sources": {"sources": "none"},
    "HC1": {"cov_type": "HC1"},
    "collinear": {"change": _evaluated("x3 = x0 - 2 * x1")},
    "constant": {"change": _evaluated("x3 = 1")},
    "a level with no events": {"change": _evaluated("y = y * (g != 'c')")},
    "wide, a level with no events": {"change": _evaluated("y = y * (g != 'c')"), "width": "wide"},
    "separated": {"change": _evaluated("y = 1 * (x0 > 1)")},
    "one row to spare": {"change": lambda target: target[:8]},
    "no row to spare": {"change": lambda target: target[:7]},
    "a level with one row": {"change": lambda t: t.assign(g=t["g"].mask(t.index == 0, "d"))},
    "few clusters": {"change": _evaluated("site = site % 4"), "groups": "site"},
    "constant sources": {"change_sources": _evaluated("y = 1")},
    "other units": {"change_sources": _evaluated("x0 = 50 * x0")},
    "wild rows": {"change_sources": lambda s: s.assign(y=s["y"] * (1 + 9 * (s.index < 5)))},
    "counts of trials": {
        "formula": "cbind(k, 4 - k) ~ x0 + x1 + g",
        "change": lambda target: target.assign(k=(target["y"] * target["w"]).clip(0, 4).round()),
        "change_sources": lambda rows: rows.assign(k=(rows["y"] * rows["w"]).clip(0, 4).round()),
    },
}


def _others() -> dict[str, dict[str, Any]]:
    cells = {}
    for family, preset in [*product(FAMILIES, ["default"]), ("gaussian", "paper")]:
        fit = {"family": family, "preset": preset}
        for (name, control), method in product(_CONTROLS.items(), ["hiw", "ahiw", "pooled"]):
            cells[f"{family} {preset} {method}, {name}"] = fit | {
                "method": method,
                "control": control,
            }
        for (name, odd), penalty, method in product(_ODD.items(), ["auto", "none"], METHODS[::2]):
            options = {"penalty": penalty, "method": method}
            cells[f"{family} {preset} {method} {penalty}, {name}"] = fit | odd | options
        for width, (sampling, options) in product(WIDTHS, list(SAMPLINGS.items())[:3]):
            comparison = {"call": "compare", "splits": 2, "width": width}
            cells[f"{family} {preset} compare, {width} {sampling}"] = fit | comparison | options
    return cells


def _with_gaps(every: int) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return lambda target: target.assign(x0=target["x0"].mask(target.index % every > 0))


_INCOMPLETE: dict[str, dict[str, Any]] = {
    "whole": {},
    "constant": _ODD["constant"],
    "collinear": _ODD["collinear"],
    "some gaps": {"change": _with_gaps(2), "missing": "impute"},
    "few complete rows": {"change": _with_gaps(9), "missing": "impute"},
    "an empty column": {"change": lambda t: t.assign(x3=np.nan), "missing": "impute"},
    "an unseen level": {"change": lambda t: t[t["g"] != "c"], "control": {"levels": "all"}},
    "a borrowed intercept": {"control": {"intercept": "borrowed"}},
}


def _incomplete() -> dict[str, dict[str, Any]]:
    """Targets that lack something, in every family, with survival times too."""
    cells = {}
    for family, (name, odd), width, (sampling, options) in product(
        [*FAMILIES, "cox"], _INCOMPLETE.items(), ["narrow", "wide"], list(SAMPLINGS.items())[::2]
    ):
        cell = {"family": family, "width": width}
        cells[f"{family} default, {width} {sampling}, {name}"] = cell | odd | options
    return cells


@cache
def cases() -> dict[str, Callable[[], Case]]:
    cells = _grid() | _others() | _incomplete()
    return {name: partial(_case, name, **cell) for name, cell in cells.items()}
