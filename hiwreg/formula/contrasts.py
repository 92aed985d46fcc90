"""Decides where a factor gets contrasts, and where a column for every level."""

import math

import pandas as pd

from hiwreg.errors import HIWError, abridged
from hiwreg.formula.factors import Factor
from hiwreg.formula.limits import MAX_NESTED_FACTORS, check_width

#: A product of factors, by number, each with whether all of its levels get a column.
Block = tuple[tuple[int, bool], ...]
_Term = tuple[int, ...]


def code_terms(terms: list[_Term], factors: list[Factor], intercept: bool) -> list[Block]:
    """A factor has contrasts if the term without it is in the model. formulaic decides the rest."""
    categorical = {i for i, factor in enumerate(factors) if factor.categories is not None}
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    open_terms = []
    for term in terms if categorical else ():
        term_factors = categorical.intersection(term)
        if any(frozenset(term) - {i} not in spanned for i in term_factors):
            open_terms.append(term)
            if len(term_factors) > MAX_NESTED_FACTORS:
                raise HIWError(
                    f"Formula: {abridged((factors[i].atom.label for i in term), 3, ':')} crosses "
                    f"over {MAX_NESTED_FACTORS} factors without its margins. Use interaction(), "
                    "or for a product of logical columns I(a * b)."
                )
        spanned |= {frozenset(term), frozenset(term) - term_factors}
    decided = {}
    if open_terms:
        least = (math.prod(max(factors[i].width(False), 1) for i in term) for term in terms)
        check_width(sum(least), at_least=True)
        decided = _by_formulaic(open_terms, terms, categorical, intercept)
    return [
        block
        for term in terms
        for block in decided.get(frozenset(term), [tuple((i, False) for i in term)])
    ]


def _by_formulaic(
    open_terms: list[_Term], terms: list[_Term], categorical: set[int], intercept: bool
) -> dict[frozenset[int], list[Block]]:
    """Terms as formulaic codes them on a stand-in frame, beside the others that bear on them."""
    from formulaic import Formula, model_matrix

    involved = {i for term in open_terms for i in term}
    related = [term for term in terms if involved.issuperset(term)]
    spelt = ["1"] if intercept else []
    spelt += [":".join(f"f{i}" for i in term) for term in related]
    stand_in = {
        f"f{i}": pd.Categorical(["a", "b"]) if i in categorical else [0, 1] for i in involved
    }
    spec = model_matrix(Formula(spelt), pd.DataFrame(stand_in), context={}).model_spec
    decided = {}
    for term, parts, _ in spec.structure[intercept:]:
        numbered = [[(int(f.factor.expr[1:]), f.reduced) for f in p.factors] for p in parts]
        decided[frozenset(int(f.expr[1:]) for f in term.factors)] = [
            tuple((i, i in categorical and not reduced) for i, reduced in part) for part in numbered
        ]
    return decided
