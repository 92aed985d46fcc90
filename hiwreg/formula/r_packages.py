"""What users of R's packages write in a formula: `package::function`, and terms that we lack."""

from hiwreg.errors import HIWError
from hiwreg.formula.calls.tokens import Token

#: The packages whose functions are built in, under the same names.
_PACKAGES = ("base", "stats", "splines", "survival", "mgcv")

RANDOM_EFFECTS = (
    "There are no random effects: name the grouping column in groups= for clustered errors, or "
    "make its groups the sources with by=."
)
_SPLINE = "For a curve, write s(x), or ns(x, df) for one with no penalty."
_OTHER_WAYS = {
    "cluster": "Name its column in groups=.",
    "tt": "For an effect that changes over time, split each row into periods, as survSplit does, "
    "and write Surv(start, stop, event) ~ x:period. fit.ph_test() shows whether one is needed.",
    "frailty": "Use strata(column) for a baseline hazard in each group, and groups= for clustered "
    "errors.",
    "strat": "Write strata(column).",
    "ridge": "Name the columns as usual, and pass penalty='ridge'.",
    **dict.fromkeys(("pspline", "nsk", "rcs", "te"), _SPLINE),
}


def other_way(function: str) -> str:
    """What to write in place of an R function that is not built in; empty if it is unknown."""
    return _OTHER_WAYS.get("frailty" if function.startswith("frailty.") else function, "")


def without_packages(tokens: list[Token]) -> list[Token]:
    """The tokens with each `survival::` taken from before a call. Another package's is an error."""
    dropped: set[int] = set()
    for i in (i for i, token in enumerate(tokens[:-4]) if tokens[i + 1].text == ":"):
        package, _, colon, function, bracket = tokens[i : i + 5]
        if (package.kind, colon.text, function.kind, bracket.text) != ("name", ":", "name", "("):
            continue
        if package.text not in _PACKAGES:
            cure = other_way(function.text) or "Drop the prefix, or pass a function in context=."
            raise HIWError(
                f"Formula: cannot call {package.text[:40]}::{function.text[:40]}, as R's packages "
                f"are not loaded here. {cure}"
            )
        dropped.update(range(i, i + 3))
    return [token for i, token in enumerate(tokens) if i not in dropped] if dropped else tokens
