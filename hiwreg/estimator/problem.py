"""`Problem`, the estimator's input: the likelihoods of a target and its sources, on one design."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.likelihood.batches import Batch, batches
from hiwreg.likelihood.bends import Bends
from hiwreg.likelihood.domain import Domain


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A target and its sources, with what the user fixed for each covariate."""

    target: Domain
    sources: tuple[Domain, ...]
    penalty_factors: Vector
    #: The user's own working matrix B, and own projections G by source position.
    working: Matrix | None = None
    projections: Mapping[int, Matrix] = field(default_factory=dict)
    #: Products and powers, each group with its margins. Standardising takes those out.
    margins: Sequence[tuple[Index, Index]] = ()
    #: The column of each factor's reference level: some columns, and their multiples in it.
    references: Sequence[tuple[Index, Vector]] = ()
    #: What was taken from the target's columns to give all its strata the same means.
    stratum_shifts: StratumShifts | None = None
    #: In a standardised problem, the cells of the target that were empty, if any was.
    gaps: Mask | None = None
    #: How much the errors in the correlations that filled them raise a variance.
    inflation: float = 1.0
    #: What has been added to the linear predictor of each row for its gaps; and the variance that
    #: its error adds to the level of the complete rows.
    shifts: Vector | float = 0.0
    shift_variance: float = 0.0
    #: This many of the last columns vary only in the sources. The first of them are `empty`: they
    #: have no value in the target, and are projected there. The rest are constant, and so 0.
    unseen: int = 0
    empty: int = 0
    #: What the sources that were left out for having only one outcome add to a new data set's
    #: intercept, on the link's scale.
    intercept_shift: float = 0.0
    #: The user's target, in the user's units, if it has too few rows or outcomes for a fit of its
    #: own. `target` is then a placeholder of one row.
    actual_target: Domain | None = None

    @property
    def has_placeholder(self) -> bool:
        """Whether `target` only stands in for the `actual_target`."""
        return self.actual_target is not None

    @property
    def width(self) -> int:
        return self.target.width

    @property
    def bends(self) -> Bends:
        return self.target.bends

    @property
    def seen(self) -> Problem:
        """The problem of the target alone, on the columns that vary in it."""
        return replace(self, sources=(), projections={}).leading(self.width - self.unseen)

    def leading(self, width: int) -> Problem:
        """The same problem on its first columns."""
        return self if width == self.width else self.restricted(np.arange(width))

    @cached_property
    def batches(self) -> list[Batch]:
        """The sources, by their shape."""
        return batches(self.sources)

    @property
    def empty_columns(self) -> Index:
        return self.width - self.unseen + np.arange(self.empty)

    @property
    def unprojected(self) -> Problem:
        """The problem with the target's empty columns at 0, as they say nothing of their own."""
        if not self.empty:
            return self
        x = self.target.x * (np.arange(self.width) < self.width - self.unseen)
        return replace(self, target=replace(self.target, x=x))

    @property
    def crowding(self) -> float:
        """The target's columns, bends aside, over its degrees of freedom."""
        seen = self.width - self.unseen
        return (seen - int(self.bends.mask(seen).sum())) / max(
            len(self.target.y) - self.target.intercept_df, 1
        )

    @property
    def observed(self) -> Mask:
        """Sources × columns: whether the source has the column."""
        observed = np.zeros((len(self.sources), self.width), bool)
        for batch in self.batches:
            observed[batch.places[:, None], batch.observed] = True
        return observed

    @property
    def penalises_alike(self) -> bool:
        """Whether every slope has the same penalty factor, which is not 0, and none is a bend."""
        return bool(self.penalty_factors.min() == self.penalty_factors.max() > 0) and not self.bends

    @property
    def complete_rows(self) -> Mask:
        """The target's rows that had no gap."""
        if self.gaps is None:
            return np.ones(len(self.target.y), bool)
        return self.gaps.sum(axis=1) == 0

    def mapped(self, change: Callable[[Domain], Domain]) -> Problem:
        """The problem with this change made to the target and to every source."""
        return replace(self, target=change(self.target), sources=tuple(map(change, self.sources)))

    def margins_among(self, columns: Index) -> list[tuple[Index, Index]]:
        """The products and their margins, as places among these covariates."""
        place = np.full(self.width, -1)
        place[columns] = np.arange(len(columns))
        pairs = ((place[products], place[lower]) for products, lower in self.margins)
        return [(p[p >= 0], m[m >= 0]) for p, m in pairs if p.max() >= 0 and m.max(initial=-1) >= 0]

    def restricted(self, columns: Index) -> Problem:
        """The same problem on these covariates, in this order."""
        place = np.full(self.width, -1)
        place[columns] = np.arange(len(columns))
        shifts = self.stratum_shifts

        known: dict[bytes, tuple[Index, Index]] = {}

        def kept(domain: Domain) -> tuple[Index, Index]:
            """Its own columns that stay, in their new order; and their new places."""
            if (key := domain.observed.tobytes()) not in known:
                local = np.flatnonzero(place[domain.observed] >= 0)
                local = local[np.argsort(place[domain.observed[local]])]
                known[key] = local, place[domain.observed[local]]
            return known[key]

        def cut(domain: Domain) -> Domain:
            x, (local, observed) = domain.x, kept(domain)
            x = x.T.take(local, axis=0).T if x.flags.f_contiguous else x[:, local]
            return domain.changed(x=x, observed=observed)

        return replace(
            self,
            target=cut(self.target).changed(bends=self.bends.placed(place)),
            sources=tuple(map(cut, self.sources)),
            penalty_factors=self.penalty_factors[columns],
            working=None if self.working is None else self.working[np.ix_(columns, columns)],
            projections={
                k: g[np.ix_(kept(self.sources[k])[0], columns)] for k, g in self.projections.items()
            },
            margins=self.margins_among(columns),
            stratum_shifts=shifts and replace(shifts, shifts=shifts.shifts[:, columns]),
            gaps=None if self.gaps is None else self.gaps[:, columns],
            unseen=int((columns >= self.width - self.unseen).sum()),
            empty=int(np.isin(columns, self.empty_columns).sum()),
            references=[(place[j], by) for j, by in self.references if (place[j] >= 0).all()],
        )
