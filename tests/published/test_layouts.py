"""A known model, printed in many ways, gives itself or a named cause, and nothing else."""

import random
import warnings

import numpy as np
import pytest
from printed_tables import LAYOUTS, as_read, printed

from hiwreg import HIWError, HIWWarning, Published

#: These say what was matched or is in doubt, and change nothing that was read.
HARMLESS = ("Matched names", "Check the units")


def outcome(case, exponentiated):
    """True for the model itself, and the message for a named cause."""
    with warnings.catch_warnings(record=True, action="always", category=HIWWarning) as caught:
        try:
            table = Published(case.table(), nobs=case.nobs, exponentiated=exponentiated)
            slopes, errors = as_read(table, case.family)
        except HIWError as error:
            return str(error)
    if causes := [str(w.message) for w in caught if not str(w.message).startswith(HARMLESS)]:
        return causes[0]
    smallest = np.exp(case.slopes - 2 * case.errors) if case.exponentiated else 1.0
    rounding = 0.6 * 10.0**-case.digits / np.minimum(smallest, 1)
    assert (np.abs(slopes - case.slopes) < rounding).all(), case.text
    assert (np.abs(errors - case.errors) < rounding + 0.01 * case.errors).all(), case.text
    return True


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_printed_model_is_read_as_itself(layout):
    rng = random.Random(int(np.random.default_rng(0).integers(1 << 30)))
    cases = [printed(rng, layout) for _ in range(12)]
    outcomes = [outcome(case, case.exponentiated) for case in cases]
    assert outcomes.count(True) >= 11, [text for text in outcomes if text is not True]


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "journal, errors"])
def test_a_wrong_claim_about_the_scale_never_gives_another_result(layout):
    """An estimate and its error alone do not show their scale, so that layout is left out."""
    rng = random.Random(int(np.random.default_rng(1).integers(1 << 30)))
    for case in (printed(rng, layout) for _ in range(6)):
        assert outcome(case, not case.exponentiated)
