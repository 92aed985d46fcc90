"""Rows' times and events, and their partial likelihood. The only importer of coxdev."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.errors import HIWError


class _ByThread(threading.local):
    """coxdev's object has a state, so threads cannot share it. Nor can it be pickled."""

    calculator: Any = None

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

    def deviance(self, eta: Vector) -> float:
        """Twice the log likelihood's distance from its bound. It is infinite if η overflows."""
        if not self.event.any():
            return 0.0
        deviance = self._calculator(eta, self.weights).deviance
        return float(deviance) if np.isfinite(deviance) else np.inf

    def log_likelihood(self, eta: Vector) -> float:
        if not self.event.any():
            return 0.0
        return float(self._calculator(eta, self.weights).loglik_sat) - self.deviance(eta) / 2

    def score(self, eta: Vector) -> Vector:
        """With respect to η. It is each row's weight times its martingale residual."""
        return np.nan_to_num(self._calculator(eta, self.weights).gradient / -2)

    def information_times(self, eta: Vector, x: Matrix) -> Matrix:
        """The information with respect to η, times a vector or a matrix."""
        if not x.size:
            return np.zeros(x.shape)
        return np.nan_to_num(self._calculator.information(eta, self.weights) @ x)

    def score_residuals(self, eta: Vector, x: Matrix) -> Matrix:
        """Each row's part of the slopes' score, for Lin and Wei's robust covariance."""
        return np.asarray(self._calculator.score_residuals(eta, x, self.weights))

    def firths_score(self, eta: Vector, whitened: Matrix) -> Vector:
        """That of half the information's log determinant. The columns have unit information."""
        score = np.zeros(len(eta))
        for column in whitened.T:
            score += self._calculator.information_derivative(eta, column, self.weights) @ column / 2
        return np.nan_to_num(score)

    def concordance(self, eta: Vector) -> float:
        """Harrell's C, within strata. Predictions that differ only by rounding are tied."""
        if not self.event.any():
            return np.nan
        order = np.argsort(eta)
        ranks = np.empty(len(eta))
        ranks[order] = np.cumsum(np.diff(eta[order], prepend=eta.min()) > 1e-11)
        return float(self._calculator.c_index(ranks, self.weights))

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
