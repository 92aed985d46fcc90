"""The whole posterior, against importance sampling from the model of docs/method.md.

The sampler takes the variances that the method learns, d, c_k, s_k, σ_k², W, D and μ's prior, and
the priors' constants. It draws everything else, and reads the data sets' own rows.
"""

import numpy as np
import pytest
from helpers import BETA, learnt_model, study
from scipy.linalg import block_diag

from hiwreg.estimator.borrowing.projection import projections
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.nodes import distance_nodes, scale_nodes

DRAWS = 60_000


def common_slopes(model):
    """The mean and covariance of μ given the sources' rows, with u_k and w integrated out."""
    related, blocks, rows = model.posterior.related, [], []
    scatter, maps = related.scatter, projections(model.whole, model.working)
    for k, (source, g) in enumerate(zip(model.whole.sources, maps, strict=True)):
        own = np.c_[source.x @ g @ related.units, source.y][model.row_shares[k] > 0]
        x, y = (own - own.mean(axis=0))[:, :-1], own[:, -1] - own[:, -1].mean()
        between = scatter.multiples[k] * scatter.between * x @ scatter.sources.shape @ x.T
        blocks.append(scatter.noises[k] * np.eye(len(y)) + between)
        rows.append(np.c_[scatter.sizes[k] * x, y])
    x, y = np.vstack(rows)[:, :-1], np.vstack(rows)[:, -1]
    whitened = np.linalg.solve(block_diag(*blocks) + x @ scatter.shared @ x.T, x)
    covariance = np.linalg.inv(x.T @ whitened + np.diag(related.penalties.ridge))
    return covariance @ (y @ whitened), covariance


def sampled(model, rng):
    """Draws of the target's slopes, and their weights."""
    related, target = model.posterior.related, model.whole.target
    mean, covariance = common_slopes(model)

    def node(nodes):
        places = rng.choice(len(nodes.values), DRAWS, p=np.exp(nodes.log_prior))
        return rng.normal(nodes.values[places], nodes.spreads[places])

    c, tau = node(distance_nodes()), node(scale_nodes())
    noise = np.exp(related.noise_prior[0] + related.noise_prior[1] * rng.standard_t(3, DRAWS))
    shares = np.geomspace(HYPER.exception_share, HYPER.exception_count / 6, 5)
    slabs = rng.choice(np.geomspace(HYPER.between, HYPER.explained_share, 3), (DRAWS, 6))
    exceptions = slabs * (rng.random((DRAWS, 6)) < rng.choice(shares, (DRAWS, 1)))
    before = covariance + np.multiply.outer(c, related.mixture.prior.between)
    before = (before + exceptions[:, None] * np.eye(6)) * tau[:, None, None] ** 2

    x, start = target.x @ related.units, np.outer(tau, mean)
    residuals = target.y - start @ x.T
    scores = residuals @ x / noise[:, None]
    after = np.linalg.inv(np.linalg.inv(before) + np.multiply.outer(1 / noise, x.T @ x))
    moves = np.einsum("dij,dj->di", after, scores)
    deviances = (residuals**2).sum(axis=1) / noise + (len(x) - 1) * np.log(noise)
    deviances += np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]
    deviances -= (moves * scores).sum(axis=1)
    errors = np.einsum("dij,dj->di", np.linalg.cholesky(after), rng.normal(size=(DRAWS, 6)))
    weights = np.exp((deviances.min() - deviances) / 2) * (tau > 0)
    return (start + moves + errors) @ related.units.T, weights / weights.sum()


def test_the_common_slopes_are_generalised_least_squares_on_the_sources_rows():
    model = learnt_model(*study(0, theirs=1.5 * BETA + np.eye(6)[2]))
    (mean, covariance), found = common_slopes(model), model.posterior.related.common
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-6)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "scale, exception, tolerance", [(1, 0, 0.15), (1, 0.6, 0.35), (1, 1.5, 0.5), (1.6, 0, 0.5)]
)
def test_the_posterior_is_that_of_the_stated_model(scale, exception, tolerance, seed):
    """The method takes one exception at a time, which shows where a departure has two readings."""
    model = learnt_model(*study(seed, theirs=scale * BETA + exception * np.eye(6)[2]))
    draws, weights = sampled(model, np.random.default_rng(seed))
    assert 1 / (weights @ weights) > 100
    related = model.posterior.related
    covariance = related.mixture.covariance(np.zeros((6, 6)))
    errors = np.sqrt((related.units @ covariance @ related.units.T).diagonal())
    gaps = (related.units @ related.mixture.mean - weights @ draws) / errors
    ratios = errors / np.sqrt(weights @ (draws - weights @ draws) ** 2)
    assert np.abs(gaps).max() < tolerance
    assert ratios.min() > 0.8 and ratios.max() < 1.3
