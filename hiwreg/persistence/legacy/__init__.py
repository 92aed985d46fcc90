"""The formats of earlier releases."""
