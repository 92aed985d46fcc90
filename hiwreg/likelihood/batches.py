"""Domains of one shape, stacked so that a step treats them all in one call."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hiwreg.arrays import Index
from hiwreg.likelihood.domain import Domain


@dataclass(frozen=True)
class Batch:
    """Domains of one kind, with the same columns and as many rows; and their places among all."""

    members: list[Domain]
    places: Index
    _stacked: dict[str, Any] = field(default_factory=dict)

    @property
    def first(self) -> Domain:
        return self.members[0]

    @property
    def observed(self) -> Index:
        return self.first.observed

    def each(self, name: str) -> Any:
        """The members' attribute of this name, along a new first axis. It is only to be read."""
        if name not in self._stacked:
            self._stacked[name] = stacked([getattr(member, name) for member in self.members])
        return self._stacked[name]


def stacked(values: Sequence[Any]) -> Any:
    """The values along a new first axis. A lone array is not copied."""
    return np.asarray(values[0])[None] if len(values) == 1 else np.array(values)


def batches(domains: Iterable[Domain]) -> list[Batch]:
    """The domains in as few batches as can be. Many sites have only a few sets of columns."""
    found: dict[tuple[Any, ...], dict[int, Domain]] = {}
    for k, d in enumerate(domains):
        key = type(d), d.has_intercept, d.has_correlations, len(d.y), d.observed.tobytes()
        found.setdefault(key, {})[k] = d
    return [Batch([*each.values()], np.array([*each])) for each in found.values()]
