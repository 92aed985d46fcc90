"""The estimator: a `Problem` of arrays becomes an `Estimate`. It uses no pandas.

Start at `fit.py`. It standardises the problem (`prepare/`), and hands it to one of two presets: the
hierarchical model (`default/`) or the paper's algorithms (`paper/`). `inference/` has the target's
own fit and the covariances, `borrowing/` the steps that both presets share, and `crossval/` the
refits.

The symbols are those of docs/method.md: β for the target's slopes, μ for the sources' common ones,
n₀ for the target's rows and p for its columns.
"""
