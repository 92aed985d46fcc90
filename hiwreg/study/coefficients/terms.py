"""Reads a coefficient's name, as R, patsy or formulaic writes it, as a function of variables."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls import tree as trees
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.categories import Coded, find_level
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.running import Call
from hiwreg.formula.calls.tokens import tokenise
from hiwreg.formula.calls.transforms import TRANSFORMS
from hiwreg.formula.calls.vectors import numbers
from hiwreg.formula.factors import Factor
from hiwreg.formula.scanner import Scanner
from hiwreg.frames.names import Spellings
from hiwreg.frames.values import Labels, number_of, read_labels
from hiwreg.log import Event, Log, sentence
from hiwreg.study.coefficients.probe import ProbeRows
from hiwreg.study.target import Target

#: These only choose a factor's coding, which the names of its coefficients show anyway.
_CODINGS = ("C", "factor", "as.factor", "relevel", "ordered", "as.ordered", "droplevels")
_RAW_POWER = re.compile(r"(poly\(.*raw ?= ?T\w*\))(?:(\d+)|\[(\d+)\])")
_OTHER_CONTRAST = re.compile(
    r"\[(?:[SHD]\.|\.(?:Linear|Quadratic|Cubic|[LQC])\]|\^\d).*|\.[LQC]|\^\d"
)
_LONGEST_NAME = 500


@dataclass(frozen=True)
class Part:
    """One factor of a product: a number, or the indicator of a level."""

    #: None if the target cannot compute it.
    atom: Atom | None
    level: str | None = None
    #: The target's variables that it depends on.
    variables: frozenset[str] = frozenset()
    values: Vector | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Term:
    name: str
    parts: tuple[Part, ...]

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(part.variables for part in self.parts))

    @property
    def values(self) -> Vector | None:
        """The term's values on the probe's rows."""
        factors = [part.values for part in self.parts if part.values is not None]
        return np.prod(factors, axis=0) if len(factors) == len(self.parts) else None


class TermReader:
    """Reads one source's term names. If one has `[T.level]`, R's names are a last resort."""

    def __init__(
        self,
        names: Sequence[str],
        target: Target,
        context: Context,
        where: str,
        log: Log,
        learnt: Mapping[str, tuple[Factor, int]] | None = None,
    ) -> None:
        self._learnt = learnt or {}
        self.design = target.design
        self.probe = ProbeRows(target, len(names))
        self.context = context
        self.where = where
        self.log = log
        self._columns = dict.fromkeys([*self.design.levels, *self.design.unused])
        self._spellings = Spellings(self._columns)
        self._names = set(names)
        self._bracketed = any("[T." in name for name in names)
        self._readings = cache(self._read_part)
        self._computed = cache(self._compute)
        self._atom = cache(self._read_atom)
        self._labels = cache(self._as_labels)
        #: The factors that were met with a level appended, by how they were written.
        self._heads: dict[str, Atom] = {}

    def terms(self, names: Sequence[str]) -> list[Term]:
        for name in names:  # so that `_heads` is whole
            self.term(name)
        terms = [self.term(name) for name in names]
        atoms = (part.atom for term in terms for part in term.parts if part.atom is not None)
        renamed = (a for a in atoms if a.code is None and a.label != a.names[0])
        self.log.add(Event.RENAMED, self.where, (f"{a.label!r} as {a.names[0]!r}" for a in renamed))
        return terms

    def term(self, name: str) -> Term:
        pieces = name.split(":")
        if len(name) > _LONGEST_NAME or len(pieces) > 12:
            return Term(name, (self._unknown(name),))
        readings = list(islice(self._products(pieces), 2))
        if len(readings) > 1:
            one, other = (" times ".join(map(_described, parts)) for parts in readings)
            raise HIWError(
                f"{sentence(self.where)}: {name!r} has two readings, {one} and {other}. Write a "
                "level as g[T.level], and a column in backticks."
            )
        if readings:
            return Term(name, readings[0])
        outer = re.split(r":(?![^(\[]*[)\]])(?<!::)(?!:)", name)
        return Term(name, tuple((self._readings(p) or [self._unknown(p)])[0] for p in outer))

    def factor(self, text: str) -> Atom | None:
        """The one that this text names, without the calls that only code it."""
        atom = self._atom(text)
        tree = None if atom is None else atom.tree
        while tree is not None and tree.function in _CODINGS and len(tree.parts) > 1:
            named = {part.value for part in tree.parts[2:] if part.kind == "keyword"}
            if "labels" in named or len(tree.parts) - len(named) > 3:
                break
            tree = tree.parts[1]
            atom = Atom.column(tree.value) if tree.kind == "column" else Atom.call(tree)
        return atom if atom is not None and self._computed(atom) is not None else None

    def is_column(self, text: str) -> bool:
        """Whether it names one of the target's columns, in any spelling."""
        return text in self._columns or bool(self._spellings.readings(text))

    def has_levels(self, factor: Atom) -> bool:
        """Whether it is a factor, has two values, or is a number that the formula takes as one."""
        coded = (f.atom.names for f in self.design.factors if f.levels is not None)
        is_factor = isinstance(self._computed(factor), Labels) or factor.names in coded
        return is_factor or len(self.levels(factor)) == 2

    def has_level(self, factor: Atom, label: str) -> bool:
        return self._known_level(self.levels(factor), label) is not None

    def levels(self, factor: Atom) -> list[str]:
        """A factor's levels that the target has."""
        return self._labels(factor).labels

    def level(self, factor: Atom, label: str) -> Part:
        """The term of one level, whose values are 0 throughout if the target lacks it."""
        column = self._labels(factor)
        known = self._known_level(column.labels, label)
        place = -2 if known is None else column.labels.index(known)
        return Part(factor, known or label, frozenset(factor.names), 1.0 * (column.codes == place))

    def _products(self, pieces: list[str]) -> Iterator[tuple[Part, ...]]:
        """A colon joins two parts, or lies within a name or a level."""
        if not pieces:
            yield ()
        for end in range(1, len(pieces) + 1):
            for part in self._readings(":".join(pieces[:end])):
                yield from ((part, *rest) for rest in self._products(pieces[end:]))

    def _read_part(self, text: str) -> list[Part]:
        if text in self._learnt:
            return [self._as_learnt(text, *self._learnt[text])]
        if power := _RAW_POWER.fullmatch(text):
            base = self._atom(power[1])
            if base is not None and base.tree is not None:
                exponent = int(power[2] or int(power[3]) + 1)
                return self._readings(f"I(({trees.label(base.tree.parts[1])})^{exponent})")
        readings = [*self._as_number(text), *self._in_brackets(text)]
        if not (readings and self._bracketed):
            readings += self._with_level_appended(text, bool(readings))
        return list(dict.fromkeys(readings))

    def _as_learnt(self, text: str, factor: Factor, place: int) -> Part:
        """A column of a hiwreg fit, with that fit's own centre or knots.

        A smooth term's bend is penalised, and so is taken as a term that the target lacks.
        """
        names = factor.atom.names
        if factor.is_smooth and place:
            return Part(None)
        values = None
        if all(self.design.levels.get(name, ()) is None for name in names):
            with suppress(HIWError):
                columns = factor.values(self.probe.table(names), self.context, Log(), False)
                values = columns[:, place] if np.isfinite(columns).all() else None
        return Part(Atom(names, text, text), None, self._known(names), values)

    def _as_number(self, text: str) -> Iterator[Part]:
        if (atom := self._atom(text)) is None:
            return
        if (column := self._computed(atom)) is None:
            yield Part(None, None, self._known(atom.names))
            return
        if isinstance(column, Labels):
            values = np.array([*map(number_of, column.labels), np.nan])
            if np.isnan(values[:-1]).any():
                raise HIWError(
                    f"{sentence(self.where)}: {text!r} is a factor in the target, with the levels "
                    f"{quoted(column.labels)}. Say which of them the coefficient is for, as in "
                    f"'{text}[T.{column.labels[-1]}]'."
                )
            column = values[column.codes]
        yield Part(
            atom, None, self._known(atom.names), column if np.isfinite(column).all() else None
        )

    def _in_brackets(self, text: str) -> Iterator[Part]:
        for start in (m.start() for m in re.finditer(r"\[", text) if text.endswith("]")):
            if "]:" not in text[start:] and (factor := self.factor(text[:start])) is not None:
                label = text[start + 1 : -1]
                if text[start:] in self.levels(factor):
                    label = text[start:]
                elif label not in self.levels(factor):
                    self._refuse_other_contrasts(text, text[start:])
                    label = label.removeprefix("T.")
                yield self.level(factor, label)
                return

    def _with_level_appended(self, text: str, is_column: bool) -> Iterator[Part]:
        """R's `sexmale`, and pandas' `sex_male`. A number takes a level only if it is 0 or 1."""
        for end in range(1, len(text)):
            head, rest = text[:end], text[end:]
            if head in self._names or head != head.strip() or not (factor := self.factor(head)):
                continue
            number = head[-1] != ")" and not isinstance(self._computed(factor), Labels)
            if number and (is_column or head[-1].isdigit() or self.levels(factor) != ["0", "1"]):
                continue
            if any(name.startswith(f"{head}[") for name in self._names):
                continue
            label = self._known_level(levels := self.levels(factor), rest)
            if label is None and rest[0] in "_=":
                label = self._known_level(levels, rest[1:])
            if label is not None:
                self._heads |= {} if number or self._bracketed else {head: factor}
                yield self.level(factor, label)
            elif not number and not is_column:
                self._refuse_other_contrasts(text, rest)

    def _refuse_other_contrasts(self, text: str, suffix: str) -> None:
        if _OTHER_CONTRAST.fullmatch(suffix):
            raise HIWError(
                f"{sentence(self.where)}: {text!r} is no level, but a contrast that depends on the "
                "source's own levels. Give the model with treatment contrasts, or leave those "
                "terms out."
            )

    def _known_level(self, levels: list[str], label: str) -> str | None:
        if (level := find_level(label, levels)) is not None:
            return level
        readings = Spellings(levels).readings(label)
        if len(readings) == 1:
            self.log.add(Event.RELABELLED, self.where, [f"{label!r} as {readings[0]!r}"])
        return readings[0] if len(readings) == 1 else None

    def _read_atom(self, text: str) -> Atom | None:
        """A column of the target, or a call that uses only such columns."""
        quote = re.fullmatch(r"""`([^`]*)`|Q\((["'])((?:(?!\2).)*)\2\)""", text)
        name = text if quote is None or text in self._columns else quote[1] or quote[3] or ""
        readings = [name] if name in self._columns else self._spellings.readings(name)
        if len(readings) > 1:
            raise HIWError(
                f"{sentence(self.where)}: {text!r} has two readings, the target's columns "
                f"{quoted(readings)}. Rename it."
            )
        if readings:
            return Atom((readings[0],), None, name)
        if not text.endswith((")", "}")) or not self._mentioned(text):
            return None
        scratch = Log()
        try:
            scanner = Scanner(text, self._columns, self.context, scratch)
            if len(scanner.algebra()) != 1:
                return None
        except HIWError:
            return None
        self.log.add(Event.RENAMED, self.where, scratch.items(Event.RENAMED, "the formula"))
        return next(iter(scanner.atoms.values()), None)

    def _compute(self, atom: Atom) -> Labels | Vector | None:
        """A factor or a number on the probe's rows; None if the target cannot compute it."""
        if not all(name in self.design.levels for name in atom.names):
            return None
        if atom.code is not None and learnt_by(atom.label):
            return None
        table = self.probe.table(atom.names)
        if atom.code is None and table.levels[atom.names[0]] is None:
            return table.values[:, 0]
        if atom.code is None:
            return read_labels(table.columns[atom.names[0]])
        try:
            run = Call(atom, table, self.context).attempt(Memory(), Log(), False)
        except HIWError:
            return None
        if isinstance(run.result, Coded):
            return read_labels(run.rows)
        return None if isinstance(run.result, pd.DataFrame) else numbers(run.result).to_numpy()

    def _as_labels(self, factor: Atom) -> Labels:
        column = self._computed(factor)
        return column if isinstance(column, Labels) else read_labels(pd.Series(column))

    def _unknown(self, text: str) -> Part:
        """The reading of a name that is no known term.

        After `gB`, `gZ` is taken for a level too.
        """
        for head, factor in self._heads.items():
            if text.startswith(head) and not self._atom(text):
                return self.level(factor, text.removeprefix(head))
        return Part(None, None, self._mentioned(text[:_LONGEST_NAME]))

    def _known(self, names: Collection[str]) -> frozenset[str]:
        return frozenset(name for name in names if name in self.design.levels)

    def _mentioned(self, text: str) -> frozenset[str]:
        """The formula's variables within a call."""
        words = [t.name for t in tokenise(text) if t.kind in ("name", "quoted") and "(" in text]
        words += [word.partition(".")[0] for word in words]
        return self._known([name for word in words for name in self._spellings.readings(word)])


def learnt_by(text: str) -> str | None:
    """A function in it that takes a centre, knots or the like from the rows that it is given."""
    called = re.findall(r"(\w+)\(", text)
    return next((name for name in called if name in TRANSFORMS or name in ("std", "te")), None)


def _described(part: Part) -> str:
    if part.atom is None:
        return "a column that the formula does not use"
    label = repr(part.atom.label)
    return f"the column {label}" if part.level is None else f"level {part.level!r} of {label}"
