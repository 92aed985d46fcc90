"""The keywords of public calls: a hint for an unknown one, and those that take several values."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from hiwreg.control import Control, UnknownOption
from hiwreg.errors import suggestion
from hiwreg.formula.r_packages import RANDOM_EFFECTS, other_way

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: What R, glmnet and statsmodels call things that have another name or place here.
_OTHER_NAMES = {
    "lambda": "lam",
    "lambda_": "lam",
    "nfolds": "folds",
    "cv": "folds",
    "seed": "random_state",
    "na_action": "missing",
    "cluster": "groups",
    "sample_weight": "weights",
    "df": "target",
    **dict.fromkeys(("id", "id_col", "cluster_col"), "groups"),
    **dict.fromkeys(("weights_col", "freq_weights", "var_weights"), "weights"),
}
_IN_FORMULA = {"offset": "offset(column)", "exposure": "offset(log(column))"}
_LATE_ENTRY = "Write Surv(start, stop, event) on the formula's left side."
_RESPONSE = "Write Surv(time, event) on the formula's left side."
#: Arguments, such as those of R's coxph, statsmodels and lifelines, that go in another way.
_OTHER_WAYS = {
    "strata": "Add strata(column) to the formula.",
    **dict.fromkeys(("entry", "entry_col", "start_col"), _LATE_ENTRY),
    **dict.fromkeys(("status", "event", "event_col", "duration_col", "stop_col"), _RESPONSE),
    "robust": "For robust errors, pass cov_type='HC1', or groups= for clustered ones.",
    "inference": "The fit has the borrowed errors and tests, and fit.own the target's own.",
    "subset": "Select the rows of each frame beforehand.",
    "tt": other_way("tt"),
    **dict.fromkeys(("re_formula", "vc_formula", "exog_re", "random"), RANDOM_EFFECTS),
    **dict.fromkeys(
        ("alpha", "penalizer", "l1_ratio"),
        "Choose the penalty with penalty=, its size with control=Control(lam=...), and the "
        "intervals' level with fit.summary(alpha=...).",
    ),
}


def hinting(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `TypeError` for an unknown keyword, with what to write instead."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in known:
                opening = f"{function.__name__}() got an unexpected keyword argument {name!r}."
                raise UnknownOption(opening + _hint(name, known))
        return function(*args, **kwargs)

    return checked


def _hint(name: str, known: Collection[str]) -> str:
    meant = _OTHER_NAMES.get(name, name)
    if name in _IN_FORMULA and "newdata" in known:
        return f" The formula's {_IN_FORMULA[name]} is computed from that column of the new rows."
    if "control" not in known:
        return suggestion(name, known)
    if meant in {field.name for field in fields(Control)}:
        return f" Tuning values go in a Control: write control=Control({meant}=...)."
    if name in _IN_FORMULA:
        return f" Add {_IN_FORMULA[name]} to the formula."
    if name in _OTHER_WAYS:
        return f" {_OTHER_WAYS[name]}"
    return suggestion(meant, known)


def as_list(given: Any) -> list[Any]:
    """The values of an argument that takes one value or several."""
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)
