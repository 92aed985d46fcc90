"""`preset="paper"`: the paper's method as written. It is the reference, and is not improved."""
