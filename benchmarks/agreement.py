"""Do the checkout and an earlier commit report the same? For changes that must change no result.

python benchmarks/agreement.py COMMIT [--only TEXT] [--questions PATTERN]

Each fits the cases of `agreement_cases.py`. Every number must agree to 1e-8, and every text and
warning exactly. The commit's reports are kept in `benchmarks/runs/`. Exits 1 on a difference.
`--only` picks cases by name, and `--questions` what is compared, such as "params|own|borrowed".
"""

import argparse
import os
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
import zlib
from collections.abc import Callable
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from agreement_cases import Case, cases
from joblib import Parallel, delayed
from matplotlib.figure import Figure

import hiwreg

TOLERANCE = 1e-8
HERE = Path(__file__).parent
OF_FIT = "params target_params n_eff selection differences heterogeneity observed tuning"
OF_ESTIMATE = """params bse tvalues pvalues nobs fittedvalues resid rsquared rsquared_adj deviance
    llf aic df_model scale df_resid cov_type"""
PLOTS = "coef differences n_eff selection tuning resid qq calibration"

#: By name, each reported thing's labels and its numbers.
Report = dict[str, tuple[str, np.ndarray]]


def _split(value: Any) -> tuple[str, np.ndarray]:
    if isinstance(value, str):
        return value, np.zeros(0)
    if isinstance(value, pd.Series | pd.DataFrame):
        table = pd.DataFrame(value)
        words = table.select_dtypes(exclude=["number", "bool"])
        labels = repr([list(table.index), list(table.columns), words.to_numpy().tolist()])
        return labels, table.select_dtypes(["number", "bool"]).to_numpy(float)
    return "", np.array(value, float)


def _drawn(fit: Any, kind: str) -> pd.Series:
    """A plot's words, and the coordinates of its lines, points and bars."""
    ax = fit.plot(kind, Figure().subplots())
    parts = [line.get_xydata() for line in ax.lines]
    parts += [np.asarray(collection.get_offsets()) for collection in ax.collections]
    parts += [np.array([bar.get_width()]) for bar in ax.patches]
    words = [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *(t.get_text() for t in ax.texts)]
    return pd.Series(np.concatenate([part.ravel() for part in parts]), name=" | ".join(words))


def _reloaded(fit: Any, remove_data: bool) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"), remove_data)
        return hiwreg.load(path)


def _of_estimate(estimate: Callable[[], Any], case: Case) -> dict[str, Callable[[], Any]]:
    """What is asked of `fit.own`, and of `fit.borrowed`."""
    rows = case.target[:7]

    def contrasts(fit: Any) -> np.ndarray:
        return np.random.default_rng(0).normal(size=(2, len(fit.params)))

    questions: dict[str, Callable[[Any], Any]] = {
        "tidy": lambda fit: fit.tidy(0.1, exponentiate=case.has_ratios).iloc[:, :7],
        "limits": lambda fit: fit.conf_int(),
        "covariance": lambda fit: fit.cov_params(),
        "t_test": lambda fit: fit.t_test(contrasts(fit)).summary_frame(),
        "f_test": lambda fit: [(test := fit.f_test(contrasts(fit))).statistic, test.pvalue],
        "terms": lambda fit: fit.wald_test_terms().table if len(fit.params) < 20 else "",
        "predict": lambda fit: fit.predict(rows, "linear"),
        "new rows": lambda fit: fit.get_prediction(rows).summary_frame(),
        "fitted rows": lambda fit: fit.get_prediction().summary_frame(),
        **{name: attrgetter(name) for name in OF_ESTIMATE.split()},
    }
    if case.options["family"] == "cox":
        questions |= {name: attrgetter(name) for name in ("baseline", "concordance")}
        questions["risks"] = lambda fit: fit.get_prediction(rows, "risk", times=0.5).summary_frame()
    return {name: partial(lambda ask: ask(estimate()), ask) for name, ask in questions.items()}


def _questions(fit: Any, case: Case) -> dict[str, Callable[[], Any]]:
    if case.call == "compare":
        return {"table": lambda: fit.table, "errors": lambda: fit.errors, "text": lambda: str(fit)}
    questions: dict[str, Callable[[], Any]] = {
        "summary": lambda: str(fit.summary(exponentiate=case.has_ratios)),
        "markup": lambda: fit.summary(digits=3).as_latex() + fit.summary(show_all=True).as_html(),
        "glance": fit.glance,
        "plan": lambda: fit.plan([20, 200]),
        "weights": lambda: np.concatenate([[], *fit.weights.values()]),
        "projections": lambda: np.concatenate([[], *map(np.ravel, fit.projections.values())]),
        "saved": lambda: _reloaded(fit, False).own.tidy().iloc[:, :7],
        "saved without rows": lambda: _reloaded(fit, True).borrowed.tidy().iloc[:, :7],
        **{name: partial(getattr, fit, name) for name in OF_FIT.split()},
    }
    if case.options["family"] == "cox":
        questions["ph_test"] = fit.ph_test
    for side in ("own", "borrowed"):
        asked = _of_estimate(cache(partial(getattr, fit, side)), case)
        questions |= {f"{side}.{name}": question for name, question in asked.items()}
    for kind in PLOTS.split() if case.plotted else ():
        questions[f"plot {kind}"] = partial(_drawn, fit, kind)
    return questions


def report(case: Case) -> Report:
    """A refusal is reported too, by its message."""
    answers: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            call = getattr(hiwreg, case.call)
            fit = call(case.formula, case.target, case.sources, progress=False, **case.options)
            questions = _questions(fit, case)
        except hiwreg.HIWError as error:
            answers["refusal"] = str(error)
            questions = {}
        for name, question in questions.items():
            try:
                answers[name] = question()
            except hiwreg.HIWError as error:
                answers[name] = str(error)
    answers["warnings"] = "\n".join(str(warning.message) for warning in raised)
    return {name: _split(answer) for name, answer in answers.items()}


def _named_report(name: str) -> Report:
    return report(cases()[name]())


def reports(only: str) -> dict[str, Report]:
    names = [name for name in cases() if only in name]
    return dict(zip(names, Parallel(-1)(map(delayed(_named_report), names)), strict=True))


def reports_of(commit: str, only: str) -> dict[str, Report]:
    """From this script, run on that commit's package."""
    scripts = b"".join(path.read_bytes() for path in sorted(HERE.glob("agreement*.py")))
    path = HERE / "runs" / f"agreement_{commit}_{zlib.crc32(scripts + only.encode()):x}.pickle"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.check_output(["git", "archive", commit, "hiwreg"], cwd=HERE.parent)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            command = [sys.executable, __file__, commit, "--only", only, "--write", str(path)]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": folder}, check=True)
    return pickle.loads(path.read_bytes())


def distance(before: tuple[str, np.ndarray], after: tuple[str, np.ndarray]) -> float:
    """The largest difference, relative to any value over 1. Other labels are infinitely far."""
    old, new = before[1], after[1]
    if before[0] != after[0] or old.shape != new.shape:
        return np.inf
    differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
    with np.errstate(invalid="ignore"):
        distances = np.abs(new[differs] - old[differs]) / np.maximum(np.abs(old[differs]), 1)
    return float(np.where(np.isnan(distances), np.inf, distances).max(initial=0))


def main() -> int:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--only", default="")
    parser.add_argument("--questions", default="")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.write:
        assert Path(hiwreg.__file__).parents[1] != HERE.parent, "this is the checkout's package"
        args.write.write_bytes(pickle.dumps(reports(args.only)))
        return 0

    before, after = reports_of(args.commit, args.only), reports(args.only)
    absent, differing, largest, numbers = ("absent", np.zeros(0)), 0, 0.0, 0
    for name, old in before.items():
        new = after[name]
        asked = [key for key in old | new if key == "refusal" or re.match(args.questions, key)]
        distances = {key: distance(old.get(key, absent), new.get(key, absent)) for key in asked}
        numbers += sum(old.get(key, absent)[1].size for key in asked)
        if beyond := {key: value for key, value in distances.items() if value > TOLERANCE}:
            differing += 1
            print(f"{name}:", ", ".join(f"{key} {value:.0e}" for key, value in beyond.items()))
        else:
            largest = max([largest, *distances.values()])
    refused = sum("refusal" in old for old in before.values())
    print(
        f"{differing} of {len(before)} cases differ ({refused} are refusals; {numbers:,} numbers). "
        f"The others agree to {largest:.0e}."
    )
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main())
