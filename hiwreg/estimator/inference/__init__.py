"""Intervals and tests: the target's own estimate, and the uncertainty of any estimate."""
