"""What the public calls take and return can be pickled, and a release's pickles still open."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parents[1] / "data"
EXPECTED = json.loads((DATA / "objects_v2_expected.json").read_text())


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_versions_pickle_shows_what_it_showed_then(name, frames):
    pickles = pickle.loads((DATA / "objects_v2.pickle").read_bytes())
    shown = runpy.run_path(DATA / "save_objects.py")["shown"]
    figures = shown(name, pickle.loads(pickles[name]), frames[0])
    if isinstance(figures, str):
        assert figures == EXPECTED[name]
    else:
        np.testing.assert_allclose(figures, EXPECTED[name], rtol=1e-9, atol=1e-12)
