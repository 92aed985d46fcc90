"""`preset="default"`: one hierarchical model, whose variances are learnt by empirical Bayes.

    source k:  y_k = X_k G_k θ_k + noise,    θ_k = a_k s_k (μ + w) + u_k,    u_k ~ N(0, c_k d Λ)
    target:    y_0 = X_0 β + noise,          β = τ (μ + u_0 + e),            u_0 ~ N(0, c D)

docs/method.md defines each symbol. To read the code, take these modules in order:

- `model` runs the steps, from the problem to the learnt model.
- `sources` has the first line above, and `absent_columns` its a_k and w.
- `mixture` has the second line, `exceptions` its e, and `nodes` the grids of c, τ and σ².
- `priors` learns the prior on μ, and `hierarchy` iterates all of these to convergence.
- `posterior` allows for a target that is unrelated, and `solve` gives the slopes.
- `fit` adds the intervals, the effective sample sizes and the rest of the report.
"""
