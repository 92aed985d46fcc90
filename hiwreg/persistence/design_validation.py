"""Checks a design that was read from a file: its calls must be those of its formula."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hiwreg.formula.algebra import Formula
from hiwreg.formula.calls.application import leaves
from hiwreg.formula.calls.library import built_in
from hiwreg.formula.calls.transforms import EVERY_ROW
from hiwreg.formula.calls.tree import Node, R
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.formula.scanner import Scanner
from hiwreg.log import Log
from hiwreg.persistence.legacy.version_1_calls import VERSION_1, Version1Factor


class _Rescanner(Scanner):
    """Reads a saved formula again.

    It has no context, so a name that is no column passes for one of the context's.
    """

    def _resolve(self, token: Any, called: bool) -> tuple[Node, list[str]]:
        if token.text not in self.columns and undotted(token.text) in self.context:
            return Node("name", token.text, spelling=token.text), []
        try:
            return super()._resolve(token, called)
        except ValueError:
            return Node("name", token.text, spelling=token.text), []


def undotted(code: str) -> str:
    return code.replace(".", "_")


def rescanned(design: Design, calls: Sequence[Node], old: bool) -> Formula:
    names = {undotted(n.value) for call in calls for n in call.walk() if n.kind == "name"}
    context: dict[str, Any] = dict.fromkeys(names - {*map(undotted, built_in())})
    columns = dict.fromkeys([*design.levels, *design.unused])
    return Formula(_Rescanner(design.formula, columns, context, Log(), VERSION_1 if old else R))


def check_design(design: Design) -> None:
    """Raise ValueError unless it is whole, and runs only what its formula shows."""
    factors = design.all_factors
    atoms = [factor.atom for factor in factors]
    calls = [atom.tree for atom in atoms if atom.tree is not None]
    formula = rescanned(design, calls, any(isinstance(f, Version1Factor) for f in factors))
    shown = {atom: atom for atom in formula.atoms}
    for atom in atoms:
        written = atom if formula.has_dot and atom.code is None else shown.get(atom)
        if written is None or _bare(atom.label) != _bare(
            written.label if atom.code else atom.names[0]
        ):
            raise ValueError(f"its term {atom.label[:80]!r} is not what its formula shows")
        if any(n not in design.levels or (atom.code and n not in design.types) for n in atom.names):
            raise ValueError(f"the columns of {atom.label[:80]!r} are unknown")
    offsets = [factor.atom.function for factor in design.offsets]
    if formula.response != design.response.atom or set(offsets) - {"offset"}:
        raise ValueError("its response or an offset is not what its formula shows")
    if any(factor.atom.function != "strata" or not factor.levels for factor in design.strata):
        raise ValueError("its strata are not what its formula shows")
    for factor in factors:
        _check_factor(factor, design)
    design.family.check_form(design.response.form)
    if any(factor.levels is not None or len(factor.suffixes) != 1 for factor in design.offsets):
        raise ValueError("an offset is not one number")
    for i, full in (part for block in design.blocks for part in block):
        if not 0 <= i < len(design.factors) or not design.factors[i].width(full):
            raise ValueError("a term has no columns")
    used = {i for block in design.blocks for i, _ in block}
    if not all(design.blocks) or len(used) < len(design.factors):
        raise ValueError("a term is missing")
    if any(levels == () and name not in design.types for name, levels in design.levels.items()):
        raise ValueError("a factor has no levels")
    design.check_size(0)
    design.check_names()


def _bare(label: str) -> str:
    """Version 1's labels could lack brackets, and gave a column one spelling throughout."""
    return re.sub(r"Q\(|[^\w]|_", "", label).casefold()


def _check_factor(factor: Factor, design: Design) -> None:
    atom, levels, contrasts = factor.atom, factor.levels, factor.contrasts
    if atom.code is None:
        whole = levels == design.levels[atom.names[0]] and len(atom.names) == 1
        whole &= levels is not None or factor.suffixes == ("",)
    else:
        whole = _whole_memory(factor)
    if levels is None:
        whole &= len(factor.suffixes) >= 1 and not (factor.logical and len(factor.suffixes) > 1)
        whole &= isinstance(contrasts, int) and not factor.suffixes[0].startswith("[T.")
    elif isinstance(contrasts, int):
        whole &= 0 <= contrasts < len(set(levels)) == len(levels) == len(factor.suffixes) + 1
        others = levels[:contrasts] + levels[contrasts + 1 :]
        whole &= all(s.endswith(f"{v}]") for s, v in zip(factor.suffixes, others, strict=False))
    else:
        whole &= contrasts.shape == (len(set(levels)), len(factor.suffixes))
        whole &= bool(np.isfinite(contrasts).all())
    if not whole or (factor.logical and levels is not None):
        raise ValueError(f"the coding of {atom.label[:80]!r} is not whole")


def _whole_memory(factor: Factor) -> bool:
    """Whether each state has the parts that its function fills in, as far as those are known."""
    assert factor.atom.tree is not None
    nodes = list(factor.atom.tree.walk())
    names = [node.value for node in nodes if node.kind == "name"]
    keeping = {
        name: f.keys for name, f in built_in().items() if getattr(f, "learns", "") == "state"
    }
    keys = [set(keeping[node.function]) for node in nodes if node.function in keeping]
    foreign = factor.given or any(name not in built_in() for name in names)
    # Version 1 does not say if the context overrode a function that keeps a state.
    overridden = isinstance(factor, Version1Factor) and len(factor.memory.states) < len(keys)
    if foreign or overridden or len(keys) < sum(name in keeping for name in names):
        return True
    raw = any(node.function == "poly" and len(node.parts) > 2 for node in nodes)
    return len(keys) == len(factor.memory.states) and all(
        (set(state) - {EVERY_ROW} == wanted or (raw and not state and "alpha" in wanted))
        and all(_is_sound(key, value) for key, value in state.items())
        for state, wanted in zip(factor.memory.states, keys, strict=True)
    )


def _is_sound(key: str, value: Any) -> bool:
    if value is None:
        return key in ("center", "scale", "constraints")
    values = leaves(value)
    if not all(isinstance(leaf, int | float) and not np.isnan(leaf) for leaf in values):
        return False
    if key == "knots":
        return isinstance(value, list) and len(values) == len(value) > 1 and sorted(value) == value
    if key in ("alpha", "norms2"):
        return isinstance(value, dict) and sorted(value) == list(range(len(values))) != []
    return key in ("range", "value", "center", "scale", "constraints") or np.ndim(value) == 0
