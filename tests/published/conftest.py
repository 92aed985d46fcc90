import numpy as np
import pytest
from helpers import patients


@pytest.fixture
def ours():
    return patients(np.random.default_rng(1), 70)


@pytest.fixture
def theirs():
    return patients(np.random.default_rng(2), 500)
