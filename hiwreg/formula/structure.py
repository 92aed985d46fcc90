"""How a design's columns are related: a product's margins, and a factor's reference level."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from itertools import product
from operator import or_

import numpy as np

from hiwreg.arrays import Index
from hiwreg.formula.calls.transforms import TRANSFORMS
from hiwreg.formula.calls.tree import Node, R, code
from hiwreg.formula.contrasts import Block
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.formula.limits import check_powers

#: A column's degree in each variable, or in each function of variables that is no polynomial.
Degrees = Counter[str]
Monomial = frozenset[tuple[str, int]]

_LINEAR = {"I", "scale", "center", "standardize"}


def margins(design: Design) -> list[tuple[Index, Index]]:
    """Each group of products or powers, with the columns of lower degree. Lowest degree first.

    Without an intercept, the factor that stands in for it is a margin of every other column.
    """
    if design.is_centred and all(_is_bare(design, block) for block in design.blocks):
        return []
    columns: dict[Monomial, list[int]] = {}
    for block, span in design.spans:
        constant = not design.is_centred and all(full for _, full in block)
        parts = [_column_degrees(design, design.factors[i], full) for i, full in reversed(block)]
        for j, choice in zip(span, product(*parts), strict=True):
            degrees = Counter() if constant else sum(choice, Degrees())
            columns.setdefault(frozenset(degrees.items()), []).append(j)
    check_powers(sum(min(_count_of_divisors(monomial), len(columns)) for monomial in columns))
    groups, total = [], 0
    for monomial in sorted(columns, key=lambda monomial: sum(dict(monomial).values())):
        if lower := [j for divisor in _divisors(monomial, columns) for j in columns[divisor]]:
            check_powers(total := total + len(lower))
            groups.append((np.array(columns[monomial]), np.sort(lower)))
    return groups


def _is_bare(design: Design, block: Block) -> bool:
    return len(block) == 1 and design.factors[block[0][0]].atom.code is None


def _count_of_divisors(monomial: Monomial) -> int:
    return math.prod(degree + 1 for _, degree in monomial)


def _divisors(monomial: Monomial, known: dict[Monomial, list[int]]) -> Iterator[Monomial]:
    """The known monomials that divide this one, found by the shorter of two searches."""
    degrees = dict(monomial)
    candidates = iter(known)
    if _count_of_divisors(monomial) < len(known):
        candidates = (
            frozenset((name, power) for name, power in zip(degrees, powers, strict=True) if power)
            for powers in product(*(range(degree + 1) for degree in degrees.values()))
        )
    for other in candidates:
        divides = all(power <= degrees.get(name, 0) for name, power in other)
        if divides and other != monomial and other in known:
            yield other


def _column_degrees(design: Design, factor: Factor, full: bool) -> list[Degrees]:
    atom = factor.atom
    width = factor.width(full)
    if atom.tree is None or (factor.levels is not None and len(atom.names) == 1):
        return [Counter(atom.names)] * width
    if factor.is_smooth:  # the line is the margin of its bends, as of a square
        inner = _degrees(atom.tree.parts[1], design)
        return [inner, *[_raised(inner, 2)] * (width - 1)]
    if atom.function == "poly" and len(atom.tree.parts) > 1:
        inner = _degrees(atom.tree.parts[1], design)
        return [_raised(inner, power + 1) for power in range(width)]
    return [_degrees(atom.tree, design) or Counter([atom.label])] * width


def _degrees(node: Node, design: Design) -> Degrees:
    used = tuple(dict.fromkeys(node.columns))
    if not used:
        return Counter()
    inner = [_degrees(part, design) for part in node.parts]
    symbols = set(node.value) if node.kind == "chain" else set()
    if node.kind == "keyword" or (node.kind == "prefix" and node.value in "+-"):
        return inner[0]
    if symbols and symbols <= {"*", "/"}:
        if not any(s == "/" and d for s, d in zip(node.value, inner[1:], strict=True)):
            return sum(inner, Degrees())
    elif symbols and symbols <= {"+", "-"} and len(used) == 1:
        return reduce(or_, inner)
    elif symbols == {"**"} or (node.function == "np.power" and len(inner) == 3):
        power = node.parts[-1].value if node.parts[-1].kind == "constant" else None
        if isinstance(power, int | float) and power >= 1 and power % 1 == 0:
            return _raised(inner[-2], int(power))
    elif node.function == "np.square":
        return _raised(inner[1], 2)
    elif node.function in _LINEAR:
        return inner[1]
    elif getattr(TRANSFORMS.get(node.function), "summary", False):
        return Counter()
    compared = node.rank(R) == R["=="] or symbols == {"%in%"}
    if len(used) == 1 and (node.kind == "column" or compared or design.levels[used[0]] is not None):
        return Counter(used)
    return Counter([f"{code(node, used)} of {used}"])


def _raised(degrees: Degrees, power: int) -> Degrees:
    return Counter({name: degree * power for name, degree in degrees.items()})


def reference_levels(design: Design) -> list[Index]:
    """For each column that treatment contrasts leave out, the columns that add up to it.

    That holds up to its sign and its margins. With two levels it is the other level's column,
    so those factors need none.
    """
    references = []
    for block, span in design.spans:
        factors = [(design.factors[i], full) for i, full in reversed(block)]
        if all(factor.levels is None for factor, _ in factors):
            continue
        shape = [factor.width(full) for factor, full in factors]
        choices: list[list[int | slice]] = [[*range(width)] for width in shape]
        for (factor, full), axis in zip(factors, choices, strict=True):
            if factor.levels and not full and isinstance(factor.contrasts, int) and len(axis) > 1:
                axis.append(slice(None))
        places = np.reshape(span, shape)
        references += [places[cell].ravel() for cell in product(*choices) if slice(None) in cell]
    return references
