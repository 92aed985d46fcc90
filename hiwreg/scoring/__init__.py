"""Measures of how well a fit predicts rows that it has not seen, with their standard errors."""
