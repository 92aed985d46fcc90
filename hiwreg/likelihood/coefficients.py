"""The likelihood of a source without rows: a published table, or a fitted model."""

from dataclasses import dataclass

from hiwreg.arrays import Vector
from hiwreg.likelihood.domain import Domain


@dataclass(frozen=True, kw_only=True)
class CoefficientDomain(Domain):
    """A source given as coefficients. Each row says that x · slopes was estimated as y.

    As it is read, whatever the source did not state is NaN. Once it is standardised nothing is,
    and its rows are the fewest that have the cross-products of its observations.
    """

    has_intercept: bool = False
    #: The rows come from a whole covariance, so their errors are independent, with variance 1.
    whitened: bool
    #: Each row's standard error, if the rows are not whitened and those were given.
    errors: Vector | None = None
    sample_size: float
    #: The residual variance or the dispersion, and its degrees of freedom.
    noise: float
    noise_df: float

    has_rows = False
    has_observations = False

    @property
    def nobs(self) -> float:
        return self.sample_size

    @property
    def mean_square(self) -> float:
        return float(self.y @ self.y + self.noise_df * self.noise) / self.nobs

    @property
    def has_correlations(self) -> bool:
        return self.whitened

    @property
    def known_noise(self) -> float | None:
        return self.noise if self.family.fixed_dispersion else None

    def total_squares(self, shares: Vector | None) -> tuple[float, float]:
        return self.mean_square * self.nobs, len(self.y) + self.noise_df
