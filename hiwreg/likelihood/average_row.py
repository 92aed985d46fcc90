"""What a source says of its means and of its intercept, which its slopes' likelihood leaves out."""

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Vector


@dataclass(frozen=True, kw_only=True)
class AverageRow:
    """A source's own regression, about its mean row. All of it is in the design's units."""

    #: The source's columns, their means, and its own slopes on them.
    observed: Index
    x: Vector
    slopes: Vector
    #: A table does not show its means, so its `x` is only a point that its regression goes through.
    has_means: bool = True
    #: The linear predictor at `x`, without any offset. NaN if the source gives no intercept.
    linear: float = np.nan
    #: The mean response and its standard deviation; or what stands in for them, or NaN.
    response_mean: float = np.nan
    response_spread: float = np.nan

    def linear_at(self, row: Vector) -> float:
        """The source's linear predictor at this row of all the design's columns."""
        return self.linear + float((row[self.observed] - self.x) @ self.slopes)
