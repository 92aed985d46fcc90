"""Sources that come as coefficients: a published table, or a fitted statsmodels model."""
