"""Recognises `s()`, and refuses the uses of it that the model has no place for."""

from collections.abc import Container

from hiwreg.errors import HIWError
from hiwreg.formula.algebra import Terms
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.library import Context

_WITH_KNOTS = "For a curve in each group, or in a product, write ns(x, 3) * g."


def is_smooth(atom: Atom, given: Container[str]) -> bool:
    """Whether it calls the built-in `s`, and not one among the names that the user has `given`."""
    return atom.function == "s" and "s" not in given


def check_smooth_terms(model: Terms, context: Context, preset: str) -> None:
    """A smooth term stands by itself on the right side, and has one variable and perhaps `k`."""
    alone = {term[0] for term in model.terms if len(term) == 1}
    in_products = {atom for term in model.terms if len(term) > 1 for atom in term}
    for atom in (model.response, *model.offsets, *alone, *in_products):
        nodes = atom.tree.walk() if atom.tree and "s" not in context else ()
        for call in (node for node in nodes if node.function == "s"):
            named = {part.value for part in call.parts[1:] if part.kind == "keyword"}
            if preset == "paper":
                fault = "is beyond the paper's algorithms. Use the default preset, or ns(x, 3)."
            elif call is not atom.tree or atom not in alone | in_products:
                fault = "must be a term by itself, on the right side. Transform inside it."
            elif atom in in_products or "by" in named:
                fault = f"has one curve for all the rows. {_WITH_KNOTS}"
            elif any(part.columns for part in call.parts[2:]):
                fault = "takes one variable. Write s(x) + s(z), or ns(x, 3) * ns(z, 3)."
            elif named - {"x", "k"} or len(call.parts) > 3:
                fault = "takes only k=, the most knots. It is always a natural cubic spline."
            else:
                continue
            raise HIWError(f"Formula: in {atom.label}, s() {fault}")
