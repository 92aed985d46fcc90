"""Intervals and tests: safe ones from the target's own estimate, or the model's own."""
