"""Linear regression that borrows from related data sets with fewer columns."""

from hiwreg import datasets
from hiwreg.api import compare, hiw
from hiwreg.control import Control
from hiwreg.design.published.given import Published
from hiwreg.errors import HIWError, HIWWarning
from hiwreg.report.results import HIWResults, load

__version__ = "0.1.0"

__all__ = [
    "Control",
    "HIWError",
    "HIWResults",
    "HIWWarning",
    "Published",
    "compare",
    "datasets",
    "hiw",
    "load",
]
