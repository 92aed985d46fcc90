"""An estimate becomes results: labelled, in the user's units, and fit to show or to keep."""
