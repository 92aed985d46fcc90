"""How a design's columns are related: a product's margins, and a factor's reference level."""

from __future__ import annotations

import ast
import math
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np

from hiwreg.arrays import Index
from hiwreg.design.encoding import Block, Design
from hiwreg.design.factors import Factor

#: A column's degree in each variable, or in each function of variables that is no polynomial.
Degrees = Counter[str]
Monomial = frozenset[tuple[str, int]]

_LINEAR = {"I", "scale", "center", "standardize"}


def margins(design: Design) -> list[tuple[Index, Index]]:
    """Each group of products or powers, with the columns of lower degree. Lowest degree first.

    Without an intercept, the factor that stands in for it is a margin of every other column.
    """
    if design.intercept and all(_is_bare(design, block) for block in design.blocks):
        return []
    columns: dict[Monomial, list[int]] = {}
    for block, span in design.spans:
        constant = not design.intercept and all(full for _, full in block)
        parts = [_column_degrees(design, design.factors[i], full) for i, full in reversed(block)]
        for j, choice in zip(span, product(*parts), strict=True):
            degrees = Counter() if constant else sum(choice, Degrees())
            columns.setdefault(frozenset(degrees.items()), []).append(j)
    found = []
    for monomial in sorted(columns, key=lambda monomial: sum(dict(monomial).values())):
        if lower := [j for divisor in _divisors(monomial, columns) for j in columns[divisor]]:
            found.append((np.array(columns[monomial]), np.sort(lower)))
    return found


def _is_bare(design: Design, block: Block) -> bool:
    return len(block) == 1 and design.factors[block[0][0]].atom.code is None


def _divisors(monomial: Monomial, known: dict[Monomial, list[int]]) -> Iterator[Monomial]:
    """The known monomials that divide this one, found by the shorter of two searches."""
    degrees = dict(monomial)
    candidates = iter(known)
    if math.prod(degree + 1 for degree in degrees.values()) < len(known):
        candidates = (
            frozenset((name, power) for name, power in zip(degrees, powers, strict=True) if power)
            for powers in product(*(range(degree + 1) for degree in degrees.values()))
        )
    for other in candidates:
        divides = all(power <= degrees.get(name, 0) for name, power in other)
        if divides and other != monomial and other in known:
            yield other


def _column_degrees(design: Design, factor: Factor, full: bool) -> list[Degrees]:
    atom, width = factor.atom, len(factor.names(full))
    if atom.code is None or (factor.levels is not None and len(atom.names) == 1):
        return [Counter(atom.names)] * width

    def variables(node: ast.AST) -> list[str]:
        aliases = (n.id for n in ast.walk(node) if isinstance(n, ast.Name))
        return [atom.names[int(a[2:])] for a in aliases if a[:2] == "_v" and a[2:].isdigit()]

    def degrees(node: ast.expr) -> Degrees:
        used = set(variables(node))
        match node:
            case _ if not used:
                return Counter()
            case ast.Name():
                return Counter(used)
            case ast.UnaryOp(ast.USub() | ast.UAdd(), inner):
                return degrees(inner)
            case ast.BinOp(left, ast.Mult(), right):
                return degrees(left) + degrees(right)
            case ast.BinOp(left, ast.Div(), right) if not degrees(right):
                return degrees(left)
            case ast.BinOp(left, ast.Add() | ast.Sub(), right) if len(used) == 1:
                return degrees(left) | degrees(right)
            case ast.BinOp(inner, ast.Pow(), ast.Constant(int() | float() as power)) | ast.Call(
                ast.Attribute(attr="power"), [inner, ast.Constant(int() | float() as power)]
            ) if power >= 1 and power % 1 == 0:
                return _raised(degrees(inner), int(power))
            case ast.Call(ast.Attribute(attr="square"), [inner]):
                return _raised(degrees(inner), 2)
            case ast.Call(ast.Name(name), [inner, *_]) if name in _LINEAR:
                return degrees(inner)
            case ast.Call(ast.Name("mean" | "median" | "sd" | "min" | "max")):
                return Counter()
            case ast.Compare() if len(used) == 1:
                return Counter(used)
        if len(used) == 1 and design.levels[min(used)] is not None:
            return Counter(used)
        # Aliases are numbered within an atom, so the key has the variables' own names.
        shape = ast.unparse(node)
        for i in reversed(range(len(atom.names))):
            shape = shape.replace(f"_v{i}", "·")
        return Counter([f"{shape} of {variables(node)}"])

    match tree := ast.parse(atom.code, mode="eval").body:
        case ast.Call(ast.Name("poly"), [inner, *_]):
            return [_raised(degrees(inner), power + 1) for power in range(width)]
    return [degrees(tree) or Counter([atom.label])] * width


def _raised(degrees: Degrees, power: int) -> Degrees:
    return Counter({name: degree * power for name, degree in degrees.items()})


def reference_levels(design: Design) -> list[Index]:
    """For each column that treatment contrasts leave out, the columns that add up to it.

    That holds up to its sign and its margins. With two levels it is the other level's column,
    so those factors need none.
    """
    found = []
    for block, span in design.spans:
        factors = [(design.factors[i], full) for i, full in reversed(block)]
        if all(factor.levels is None for factor, _ in factors):
            continue
        shape = [len(factor.names(full)) for factor, full in factors]
        choices: list[list[int | slice]] = [[*range(width)] for width in shape]
        for (factor, full), axis in zip(factors, choices, strict=True):
            if factor.levels and not full and isinstance(factor.contrasts, int) and len(axis) > 1:
                axis.append(slice(None))
        places = np.reshape(span, shape)
        found += [places[cell].ravel() for cell in product(*choices) if slice(None) in cell]
    return found
