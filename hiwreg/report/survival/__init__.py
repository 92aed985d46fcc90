"""What a fit to survival times adds: the baseline hazard, curves, and the test of its model."""
