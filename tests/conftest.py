import json
from pathlib import Path

import matplotlib
import pytest
from helpers import clinic
from hypothesis import HealthCheck, settings

from hiwreg import hiw

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def r_reference():
    return json.loads((Path(__file__).parent / "data" / "r_reference.json").read_text())


@pytest.fixture
def frames():
    """A target, and sources `a` (without x3) and `b` (without x2), fresh for each test."""
    return clinic()


@pytest.fixture(scope="session")
def clean():
    """The fit that every untidy twin of `frames` must give."""
    return hiw("y ~ .", *clinic())
