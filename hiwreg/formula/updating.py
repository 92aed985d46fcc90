"""R's `update` of a formula, in which `.` stands for what that side was before."""

from typing import Any

from hiwreg.formula.algebra import Terms, read_formula
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.tokens import tokenise
from hiwreg.frames.gathering import Frame
from hiwreg.log import Log


def updated_formula(old: Terms, change: Any, frame: Frame, context: Context) -> str:
    """The changed formula, spelt out. Offsets and the intercept go with a `.` on the right."""
    log = Log()
    text = _with_the_old_response(old, change) if isinstance(change, str) else change
    formula = read_formula(text, frame, context, log).updating(old).formula
    log.close()
    return formula


def _with_the_old_response(old: Terms, change: str) -> str:
    tokens = tokenise(change)
    tilde = next((token for token in tokens if token.text == "~"), None)
    if tilde is None or tilde is tokens[-1]:
        return change
    response = old.text(old.response)
    left = change[: tilde.start]
    dots = [token for token in tokens if token.text == "."]
    for dot in reversed(dots):
        if dot.start < tilde.start:
            left = left[: dot.start] + response + left[dot.end :]
    right = change[tilde.end :]
    if dots and dots[-1].start > tilde.start:
        right = " + ".join(["1" if old.intercept else "0", *map(old.text, old.offsets), right])
    return f"{left.strip() or response} ~ {right}"
