"""The paper's two simulation settings."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Vector
from hiwreg.control import is_whole_number, seed_of
from hiwreg.errors import HIWError, require_choice

_SOURCES = 10


class Simulation(NamedTuple):
    target: pd.DataFrame
    sources: dict[str, pd.DataFrame]
    beta: pd.Series


def simulate(
    setting: str = "low",
    *,
    K0: int = 4,
    h: float | None = None,
    random_state: int | np.random.Generator = 0,
) -> Simulation:
    """Draw one data set from the paper's simulation study.

    Parameters
    ----------
    setting : {"low", "high"}
        5 covariates, 20 target rows and 70 rows a source; or 300, 150 and 300.
    K0 : int
        How many of the ten sources, counting from the first, are near the target.
    h : float, optional
        How near. The paper uses 0.6 and 1 for "low", and 0.5 and 1.5 for "high";
        the default is the smaller.
    random_state : int or numpy Generator
        With the same seed, data sets that differ in `K0` or `h` share their covariates
        and noise.

    Returns
    -------
    target : DataFrame
        The response ``y``, then ``x1``, ``x2``, …
    sources : dict of DataFrame
    beta : Series
        The target's true slopes. The true intercept is 0.

    Examples
    --------
    >>> target, sources, beta = simulate("high", K0=4)
    >>> target.shape, len(sources), int((beta != 0).sum())
    ((150, 301), 10, 10)
    """
    require_choice("setting", setting, ("low", "high"))
    if not is_whole_number(K0) or not 0 <= K0 <= _SOURCES:
        raise HIWError(f"K0 must be a whole number from 0 to {_SOURCES}, not {K0!r}.")
    low = setting == "low"
    h = (0.6 if low else 0.5) if h is None else h
    if not isinstance(h, numbers.Real) or not 0 <= h < np.inf:
        raise HIWError(f"h must be a finite number of 0 or more, not {h!r}.")
    rng = np.random.default_rng(seed_of(random_state))
    beta = np.full(5, 0.5) if low else np.r_[np.full(10, 0.5), np.zeros(290)]
    target = _draw(rng, 20 if low else 150, beta, 0.5, np.arange(len(beta)))

    complete = rng.choice(_SOURCES, 1 if low else 4, replace=False)
    sources = {}
    for k in range(_SOURCES):
        departure, rows = (_low_source, 70) if low else (_high_source, 300)
        shift, observed = departure(rng, float(h) if k < K0 else None, k in complete)
        correlation = 0.5 - rng.uniform(0.1, 0.2)
        sources[f"source {k + 1}"] = _draw(rng, rows, beta + shift, correlation, observed)
    return Simulation(target, sources, pd.Series(beta, target.columns[1:], name="beta"))


def _low_source(rng: np.random.Generator, h: float | None, complete: bool) -> tuple[Vector, Index]:
    """β⁽ᵏ⁾ − β⁽⁰⁾ and Θ_k. A far source has no h."""
    leading = rng.integers(2, 5)
    return np.full(5, (2.5 if h is None else h) / 5), np.arange(5 if complete else leading)


def _high_source(rng: np.random.Generator, h: float | None, complete: bool) -> tuple[Vector, Index]:
    shift = np.zeros(300)
    rest = np.arange(10, 300)
    shift[rng.choice(rest, 20, replace=False)] = (15 if h is None else h) / 10
    shift[:10] = 1.5 if h is None else 0.0
    leading = rng.integers(4, 9)
    others = rng.choice(rest, rng.integers(30, 71), replace=False)
    return shift, np.r_[np.arange(10 if complete else leading), np.sort(others)]


def _draw(
    rng: np.random.Generator, rows: int, beta: Vector, correlation: float, observed: Index
) -> pd.DataFrame:
    """Rows of the linear model, with Σ_ij = correlation^|i − j|."""
    steps = np.arange(len(beta))
    root = np.linalg.cholesky(correlation ** np.abs(steps - steps[:, None]))
    x = rng.standard_normal((rows, len(beta))) @ root.T
    y = x @ beta + rng.standard_normal(rows)
    return pd.DataFrame(np.c_[y, x[:, observed]], columns=["y", *(f"x{j + 1}" for j in observed)])
