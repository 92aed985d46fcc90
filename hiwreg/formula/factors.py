"""One atom of a formula: learnt on the target, then evaluated and coded on any frame."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Matrix
from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import ResponseForm
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.categories import Coded, find_level
from hiwreg.formula.calls.library import Context, taken_from
from hiwreg.formula.calls.running import Call, CallResult, not_row_wise
from hiwreg.formula.calls.smooth import smooth_columns
from hiwreg.formula.calls.vectors import kind_of, numbers
from hiwreg.formula.limits import check_cells, check_width
from hiwreg.formula.smooth_terms import is_smooth
from hiwreg.formula.variables import Variables
from hiwreg.frames.levels import level_places
from hiwreg.frames.values import label_of, read_labels
from hiwreg.log import Log, sentence


@dataclass(frozen=True)
class Factor:
    """An atom with what the target fixed for it."""

    atom: Atom
    memory: Memory = field(default_factory=Memory)
    levels: tuple[str, ...] | None = None
    #: What follows the label in each column's name; for a factor, when it has contrasts.
    suffixes: tuple[str, ...] = ("",)
    #: The contrasts: the place of a treatment coding's reference level, or a matrix.
    contrasts: int | Matrix = 0
    #: It is 0 or 1, but as in R it has a column for each value where a factor would.
    logical: bool = False
    #: The names that came from `context=`. No built-in one may stand in for them.
    given: tuple[str, ...] = ()

    @property
    def plain(self) -> bool:
        return self.atom.code is None and self.levels is None

    @property
    def is_smooth(self) -> bool:
        return is_smooth(self.atom, self.given)

    @property
    def _is_smooth_of_column(self) -> bool:
        tree = self.atom.tree
        return self.is_smooth and tree is not None and tree.parts[1].kind == "column"

    @property
    def categories(self) -> tuple[str, ...] | None:
        return ("False", "True") if self.logical else self.levels

    @property
    def form(self) -> ResponseForm:
        return ResponseForm(
            label=self.atom.label,
            levels=self.levels,
            width=len(self.suffixes),
            function=self.atom.function,
            logical=self.logical,
        )

    def width(self, full: bool) -> int:
        return len(self.categories or ()) if full else len(self.suffixes)

    def names(self, full: bool) -> list[str]:
        suffixes = [f"[{level}]" for level in self.categories or ()] if full else self.suffixes
        return [self.atom.label + suffix for suffix in suffixes]

    def values(self, table: Variables, context: Context, log: Log, strict: bool) -> Matrix:
        """The factor's numbers or levels by row, with NaN for a gap. Nothing is learnt afresh."""
        if self.atom.code is None:
            return table.select(self.atom.names)
        if not len(table.values):
            return np.zeros((0, 1 if self.levels else len(self.suffixes)))
        if self._is_smooth_of_column and table.levels[self.atom.names[0]] is None:
            # Every source has it, and the evaluator would take longer than the columns do.
            x = table.select(self.atom.names)[:, 0]
            return smooth_columns(x, self.memory.states[0]["knots"])
        opening = f"{sentence(table.where)}: {self.atom.label}"
        if lacking := [name for name in self.given if name not in context]:
            raise HIWError(f"{opening} needs {quoted(lacking)}. Pass it in context=.")
        memory = copy.deepcopy(self.memory)
        run = self._call(table, context).evaluate(memory, log, strict)
        if [*map(set, memory.states)] != [*map(set, self.memory.states)]:
            raise HIWError(f"{opening} was fitted with other functions. Pass those in context=.")
        return self._as_matrix(run, table, log, strict)

    def _call(self, table: Variables, context: Context) -> Call:
        """The factor's call, with the functions that it was fitted with."""
        return Call(self.atom, table, {name: context[name] for name in self.given})

    def _as_matrix(self, run: CallResult, table: Variables, log: Log, strict: bool) -> Matrix:
        values = np.full((len(table.values), 1 if self.levels else len(self.suffixes)), np.nan)
        if run.gaps.all():
            return values
        if self.levels is not None:
            labels = replace(read_labels(run.rows), textual=False)
            values[:, 0] = level_places(
                labels, self.levels, self.atom.label, table.where, log, strict
            )
        elif isinstance(run.result, Coded) or run.rows.size != values.size:
            raise not_row_wise(self.atom)
        else:
            values[:] = np.reshape(numbers(run.result).to_numpy(), values.shape)
        return values

    def coded(self, values: Matrix, full: bool) -> Matrix:
        """The design columns for these `values`."""
        if self.levels is None:
            return np.hstack([1 - values, values]) if full else values
        if full or isinstance(self.contrasts, int):
            kept = np.arange(len(self.levels))
            columns = (values == (kept if full else kept[kept != self.contrasts])).astype(float)
        else:
            columns = self.contrasts[np.nan_to_num(values[:, 0]).astype(int)]
        columns[np.isnan(values[:, 0])] = np.nan
        return columns


def of_column(atom: Atom, target: Variables, logical: bool) -> Factor:
    if (levels := target.levels[atom.names[0]]) is None:
        return Factor(atom, logical=logical)
    return _with_contrasts(Factor(atom), levels, None, len(target.values))


def of_call(atom: Atom, run: CallResult, fitted: Mask, context: Context) -> Factor:
    """The factor of a call, from its outcome on the target, of which these rows are fitted."""
    assert atom.tree is not None
    factor = Factor(atom, run.application.memory, given=taken_from(context, atom.tree))
    result = run.result
    if isinstance(result, pd.DataFrame):
        return replace(factor, suffixes=tuple(f"[{key}]" for key in result.columns))
    if not isinstance(result, Coded):
        return replace(factor, logical=kind_of(result) == "logical")
    values = result.values[fitted]
    levels = values.cat.categories if result.listed else read_labels(values).labels
    return _with_contrasts(factor, tuple(levels), result.contrasts, len(values))


def with_reference(factor: Factor, place: int) -> Factor:
    """The factor in treatment coding, with this level as its reference."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    assert factor.levels is not None
    return _with_contrasts(factor, factor.levels, TreatmentContrasts(factor.levels[place]), 0)


def _with_contrasts(factor: Factor, levels: tuple[str, ...], contrasts: Any, rows: int) -> Factor:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    label = factor.atom.label
    check_width(len(levels) - 1, term=label)
    check_cells(max(rows, len(levels)), len(levels) - 1, label)
    contrasts = TreatmentContrasts if contrasts is None else contrasts
    try:
        contrasts = contrasts() if isinstance(contrasts, type) else contrasts
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        base = getattr(contrasts, "base", None)
        if isinstance(base, str | int | float) and isinstance(contrasts, TreatmentContrasts):
            contrasts = replace(contrasts, base=find_level(base, levels) or label_of(base))
        fields = list(contrasts.get_coding_column_names(levels, reduced_rank=True))
        coding: int | Matrix
        if isinstance(contrasts, TreatmentContrasts):
            coding = levels.index(set(levels).difference(fields).pop())
        else:
            with np.errstate(all="ignore"):
                coding = contrasts.get_coding_matrix(list(levels)).to_numpy(float)
    except Exception as error:
        raise HIWError(
            f"The target: cannot code {label}, whose levels are {quoted(levels)}: {error}"
        ) from None
    template = contrasts.get_factor_format(levels, reduced_rank=True)
    suffixes = tuple(template.format(name="", field=name) for name in fields)
    return replace(factor, levels=levels, suffixes=suffixes, contrasts=coding)


def probe(factor: Factor, target: Variables, context: Context) -> None:
    """Refuse a function from the context whose value in one row depends on the others.

    It is run again on parts of the rows, in another order, and on the most unusual rows alone.
    """
    whole = factor.values(target, context, Log(), False)
    order = np.random.default_rng(0).permutation(len(whole))
    both = np.nan_to_num(np.c_[whole[:, :1], target.select(factor.atom.names[:3])])
    alone = {*both.argmin(axis=0), *both.argmax(axis=0), 0, len(whole) - 1, *order[:2]}
    slack = 1e-9 * np.nan_to_num(np.abs(whole)).max(initial=0)
    for part in (order[::2], order[1::2], *np.array(sorted(alone))[:, None]):
        try:
            again = factor.values(target.take(part), context, Log(), False)
        except HIWError:
            raise not_row_wise(factor.atom) from None
        if not np.allclose(again, whole[part], rtol=0, atol=slack, equal_nan=True):
            raise not_row_wise(factor.atom)
