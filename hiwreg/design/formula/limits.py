"""How large a formula and its design may be. Each is checked before the thing is built."""

from __future__ import annotations

from hiwreg.errors import HIWError

MOST_COLUMNS = 100_000
#: Rows times design columns, over all frames. That is 2 GB, of which a fit makes several copies.
MOST_CELLS = 250_000_000
#: Of one spline or polynomial, whose set-up is cubic in this.
MOST_BASIS_COLUMNS = 1_000

MOST_CHARACTERS = 5_000_000
#: Names, numbers and signs: in a formula, and in one call.
MOST_TOKENS, MOST_CALL_TOKENS = 250_000, 50_000
#: The variables in all the terms that come up as a formula is spelt out.
MOST_STEPS = 2_000_000
#: In a term that lacks one of its margins. Working out its coding is exponential in this.
MOST_NESTED_FACTORS = 7
#: Of brackets, calls and operators within each other. It keeps well inside Python's stack.
MOST_DEPTH = 100
#: Of one constant, such as a list of knots; and of the characters in one computed text.
MOST_VALUES = 10_000


def check_width(columns: int, at_least: bool = False, term: str = "it") -> None:
    if columns > MOST_COLUMNS:
        count = f"over {MOST_COLUMNS:,}" if at_least else f"{columns:,}"
        raise HIWError(
            f"Formula: {term} makes {count} design columns, and the limit is {MOST_COLUMNS:,}. "
            "Use fewer columns, levels or interactions."
        )


def check_cells(rows: int, columns: int, term: str) -> None:
    """`term` is the widest."""
    if rows * columns > MOST_CELLS:
        raise HIWError(
            f"Formula: the design would have {rows * columns:,} cells ({rows:,} rows by "
            f"{columns:,} columns), and the limit is {MOST_CELLS:,}. Its widest term is {term}. "
            "Use fewer levels, columns or rows."
        )


def check_values(count: float) -> None:
    if not count <= MOST_VALUES:
        raise ValueError(f"it asks for {count:,.0f} values, and the limit is {MOST_VALUES:,}")


def too_deep() -> HIWError:
    return HIWError(
        f"Formula: it is nested over {MOST_DEPTH} deep. Compute part of it as a column beforehand."
    )
