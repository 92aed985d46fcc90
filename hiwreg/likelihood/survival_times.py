"""Rows' times and events, and their partial likelihood. The only importer of coxdev."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.errors import HIWError

#: coxdev caps η at this much above its stratum's mean, and its deviance is then wrong.
_CAP = 30.0
#: If an event's η is further below the highest in its stratum, the information overflows.
_MAX_SPAN = 330.0


class _ByThread(threading.local):
    """coxdev's object has a state, so threads cannot share it. Nor can it be pickled."""

    calculator: Any = None
    padded: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _ByThread, ()


@dataclass(frozen=True, kw_only=True)
class SurvivalTimes:
    """A row is at risk in its stratum after `start`, which may be −∞, and up to `stop`.

    The methods take each row's whole linear predictor η.
    """

    start: Vector
    stop: Vector
    event: Vector
    strata: Index
    weights: Vector
    ties: str
    _cache: _ByThread = field(default_factory=_ByThread, init=False, repr=False, compare=False)

    def take(self, rows: Index | Mask) -> Self:
        parts = ("start", "stop", "event", "strata", "weights")
        return replace(self, **{name: getattr(self, name)[rows] for name in parts})

    @property
    def compares_rows(self) -> bool:
        """Whether any other row is at risk at some event. Otherwise no slope can be estimated."""
        ones = np.ones(len(self.stop))
        return replace(self, weights=ones).log_likelihood(0 * ones) < -1e-9

    def deviance(self, eta: Vector) -> float:
        """Twice the log likelihood's distance from its bound. It is infinite if η overflows."""
        if not self.event.any():
            return 0.0
        if np.ptp(eta) > _MAX_SPAN and self._depths(eta)[self.event > 0].max() > _MAX_SPAN:
            return np.inf
        rows, eta = self._uncapped(eta)
        deviance = rows._calculator(eta, rows.weights).deviance
        return float(deviance) if np.isfinite(deviance) else np.inf

    def log_likelihood(self, eta: Vector) -> float:
        if not self.event.any():
            return 0.0
        return float(self._calculator(eta, self.weights).loglik_sat) - self.deviance(eta) / 2

    def score(self, eta: Vector) -> Vector:
        """With respect to η. It is each row's weight times its martingale residual."""
        rows, eta = self._uncapped(eta)
        return np.nan_to_num(rows._calculator(eta, rows.weights).gradient[: len(self.stop)] / -2)

    def information_times(self, eta: Vector, x: Matrix) -> Matrix:
        """The information with respect to η, times a vector or a matrix."""
        if not x.size:
            return np.zeros(x.shape)
        rows, eta = self._uncapped(eta)
        product = rows._calculator.information(eta, rows.weights) @ _padded(x, len(eta))
        return np.nan_to_num(product[: len(x)])

    def score_residuals(self, eta: Vector, x: Matrix) -> Matrix:
        """Each row's part of the slopes' score, for Lin and Wei's robust covariance."""
        rows, eta = self._uncapped(eta)
        residuals = rows._calculator.score_residuals(eta, _padded(x, len(eta)), rows.weights)
        return np.asarray(residuals)[: len(x)]

    def firths_score(self, eta: Vector, whitened: Matrix) -> Vector:
        """That of half the information's log determinant. The columns have unit information."""
        rows, eta = self._uncapped(eta)
        score = np.zeros(len(eta))
        for column in _padded(whitened, len(eta)).T:
            score += rows._calculator.information_derivative(eta, column, rows.weights) @ column / 2
        return np.nan_to_num(score[: len(whitened)])

    def concordance(self, eta: Vector) -> float:
        """Harrell's C, within strata. Predictions that differ only by rounding are tied."""
        if not self.event.any():
            return np.nan
        order = np.argsort(eta)
        ranks = np.empty(len(eta))
        ranks[order] = np.cumsum(np.diff(eta[order], prepend=eta.min()) > 1e-11)
        return float(self._calculator.c_index(ranks, self.weights))

    def _uncapped(self, eta: Vector) -> tuple[Self, Vector]:
        """Rows and η with the same likelihood, to which coxdev's cap does not apply.

        Where it might, each stratum's highest η is moved to the cap. The stratum gets one more row,
        which is never at risk, and whose η makes the mean 0. Risks too small to count are raised,
        so that nothing overflows.
        """
        if not np.ptp(eta) > _CAP:
            return self, eta
        strata, places = np.unique(self.strata, return_inverse=True)
        if self._cache.padded is None:
            added = {"start": -np.inf, "stop": -1.0, "event": 0.0, "strata": strata, "weights": 1.0}
            parts = {
                name: np.r_[getattr(self, name), np.full(len(strata), value)]
                for name, value in added.items()
            }
            self._cache.padded = replace(self, **parts)
        eta = _CAP - np.minimum(self._depths(eta), _MAX_SPAN + 20)
        return self._cache.padded, np.r_[eta, -np.bincount(places, eta)]

    def _depths(self, eta: Vector) -> Vector:
        """How far each η is below the highest in its stratum."""
        strata, places = np.unique(self.strata, return_inverse=True)
        highest = np.full(len(strata), -np.inf)
        np.fmax.at(highest, places, eta)
        return highest[places] - eta

    @property
    def _calculator(self) -> Any:
        if self._cache.calculator is None:
            try:
                from coxdev import CoxDeviance
            except ImportError as error:
                raise HIWError(
                    "Survival times need coxdev, which has no wheel for this platform. With a C++ "
                    "compiler at hand, run: pip install coxdev"
                ) from error
            self._cache.calculator = CoxDeviance(
                event=self.stop,
                status=self.event.astype(int),
                strata=self.strata if np.ptp(self.strata) else None,
                start=self.start if np.isfinite(self.start).any() else None,
                sample_weight=self.weights,
                tie_breaking=self.ties,
            )
        return self._cache.calculator


def _padded(x: Matrix, rows: int) -> Matrix:
    return x if len(x) == rows else np.concatenate([x, np.zeros((rows - len(x), *x.shape[1:]))])
