"""Errors on target rows that are held out."""
