"""Random expressions, written with as few brackets as R needs, against a plain evaluation of
one row at a time, in which None is a gap."""

import operator

import numpy as np
import pandas as pd
import pytest
from helpers import target_of
from hypothesis import given, settings
from hypothesis import strategies as st

ROWS = [
    {"x": x, "k": k, "flag": flag, "u": u}
    for x, k, flag, u in zip(
        [-1.5, 0.0, 2.0, 0.5, -3.0, 1.0, 4.0, -0.25], [1, 2, 3, 0, 2, 1, 3, 2],
        [True, False] * 4, [None, 1.0, 0.0, -2.0, None, 0.5, 2.0, 0.0], strict=True,
    )
]  # fmt: skip
FRAME = pd.DataFrame(ROWS).assign(y=np.arange(8.0))


def spreading(function):
    return lambda *values: None if None in values else float(function(*values))


def both(a, b):
    return 0.0 if 0 in (a, b) else None if None in (a, b) else 1.0


def either(a, b):
    return 1.0 if a or b else None if None in (a, b) else 0.0


#: R's ?Syntax, loosest first: the text, its rank, the least ranks of its operands, its meaning.
FORMS = [
    ("{} | {}", 1, (1, 2), either),
    ("{} & {}", 2, (2, 3), both),
    ("!{}", 3, (3,), spreading(operator.not_)),
    ("{} < {}", 4, (5, 5), spreading(operator.lt)),
    ("{} >= {}", 4, (5, 5), spreading(operator.ge)),
    ("{} == {}", 4, (5, 5), spreading(operator.eq)),
    ("{} != {}", 4, (5, 5), spreading(operator.ne)),
    ("{} + {}", 5, (5, 6), spreading(operator.add)),
    ("{} - {}", 5, (5, 6), spreading(operator.sub)),
    ("{} * {}", 6, (6, 7), spreading(operator.mul)),
    ("{} / 4", 6, (6,), spreading(lambda a: a / 4)),
    ("{} %% 2", 7, (7,), spreading(lambda a: a % 2)),
    ("{} %/% 2", 7, (7,), spreading(lambda a: a // 2)),
    ("{} %in% c(1, 2)", 7, (7,), lambda a: float(a in (1, 2))),
    ("-{}", 8, (8,), spreading(operator.neg)),
    ("{}^2", 9, (10,), spreading(lambda a: a * a)),
    ("abs({})", 10, (0,), spreading(abs)),
    ("is.na({})", 10, (0,), lambda a: float(a is None)),
    ("pmax({}, {}, {})", 10, (0, 0, 0), spreading(max)),
    ("pmin({}, {}, na.rm=TRUE)", 10, (0, 0), lambda *v: min({*v} - {None}, default=None)),
    ("ifelse({}, {}, {})", 10, (0, 0, 0), lambda t, a, b: None if t is None else a if t else b),
]


def leaf(text, values):
    return text, 10, [None if value is None else float(value) for value in values]


def combined(form, *operands):
    template, rank, least, meaning = form
    pairs = zip(operands, least, strict=True)
    texts = [text if own >= needed else f"({text})" for (text, own, _), needed in pairs]
    rows = zip(*(values for *_, values in operands), strict=True)
    return template.format(*texts), rank, [meaning(*row) for row in rows]


LEAVES = [leaf(name, [row[name] for row in ROWS]) for name in ROWS[0]]
LEAVES += [
    leaf(text, [value] * 8) for text, value in [("2", 2), ("0.5", 0.5), ("TRUE", 1), ("NA", None)]
]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.sampled_from(FORMS).flatmap(
        lambda form: st.builds(combined, st.just(form), *[inner] * len(form[2]))
    ),
    max_leaves=12,
)


@pytest.mark.filterwarnings("ignore::hiwreg.HIWWarning")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS)
def test_random_expressions(expression):
    text, _, values = expression
    design = target_of(f"y ~ I(0 * k + ifelse(is.na({text}), 0.125, {text}))", FRAME).x
    assert design[:, 0].tolist() == [0.125 if value is None else value for value in values], text
