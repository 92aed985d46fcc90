"""Predictions and tests that were pickled under format version 2 look for their class here."""

from hiwreg.persistence.legacy.unequal_tails import UnequalTailStatistics as Statistics

__all__ = ["Statistics"]
