"""One atom of a formula: learnt on the target, then evaluated and coded on any frame."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.design.atoms import Atom
from hiwreg.design.functions import Categories, State, built_in
from hiwreg.design.levels import level_places
from hiwreg.design.log import Log, sentence
from hiwreg.design.table import Table
from hiwreg.design.values import is_plain_number, label_of, read_labels
from hiwreg.errors import HIWError, quoted

Context = Mapping[str, Any]


@dataclass(frozen=True)
class Factor:
    """An atom with what the target fixed for it."""

    atom: Atom
    #: The state of each `scale`, `poly` or spline in it, in the order of evaluation.
    states: list[State] = field(default_factory=list)
    levels: tuple[str, ...] | None = None
    #: What follows the label in each column's name; for a factor, when it has contrasts.
    suffixes: tuple[str, ...] = ("",)
    #: The contrasts: the place of a treatment coding's reference level, or a matrix.
    contrasts: int | Matrix = 0

    @property
    def plain(self) -> bool:
        return self.atom.code is None and self.levels is None

    def names(self, full: bool) -> list[str]:
        suffixes = [f"[{level}]" for level in self.levels or ()] if full else self.suffixes
        return [self.atom.label + suffix for suffix in suffixes]

    def values(self, table: Table, context: Context, log: Log, strict: bool) -> Matrix:
        """Its numbers, or each row's level, with NaN where a variable has a gap."""
        inputs = table.select(self.atom.names)
        if self.atom.code is None:
            return inputs
        complete = ~np.isnan(inputs).any(axis=1)
        out = np.full((len(inputs), 1 if self.levels else len(self.suffixes)), np.nan)
        if complete.any():
            places = {name: j for j, name in enumerate(self.atom.names)}
            part = Table(inputs[complete], places, table.levels, table.where)
            result = _evaluate(self.atom, part, context, copy.deepcopy(self.states))
            if isinstance(result, Categories):
                labels, label = read_labels(result.values), self.atom.label
                out[complete, 0] = level_places(
                    labels, self.levels or (), label, part.where, log, strict
                )
            elif len(result) == out.shape[1]:
                out[complete] = np.column_stack(list(result.values()))
            else:
                raise _not_row_wise(self.atom)
        return out

    def coded(self, values: Matrix, full: bool) -> Matrix:
        """The design columns for these `values`."""
        if self.levels is None:
            return values
        if full or isinstance(self.contrasts, int):
            kept = np.arange(len(self.levels))
            columns = (values == (kept if full else kept[kept != self.contrasts])).astype(float)
        else:
            columns = self.contrasts[np.nan_to_num(values[:, 0]).astype(int)]
        columns[np.isnan(values[:, 0])] = np.nan
        return columns


def learn(atom: Atom, target: Table, context: Context) -> Factor:
    """Fix an atom's state, levels and contrasts on the target's complete rows."""
    if atom.code is None:
        levels = target.levels[atom.names[0]]
        return Factor(atom) if levels is None else _with_contrasts(Factor(atom), levels, None)
    states: list[State] = []
    result = _evaluate(atom, target, context, states)
    if isinstance(result, Categories):
        seen = read_labels(result.values).labels
        levels = tuple(seen if result.levels is None else map(label_of, result.levels))
        if unlisted := [level for level in seen if level not in levels]:
            raise HIWError(f"The target: {atom.label} does not list the levels {quoted(unlisted)}.")
        factor = _with_contrasts(Factor(atom, states), levels, result.contrasts)
    else:
        factor = Factor(atom, states, suffixes=tuple(result))
    _check_row_wise(factor, target, context)
    return factor


def _with_contrasts(factor: Factor, levels: tuple[str, ...], contrasts: Any) -> Factor:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    label = factor.atom.label
    contrasts = TreatmentContrasts if contrasts is None else contrasts
    try:
        contrasts = contrasts() if isinstance(contrasts, type) else contrasts
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        base = getattr(contrasts, "base", None)
        if isinstance(base, str | int | float) and isinstance(contrasts, TreatmentContrasts):
            contrasts = replace(contrasts, base=label_of(base))
        fields = list(contrasts.get_coding_column_names(levels, reduced_rank=True))
        coding: int | Matrix
        if isinstance(contrasts, TreatmentContrasts):
            coding = levels.index(set(levels).difference(fields).pop())
        else:
            coding = contrasts.get_coding_matrix(list(levels)).to_numpy(float)
    except Exception as error:
        raise HIWError(
            f"The target: cannot code {label}, whose levels are {quoted(levels)}: {error}"
        ) from None
    template = contrasts.get_factor_format(levels, reduced_rank=True)
    suffixes = tuple(template.format(name="", field=name) for name in fields)
    return replace(factor, levels=levels, suffixes=suffixes, contrasts=coding)


def _check_row_wise(factor: Factor, target: Table, context: Context) -> None:
    """Refuse code such as `x - x.mean()`, which would mean something else in every frame."""
    whole, rows = factor.values(target, context, Log(), False), np.arange(len(target.values))
    for part in (rows[::-2], rows[-2::-2], rows[:1]):
        try:
            again = factor.values(target.take(part), context, Log(), False)
        except HIWError:
            raise _not_row_wise(factor.atom) from None
        slack = 1e-9 * np.nan_to_num(np.abs(whole)).max(initial=0)
        if not np.allclose(again, whole[part], rtol=0, atol=slack, equal_nan=True):
            raise _not_row_wise(factor.atom)


def _not_row_wise(atom: Atom) -> HIWError:
    return HIWError(
        f"Formula: a row's value of {atom.label} depends on the other rows, so it would differ "
        "between frames. Use center(), scale(), mean() or sd(), which keep the target's values, "
        "or compute the column beforehand."
    )


def _evaluate(
    atom: Atom, table: Table, context: Context, states: list[State]
) -> Categories | dict[str, Vector]:
    """Run an atom's code on complete rows. Numbers come back by the suffix of their name."""
    calls = iter(range(10**6))

    def with_state(function: Any) -> Any:
        def call(*args: Any, **kwargs: Any) -> Any:
            if (i := next(calls)) == len(states):
                states.append({})
            return function(*args, _state=states[i], **kwargs)

        return call if getattr(function, "__is_stateful_transform__", False) else function

    scope = {name.replace(".", "_"): with_state(f) for name, f in {**built_in(), **context}.items()}
    scope |= {f"_v{i}": table.series(name) for i, name in enumerate(atom.names)}
    opening = f"{sentence(table.where)}: {atom.label}"
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = _tidied(eval(str(atom.code), scope), len(table.values))
    except NameError as error:
        raise HIWError(f"{opening} needs {error.name!r}. Pass it in context=.") from None
    except Exception as error:
        raise HIWError(f"{opening} cannot be computed: {error}.") from error
    if isinstance(result, dict):
        numbers = np.column_stack(list(result.values()))
        for test, what in ((np.isinf, "infinite"), (np.isnan, "undefined")):
            if count := int(test(numbers).any(axis=1).sum()):
                raise HIWError(
                    f"{opening} is {what} in {count:,} of its rows. Drop them, or change the term."
                )
    return result


def _tidied(result: Any, rows: int) -> Categories | dict[str, Vector]:
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, pd.DataFrame):
        result = dict(result.items())
    elif not isinstance(result, Categories | dict) and np.ndim(result) == 2:
        result = dict(enumerate(np.asarray(result).T))
    if isinstance(result, dict):
        columns = {f"[{key}]": np.asarray(column, float) for key, column in result.items()}
        if not columns or any(column.shape != (rows,) for column in columns.values()):
            raise ValueError("it must give one value for each row")
        return columns
    values = result.values if isinstance(result, Categories) else result
    if np.shape(values) != (rows,):
        raise ValueError("it must give one value for each row")
    values = pd.Series(values).infer_objects()
    if isinstance(result, Categories):
        return replace(result, values=values)
    if values.dtype.kind == "c":
        raise ValueError("it gives complex numbers")
    return {"": values.to_numpy(float)} if is_plain_number(values.dtype) else Categories(values)
