"""`preset="paper"`: the paper's own algorithms. They are the reference, and are not improved."""
