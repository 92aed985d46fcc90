"""Writes one known model as programs and journals print it, with their rounding."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from hiwreg.families import family_of
from hiwreg.options import Options
from hiwreg.study.reading import read_study

TERMS = "age + smoke + stage"
RESPONSES = {"gaussian": "y", "binomial": "died", "poisson": "visits"}
NOBS = 900
#: The slopes, and then the reference level of the factor, in each program's spelling.
SPELLINGS = {
    "R": ["(Intercept)", "age", "smoke", "stage2", "stage3", "stage1"],
    "patsy": ["Intercept", "age", "smoke", "C(stage)[T.2]", "C(stage)[T.3]", "C(stage)[1]"],
    "Stata": ["_cons", "age", "1.smoke", "2.stage", "3.stage", "1b.stage"],
    "SPSS": ["(Constant)", "age", "smoke", "[stage=2]", "[stage=3]", "[stage=1]"],
    "SAS": ["Intercept", "age", "smoke", "stage 2", "stage 3", "stage 1"],
    "versus": ["Constant", "Age", "Smoke", "Stage 2 vs 1", "Stage 3 vs 1", None],
    "colon": ["Constant", "age", "smoke", "stage: 2", "stage: 3", "stage: 1"],
}
#: Headers, and what stands under each. Those with "ratio" are for events and counts.
LAYOUTS = {
    "broom": "term|estimate={b}|std.error={se}|statistic={z}|p.value={p}",
    "broom, ratio": "term|estimate={r}|std.error={se}|statistic={z}|conf.low={rl}|conf.high={ru}",
    "R": "|Estimate={b}|Std. Error={se}|z value={z}|Pr(>|z|)={p}",
    "statsmodels": "|coef={b}|std err={se}|z={z}|[0.025={l}|0.975]={u}",
    "Stata": "|Coef.={b}|Std. Err.={se}|z={z}|[95% Conf.={l}|Interval]={u}",
    "Stata, ratio": "|{RATIO}={r}|Std. Err.={delta}|z={z}|[95% Conf.={rl}|Interval]={ru}",
    "Stata, ratio and z": "|{RATIO}={r}|Std. Err.={delta}|z={z}",
    "SPSS": "|B={b}|Std. Error={se}|Beta={beta}|t={z}|Sig.={p}",
    "SPSS, ratio": "|B={b}|S.E.={se}|Wald={chi}|df=1|Sig.={p}|Exp(B)={r}|Lower={rl}|Upper={ru}",
    "SAS": "Parameter|DF=1|Estimate={b}|StdErr={se}|WaldChiSq={chi}|ProbChiSq={p}",
    "journal": "Variable|β (95% CI)={b} ({l}{to}{u})|P value={p}",
    "journal, ratio": "Variable|{RATIO} (95% CI)={r} ({rl}{to}{ru}){stars}",
    "journal, errors": "Predictor|Estimate (SE)={b}{stars} ({se})",
    "gtsummary, ratio": "Characteristic|{RATIO}={r}|95% CI={rl}{to}{ru}|p-value={p}",
    "limits at 90%": "term|estimate={b}|5 %={l90}|95 %={u90}",
    "unheaded ratio": "term|estimate={r}|lower={rl}|upper={ru}",
}


def cohort():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(6, 1, 90), "smoke": rng.integers(0, 2, 90)})
    frame["stage"] = pd.Categorical(rng.integers(1, 4, 90))
    return frame.assign(
        y=rng.normal(0, 2, 90), died=rng.integers(0, 2, 90), visits=rng.poisson(0.3, 90)
    )


COHORT = cohort()


@dataclass
class Printed:
    text: str
    separator: str
    family: str
    exponentiated: bool
    nobs: int | None
    slopes: np.ndarray
    errors: np.ndarray
    digits: int

    def table(self):
        return pd.read_csv(io.StringIO(self.text), sep=self.separator)


def printed(rng, layout=None):
    """`rng` is a `random.Random`."""
    layout = layout or rng.choice(list(LAYOUTS))
    family = rng.choice(["binomial", "poisson", *["gaussian"] * ("ratio" not in layout)])
    errors = np.array([0.4, 0.07, 0.14, 0.17, 0.17]) * rng.uniform(0.7, 1.5)
    slopes = np.array([rng.gauss(0.2, 0.6) for _ in errors])
    digits = rng.choice([2, 3, 4])
    minus, point = rng.choice("--−–"), rng.choice("...,")
    to = rng.choice([" to ", "; ", ", " if point == "." else " - ", "–" if minus != "–" else " – "])

    def number(value, places=digits):
        return f"{value:.{places}f}".replace("-", minus).replace(".", point)

    header, *columns = LAYOUTS[layout].replace("|z|", "‖z‖").split("|")
    ratio = rng.choice(["OR", "Odds Ratio", "aOR"] if family == "binomial" else ["IRR", "RR"])
    headers = [c.partition("=")[0].replace("‖", "|").format(RATIO=ratio) for c in columns]
    *names, reference = SPELLINGS[rng.choice(list(SPELLINGS))]
    law = stats.t(NOBS - 5) if family == "gaussian" else stats.norm
    rows = []
    for name, b, se in zip(names, slopes, errors, strict=True):
        half, half_90, p = law.ppf(0.975) * se, law.ppf(0.95) * se, 2 * law.sf(abs(b / se))
        figures = {
            "b": b, "se": se, "l": b - half, "u": b + half, "l90": b - half_90, "u90": b + half_90,
            "r": np.exp(b), "rl": np.exp(b - half), "ru": np.exp(b + half),
            "delta": np.exp(b) * se, "beta": b / se / 30, "chi": (b / se) ** 2,
        }  # fmt: skip
        cells = {key: number(value) for key, value in figures.items()}
        cells |= {"z": number(b / se, 2), "to": to, "stars": "**" * bool(p < 0.01)}
        cells["p"] = number(p, 3) if p > 0.001 else f"<0{point}001"
        rows.append([name, *(c.partition("=")[2].format(**cells) for c in columns)])
    if reference and rng.random() < 0.5:
        mark = rng.choice(["Ref", "ref.", "(base)", "—", "-", ""])
        rows.insert(3, [reference, mark, *[rng.choice(["", "—"])] * (len(columns) - 1)])
    rows = rows[rng.random() < 0.4 :]
    separator = ";" if point == "," else rng.choice(",\t")
    text = pd.DataFrame(rows, columns=[header, *headers]).to_csv(sep=separator, index=False)
    exponentiated = "ratio" in layout and "SPSS" not in layout
    nobs = rng.choice([None, NOBS])
    return Printed(text, separator, family, exponentiated, nobs, slopes[1:], errors[1:], digits)


def as_read(source, family, terms=TERMS, target=COHORT):
    """The slopes and standard errors that a table without a covariance lends."""
    options = Options(family=family_of(family))
    formula = f"{RESPONSES[family]} ~ {terms}"
    study = read_study({"formula": formula, "target": target, "sources": [source]}, options)
    domain = study.sources["source 1"].domain
    return np.linalg.lstsq(domain.x, domain.y)[0], domain.errors
