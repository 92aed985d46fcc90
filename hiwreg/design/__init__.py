"""Frames and a formula become arrays with their Θ_k. The only user of formulaic."""
