"""A formula that is too large is refused by name, before or when memory runs out."""

import numpy as np
import pytest
from helpers import draw

from hiwreg import HIWError, compare, hiw
from hiwreg.formula.design import Design


def test_a_product_of_eleven_variables_is_refused_only_with_its_margins():
    rows = draw(np.random.default_rng(0), 30, np.ones(11))
    names = list(rows.columns[1:])
    with pytest.raises(HIWError, match=r"up to x1:x2:.*:x11, have 177,145 margins"):
        hiw("y ~ " + "*".join(names), rows, method="target")
    assert len(hiw("y ~ . + " + ":".join(names), rows, method="target").params) == 13


@pytest.mark.parametrize("call", [hiw, compare])
@pytest.mark.parametrize(("owner", "name"), [(Design, "matrix"), (np.linalg, "eigh")])
def test_running_out_of_memory_names_the_widest_term(d, monkeypatch, call, owner, name):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(owner, name, exhausted)
    with pytest.raises(HIWError, match=r"not enough memory.*widest term is g, with 2"):
        call("y ~ x + g", d, d.assign(y=d["y"] + d["w"]), n_jobs=1)
