"""Regression that borrows from related data sets with fewer columns."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from hiwreg import datasets, results
from hiwreg.api import compare, hiw
from hiwreg.control import Control
from hiwreg.errors import HIWError, HIWWarning
from hiwreg.persistence.pickles import register as _register_pickles
from hiwreg.published.given import Published
from hiwreg.results import HIWResults, load
from hiwreg.sites.api import hiw_sites
from hiwreg.sites.results import HIWSites

if TYPE_CHECKING:
    from hiwreg.scikit_learn import HIWClassifier as HIWClassifier
    from hiwreg.scikit_learn import HIWRegressor as HIWRegressor

__version__ = "0.4.0"

_register_pickles(results)

__all__ = [
    "Control",
    "HIWError",
    "HIWResults",
    "HIWSites",
    "HIWWarning",
    "Published",
    "compare",
    "datasets",
    "hiw",
    "hiw_sites",
    "load",
]

#: Public too. They are left out of `__all__` so that `import *` needs no scikit-learn.
_ESTIMATORS = ["HIWClassifier", "HIWRegressor"]


def __getattr__(name: str) -> Any:
    if name not in _ESTIMATORS:
        raise AttributeError(f"module 'hiwreg' has no attribute {name!r}")
    from hiwreg import scikit_learn

    return getattr(scikit_learn, name)


def __dir__() -> list[str]:
    return [*globals(), *(_ESTIMATORS if find_spec("sklearn") else [])]
