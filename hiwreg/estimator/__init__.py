"""Arrays become an estimate: one module per step of the method, and no pandas."""
