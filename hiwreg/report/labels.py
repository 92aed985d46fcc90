"""The names that a summary or a plot shows for the coefficients, given the user's `labels=`."""

from collections import Counter
from typing import Any

from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.formula.design import Design


def display_names(design: Design, labels: Any) -> list[str]:
    """Each coefficient's name to show. A term's label precedes its level, and is in products."""
    names = design.intercepts + design.names
    if labels is None:
        return names
    labels = _checked(design, labels)
    shown = [labels.get(name, name) for name in design.intercepts]
    for block, span in design.spans:
        parts = [(design.factors[i].atom.label, design.factors[i].names(full)) for i, full in block]
        for place, j in enumerate(span):
            pieces, rest = [], place
            for factor, columns in parts:  # the first factor varies fastest
                rest, column = divmod(rest, len(columns))
                pieces.append((factor, columns[column]))
            shown.append(_labelled(design.names[j], design.terms[j], pieces, labels))
    if twice := [name for name, count in Counter(shown).items() if count > 1]:
        raise HIWError(f"labels gives two coefficients the name {quoted(twice)}. Tell them apart.")
    return shown


def _checked(design: Design, labels: Any) -> dict[str, str]:
    if not hasattr(labels, "items"):
        raise HIWError("labels must map terms or coefficients to names, such as {'age': 'Age'}.")
    known = {*design.intercepts, *design.names, *design.terms}
    known |= {factor.atom.label for factor in design.factors}
    for name, label in labels.items():
        if name not in known:
            hint = (
                suggestion(name, known) or f" The terms are {quoted(dict.fromkeys(design.terms))}."
            )
            raise HIWError(f"labels names {name!r}, which is no term or coefficient.{hint}")
        if not isinstance(label, str):
            raise HIWError(f"labels must give {name!r} a text, not {label!r}.")
    return dict(labels.items())


def _labelled(name: str, term: str, pieces: list[tuple[str, str]], labels: dict[str, str]) -> str:
    """A coefficient's shown name. `pieces` has its term's factors, each with its column's name."""
    if name in labels:
        return labels[name]
    levels = [_level(factor, column) for factor, column in pieces]
    if term in labels:
        return _with_level(labels[term], ", ".join(filter(None, levels)))
    if labels.keys().isdisjoint(part for piece in pieces for part in piece):
        return name
    return " × ".join(
        labels.get(column, _with_level(labels[factor], level) if factor in labels else column)
        for (factor, column), level in zip(pieces, levels, strict=True)
    )


def _level(factor: str, column: str) -> str:
    """What a column's name has after its factor's, such as 'male' in 'gender[T.male]'."""
    return column.removeprefix(factor)[1:-1].removeprefix("T.")


def _with_level(label: str, level: str) -> str:
    return f"{label}: {level}" if level else label
