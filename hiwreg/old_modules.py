"""Lets pickles from earlier releases find the classes whose modules have since moved."""

import sys
from types import ModuleType

import hiwreg.results as results
from hiwreg.persistence.legacy.unequal_tails import UnequalTailStatistics


def register_old_modules() -> None:
    """`pickle` imports hiwreg first, and then finds these among the modules that are loaded."""
    statistics = ModuleType("hiwreg.estimator.inference.statistics")
    vars(statistics)["Statistics"] = UnequalTailStatistics
    sys.modules[statistics.__name__] = statistics
    sys.modules["hiwreg.report.results"] = results
