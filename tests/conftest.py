import json
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from helpers import clinic
from hypothesis import HealthCheck, settings

from hiwreg import hiw

TESTS = Path(__file__).parent

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=0, help="draw the tests' data with other seeds")


@pytest.fixture(scope="session", autouse=True)
def reseed(pytestconfig):
    """Shifts each seed that a test gives. All other draws stay as they are."""
    default_rng = np.random.default_rng
    shift = 1000 * pytestconfig.getoption("reseed")

    def shifted(seed):
        caller = Path(sys._getframe(1).f_code.co_filename)
        return default_rng(np.add(seed, shift) if TESTS in caller.parents else seed)

    with pytest.MonkeyPatch.context() as patch:
        if shift:
            patch.setattr(np.random, "default_rng", shifted)
        yield


@pytest.fixture(scope="session")
def r_reference():
    return json.loads((TESTS / "data" / "r_reference.json").read_text())


@pytest.fixture
def frames():
    """A target, and sources `a` (without x3) and `b` (without x2), fresh for each test."""
    return clinic()


@pytest.fixture(scope="session")
def clean():
    """The fit that every untidy twin of `frames` must give."""
    return hiw("y ~ .", *clinic())
