import pytest
from helpers import SITES_FORMULA, several_sites

from hiwreg import hiw_sites


@pytest.fixture(scope="session")
def fits():
    return hiw_sites(SITES_FORMULA, several_sites())
