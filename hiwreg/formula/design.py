"""The design that the target fixes, and its columns on any frame."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.families import FAMILIES
from hiwreg.families.base import Family
from hiwreg.formula.calls.columns import ColumnType
from hiwreg.formula.calls.library import Context
from hiwreg.formula.contrasts import Block
from hiwreg.formula.factors import Factor
from hiwreg.formula.limits import check_cells, check_margins, check_width
from hiwreg.formula.variables import Levels, Variables, read_like
from hiwreg.frames.gathering import Frame, as_frame
from hiwreg.frames.names import match_columns
from hiwreg.log import Log, sentence

INTERCEPT = "Intercept"


@dataclass(frozen=True, kw_only=True)
class NewRows:
    """Rows to predict, with NaN for each gap."""

    x: Matrix
    #: Their variables, before any call.
    table: Variables
    offset: Vector
    #: The part of the offset that is the log of an exposure.
    exposure: Vector
    strata: Vector
    index: pd.Index
    #: The rows whose gaps can be filled, by their cause: a column's name in quotes, or a call.
    gaps: dict[str, Mask]
    #: The rows at no level of a `cut`. Their values are known, and so are never filled.
    beyond_breaks: Mask


@dataclass(frozen=True)
class Design:
    """All that is needed to code new rows as the target's were."""

    formula: str
    intercept: bool
    response: Factor
    offsets: list[Factor]
    #: The calls of `strata`, in a model of survival times.
    strata: list[Factor]
    factors: list[Factor]
    blocks: list[Block]
    #: The variables that the formula uses, and the target's other columns.
    levels: dict[str, Levels]
    unused: list[str]
    #: Of the variables in calls.
    types: dict[str, ColumnType]
    family_name: str

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def is_centred(self) -> bool:
        """Whether each domain has its own level: an intercept, or a baseline hazard."""
        return self.intercept or not self.family.has_intercept

    @property
    def all_factors(self) -> list[Factor]:
        return [self.response, *self.offsets, *self.strata, *self.factors]

    @cached_property
    def _block_names(self) -> list[list[str]]:
        def names(block: Block) -> list[str]:
            parts = [self.factors[i].names(full) for i, full in reversed(block)]
            return [":".join(reversed(choice)) for choice in product(*parts)]

        return [names(block) for block in self.blocks]

    @cached_property
    def names(self) -> list[str]:
        """The slopes' names. In an interaction the first factor varies fastest."""
        return [name for names in self._block_names for name in names]

    @property
    def intercepts(self) -> list[str]:
        """The names of the coefficients that come before the slopes."""
        return [INTERCEPT] if self.intercept else []

    @cached_property
    def terms(self) -> list[str]:
        """The term that each slope belongs to."""
        labels = map(self._label, self.blocks)
        return [
            label for label, names in zip(labels, self._block_names, strict=True) for _ in names
        ]

    @cached_property
    def variables(self) -> list[frozenset[str]]:
        """The variables that each slope's column is made of."""
        made = [frozenset(n for i, _ in b for n in self.factors[i].atom.names) for b in self.blocks]
        return [used for used, names in zip(made, self._block_names, strict=True) for _ in names]

    @cached_property
    def spans(self) -> list[tuple[Block, range]]:
        """Each block, with the places of its columns."""
        ends = accumulate(map(len, self._block_names), initial=0)
        return [(b, range(*pair)) for b, pair in zip(self.blocks, pairwise(ends), strict=True)]

    @cached_property
    def smooth_terms(self) -> dict[str, Index]:
        """The places of each smooth term's columns: its line, and then its bends."""
        spans = ((self.factors[block[0][0]], span) for block, span in self.spans)
        return {factor.atom.label: np.array(span) for factor, span in spans if factor.is_smooth}

    @cached_property
    def compound_factors(self) -> list[Factor]:
        """The factors that are more than a numeric column. In a wide design they are few."""
        return [factor for factor in self.factors if not factor.plain]

    @property
    def smooth_variables(self) -> set[str]:
        return {name for f in self.compound_factors if f.is_smooth for name in f.atom.names}

    def in_smooth_terms(self, first: int = 0) -> Mask:
        """The slopes of smooth terms; or with a `first` of 1, only their bends."""
        found = np.zeros(len(self.names), bool)
        for columns in self.smooth_terms.values():
            found[columns[first:]] = True
        return found

    @property
    def constant_columns(self) -> range | None:
        """The places of the factor that stands in for the intercept, if there is one."""
        return next((span for block, span in self.spans if all(full for _, full in block)), None)

    @cached_property
    def _layout(self) -> tuple[dict[int, str], dict[range, Block]]:
        """The variable in each plain numeric column, and the block in each other span."""
        plain = {}
        others = {}
        for block, span in self.spans:
            if len(block) == 1 and (factor := self.factors[block[0][0]]).plain and len(span) == 1:
                plain[span.start] = factor.atom.names[0]
            else:
                others[span] = block
        return plain, others

    @cached_property
    def covariates(self) -> dict[str, None]:
        """The variables on the right side, in order."""
        return dict.fromkeys(
            n for f in (*self.factors, *self.offsets, *self.strata) for n in f.atom.names
        )

    @cached_property
    def bare(self) -> set[str]:
        """The variables whose type alone makes them a number or a factor."""
        return {f.atom.names[0] for f in self.factors if f.atom.code is None}

    @cached_property
    def discrete(self) -> set[str]:
        """The variables whose values are labels: text, categories, and numbers that are factors."""
        labelled = (name for factor in self.compound_factors for name in factor.atom.labelled)
        in_calls = (name for name, each in self.types.items() if each.has_labels)
        return {*labelled, *in_calls, *(name for name in self.bare if self.levels[name])}

    @cached_property
    def as_is(self) -> set[str]:
        """The variables that the formula has alone in `I()`, and so means as they are."""
        nodes = (node for f in self.all_factors if f.atom.tree for node in f.atom.tree.walk())
        wrapped = (node.parts[1] for node in nodes if node.function == "I" and node.parts[1:])
        return {node.value for node in wrapped if node.kind == "column"}

    @cached_property
    def _widths(self) -> list[int]:
        return [math.prod(self.factors[i].width(full) for i, full in b) for b in self.blocks]

    def _label(self, block: Block) -> str:
        return ":".join(self.factors[i].atom.label for i, _ in block)

    @property
    def _widest_term(self) -> str:
        return self._label(self.blocks[int(np.argmax(self._widths))]) if self.blocks else INTERCEPT

    def check_size(self, rows: int) -> None:
        """Refuse a design that is too wide, or too large for this many rows."""
        if self.blocks:
            check_width(max(self._widths), term=self._widest_term)
            check_width(sum(self._widths))
            check_cells(rows, sum(self._widths), self._widest_term)
            check_margins([*map(len, self.blocks)], self._label(max(self.blocks, key=len)))

    @contextmanager
    def within_memory(self) -> Iterator[None]:
        """Turns running out of memory into an error that names the term to blame."""
        try:
            yield
        except MemoryError:
            raise HIWError(
                f"There is not enough memory for a design of {sum(self._widths):,} columns. Its "
                f"widest term is {self._widest_term}, with {max(self._widths, default=1):,}. Use "
                "fewer levels, columns or rows."
            ) from None

    def check_names(self) -> None:
        """Refuse columns that cannot be told apart by name."""
        if twice := [n for n, count in Counter([INTERCEPT, *self.names]).items() if count > 1]:
            raise HIWError(
                f"The target: two coefficients would be named {quoted(twice)}. Rename the column."
            )

    def matrix(
        self, table: Variables, variables: Collection[str], context: Context, log: Log, strict: bool
    ) -> tuple[Matrix, Index]:
        """The design columns that these variables allow, and their places Θ among all."""
        # Plain numeric columns, which may be 20,000, are taken in one step, if possible as a view.
        plain, others = self._layout
        copied = {j: table.places[name] for j, name in plain.items() if name in variables}
        coded = {
            span: block
            for span, block in others.items()
            if all(name in variables for i, _ in block for name in self.factors[i].atom.names)
        }
        values = {
            i: self.factors[i].values(table, context, log, strict)
            for i in dict.fromkeys(i for block in coded.values() for i, _ in block)
        }
        observed = np.array(sorted([*copied, *(j for span in coded for j in span)]), int)
        origins = np.zeros(len(observed), int)  # the coded columns are then overwritten
        origins[np.searchsorted(observed, list(copied))] = list(copied.values())
        if not coded and len(origins) and (np.diff(origins) == 1).all():
            x = table.values[:, origins[0] : origins[-1] + 1]
        else:
            x = table.values.T[origins].T
        with np.errstate(all="ignore"):
            for span, block in coded.items():
                parts = (self.factors[i].coded(values[i], full) for i, full in block)
                x[:, np.searchsorted(observed, span)] = reduce(_interaction, parts)
        refuse_infinity(x, [self.names[j] for j in observed.tolist()], table.where)
        return x, observed

    def offset(self, table: Variables, context: Context) -> Vector:
        return _total(self.offsets, table, context)

    def exposure(self, table: Variables, context: Context) -> Vector:
        """The part of a count's offset that is the log of an exposure. Any other is a risk score.

        Where some offsets are written as logarithms, those are the exposure; and else all are.
        """
        offsets = self.offsets if self.family.overdispersed else []
        logged = [factor for factor in offsets if "log" in factor.atom.label.lower()]
        return _total(logged or offsets, table, context)

    def stratum_numbers(self, table: Variables, context: Context) -> Vector:
        """Each row's stratum among all the combinations of their levels, or NaN."""
        numbers = np.zeros(len(table.values))
        for factor in self.strata:
            places = factor.values(table, context, Log(), True)[:, 0]
            numbers = numbers * len(factor.levels or ()) + places
        return numbers

    def stratum_label(self, number: int) -> str:
        levels = [factor.levels or () for factor in self.strata]
        places = np.unravel_index(number, [*map(len, levels)] or [1])
        return ", ".join(names[int(i)] for names, i in zip(levels, places, strict=False))

    def new_rows(self, data: Any, context: Context) -> NewRows:
        frame = self.new_frame(data)
        log = Log()
        others = [*self.unused, *(name for name in self.levels if name not in self.covariates)]
        names, _ = match_columns(frame.positions, self.covariates, others, frame.where, log)
        if lacking := [name for name in self.covariates if name not in names]:
            raise HIWError(
                f"The new data lacks columns that the fit needs: {quoted(lacking)}."
                + (frame.misread_hint() or " Add them.")
            )
        self.check_size(len(frame.data))
        table = read_like(frame, names, self.levels, self.types, (), log, strict=True)
        refuse_infinity(table.values, list(names), table.where)
        x, _ = self.matrix(table, names, context, log, strict=True)
        offset = self.offset(table, context)
        strata = self.stratum_numbers(table, context)
        log.close()
        gaps, beyond = self._causes_of_gaps(table, np.isnan(x), context)
        index = frame.data.index
        return NewRows(
            x=x,
            table=table,
            offset=offset,
            exposure=self.exposure(table, context),
            strata=strata,
            index=index,
            gaps=gaps,
            beyond_breaks=beyond,
        )

    def _causes_of_gaps(
        self, table: Variables, cells: Mask, context: Context
    ) -> tuple[dict[str, Mask], Mask]:
        """`NewRows.gaps` and `NewRows.beyond_breaks`, where these `cells` of the design are NaN."""
        gaps: dict[str, Mask] = {}
        beyond = np.zeros(len(cells), bool)
        for factor in self.factors if cells.any() else ():
            atom = factor.atom
            made = np.isnan(factor.values(table, context, Log(), False)[:, 0])
            for name in atom.names if made.any() else ():
                rows = made & ~table.complete([name])
                gaps[repr(name)] = gaps.get(repr(name), rows) | rows
            if atom.code and atom.has_breaks:
                beyond |= made & table.complete(atom.names)
            elif atom.code:
                gaps[atom.label] = made & table.complete(atom.names)
        fillable = {cause: rows & ~beyond for cause, rows in gaps.items()}
        return {cause: rows for cause, rows in fillable.items() if rows.any()}, beyond

    def new_frame(self, data: Any) -> Frame:
        """A Series is a column if it bears the name of the only covariate, and else a row."""
        if hasattr(data, "to_frame") and np.ndim(data) == 1:
            named = [*self.covariates] == [str(data.name)]
            if not isinstance(data, pd.Series) or (named and data.name not in data.index):
                data = data.to_frame()
        return as_frame(_as_rows(data), "the new data")


def _total(offsets: list[Factor], table: Variables, context: Context) -> Vector:
    values = (factor.values(table, context, Log(), True)[:, 0] for factor in offsets)
    return sum(values, np.zeros(len(table.values)))


def _as_rows(data: Any) -> Any:
    """One row as a Series or a dict of values, or a dict of columns, becomes a frame."""
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    if isinstance(data, dict):
        try:
            return pd.DataFrame([data] if all(np.ndim(v) == 0 for v in data.values()) else data)
        except ValueError as error:
            raise HIWError(f"The new data cannot be made a frame: {error}.") from None
    return data


def _interaction(first: Matrix, second: Matrix) -> Matrix:
    width = first.shape[1] * second.shape[1]
    return (second[:, :, None] * first[:, None, :]).reshape(len(first), width)


def refuse_infinity(x: Matrix, names: Sequence[str], where: str) -> None:
    """Refuse infinite values, and those so large that their squares would be."""
    top = np.fmax(np.fmax.reduce(x, initial=0), -np.fmin.reduce(x, initial=0))
    if (bad := np.flatnonzero(top > 1e100)).size:
        what = "infinite values" if np.isinf(top).any() else "values beyond 1e100"
        raise HIWError(
            f"{sentence(where)}: {quoted(names[j] for j in bad.tolist())} holds {what}. "
            "Replace them with NaN, or drop those rows."
        )
