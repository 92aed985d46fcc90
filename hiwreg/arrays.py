"""Names for the kinds of array that pass between the stages, and their medians."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.floating[Any]]
Matrix: TypeAlias = NDArray[np.floating[Any]]
Index: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def medians(values: Matrix, otherwise: Vector | float) -> Vector:
    """Each column's median, of the values that are there."""
    counts, columns = (~np.isnan(values)).sum(axis=0), np.arange(values.shape[1])
    ordered = np.sort(np.vstack([values, np.nan * columns]), axis=0)
    middle = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return np.where(counts, middle, otherwise)
