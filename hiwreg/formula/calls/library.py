"""Every name that a formula knows, besides the target's columns."""

from collections.abc import Mapping
from functools import cache, reduce
from types import ModuleType
from typing import Any

import numpy as np

from hiwreg.errors import suggestion
from hiwreg.formula.calls import foreign
from hiwreg.formula.calls.categories import CATEGORIES
from hiwreg.formula.calls.numpy_functions import CASTS, NUMPY
from hiwreg.formula.calls.r_functions import R_FUNCTIONS, TRANSPARENT
from hiwreg.formula.calls.transforms import TRANSFORMS
from hiwreg.formula.calls.tree import Node
from hiwreg.formula.calls.vectors import Foreign
from hiwreg.formula.survival import SURVIVAL

Context = Mapping[str, Any]

NAMESPACES = ("np", "contr")

_CONSTANTS = {
    "TRUE": True,
    "FALSE": False,
    "T": True,
    "F": False,
    "NULL": None,
    "pi": np.pi,
    "Inf": np.inf,
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), np.nan),
}


class Unknown(Exception):
    """A name that is neither built in nor in the context."""


@cache
def built_in() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS as FORMULAIC

    contrasts = ("treatment", "sum", "helmert", "poly", "SAS", "diff", "custom")
    patsy = ("Treatment", "Poly", "Sum", "Helmert", "Diff")
    return {
        **_CONSTANTS,
        **TRANSPARENT,
        **R_FUNCTIONS,
        **CATEGORIES,
        **SURVIVAL,
        **TRANSFORMS,
        **CASTS,
        **{f"np.{name}": value for name, value in NUMPY.items()},
        **{f"contr.{name}": Foreign(getattr(FORMULAIC["contr"], name)) for name in contrasts},
        **{name: Foreign(FORMULAIC[name]) for name in patsy},
        "np.vectorize": Foreign(np.vectorize),
    }


def taken_from(context: Context, tree: Node) -> tuple[str, ...]:
    """The context's names that a call uses, but for those that only repeat numpy's own."""
    used = (node.value for node in tree.walk() if node.kind == "name")
    keys = (name if name in context else name.partition(".")[0] for name in used)

    def repeats(key: str) -> bool:
        value = context[key]
        same = isinstance(value, np.ufunc) and key in built_in() and value.__name__ == key
        return same or (key == "np" and value is np)

    return tuple(dict.fromkeys(key for key in keys if key in context and not repeats(key)))


def named(name: str, context: Context) -> Any:
    """The context comes first, but numpy is limited under whatever name it is passed."""
    head, *rest = name.split(".")
    if name in context:
        return foreign.wrapped(context[name])
    owner = context.get(head)
    if isinstance(owner, ModuleType) and owner.__name__.partition(".")[0] == "numpy":
        head = "np"
        name = ".".join(["np", *owner.__name__.split(".")[1:], *rest])
    elif head in context and (name not in built_in() or hasattr(owner, rest[0])):
        return reduce(foreign.attribute, rest, foreign.wrapped(owner))
    if name in built_in():
        return built_in()[name]
    if head not in NAMESPACES:
        raise Unknown(name)
    known = [known for known in built_in() if known.startswith(f"{head}.")]
    raise TypeError(
        f"{name} is not among the functions that a formula may use.{suggestion(name, known)} "
        "Pass a function of your own in context="
    )
