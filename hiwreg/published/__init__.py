"""Reads sources that come as coefficients: printed tables, and fitted models."""
