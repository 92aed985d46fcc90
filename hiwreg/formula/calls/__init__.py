"""The calls in a formula: parsed into trees, and evaluated on typed columns without `eval`."""
