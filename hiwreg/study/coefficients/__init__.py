"""Puts the coefficients of a published source on the target's columns, and in its units."""
