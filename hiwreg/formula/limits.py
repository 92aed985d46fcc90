"""How large a formula and its design may be. Each is checked before the thing is built."""

from hiwreg.errors import HIWError

MAX_COLUMNS = 100_000
#: Rows times design columns, over all frames. That is 2 GB, of which a fit makes several copies.
MAX_CELLS = 250_000_000
#: Of one spline or polynomial, whose set-up is cubic in this.
MAX_BASIS_COLUMNS = 1_000

MAX_CHARACTERS = 5_000_000
#: Names, numbers and signs: in a formula, and in one call.
MAX_TOKENS = 250_000
MAX_CALL_TOKENS = 50_000
#: The variables in all the terms that come up as a formula is spelt out.
MAX_STEPS = 2_000_000
#: In a term that lacks one of its margins. Working out its coding is exponential in this.
MAX_NESTED_FACTORS = 7
#: The variables in a product that has its margins, and the margins of all products together.
MAX_PRODUCT_ORDER = 10
MAX_MARGINS = 1_000_000
#: Of brackets, calls and operators within each other. It keeps well inside Python's stack.
MAX_DEPTH = 100
#: Of one constant, such as a list of knots; and of the characters in one computed text.
MAX_VALUES = 10_000

#: A level, a knot or a figure that rests on fewer rows or events than this is left out of a shared
#: file, or named in a warning.
MIN_SHARED = 5


def check_width(columns: int, at_least: bool = False, term: str = "it") -> None:
    if columns > MAX_COLUMNS:
        count = f"over {MAX_COLUMNS:,}" if at_least else f"{columns:,}"
        raise HIWError(
            f"Formula: {term} makes {count} design columns, and the limit is {MAX_COLUMNS:,}. "
            "Use fewer columns, levels or interactions."
        )


def check_cells(rows: int, columns: int, term: str) -> None:
    """Refuse a design with too many cells. `term` is its widest."""
    if rows * columns > MAX_CELLS:
        raise HIWError(
            f"Formula: the design would have {rows * columns:,} cells ({rows:,} rows by "
            f"{columns:,} columns), and the limit is {MAX_CELLS:,}. Its widest term is {term}. "
            "Use fewer levels, columns or rows."
        )


def check_margins(orders: list[int], term: str) -> None:
    """Refuse too many margins. `orders` counts each term's variables, and `term` has the most."""
    margins = [min(2**order, len(orders)) for order in orders]
    if max(margins) > 2**MAX_PRODUCT_ORDER or sum(margins) > MAX_MARGINS:
        raise HIWError(
            f"Formula: its products, up to {term}, have {sum(margins):,} margins in all. The "
            f"limits are {MAX_MARGINS:,}, and {MAX_PRODUCT_ORDER} variables in one product. Use "
            "products of fewer variables, as in (a + b + c)^2."
        )


def check_powers(margins: int) -> None:
    """Refuse too many margins, when each lower power and each level counts as one."""
    if margins > MAX_MARGINS:
        raise HIWError(
            f"Formula: its products and powers have over {MAX_MARGINS:,} margins in all, which is "
            "the limit. Cross fewer terms, lower the degree of poly(), or use ns() in its place."
        )


def check_values(count: float) -> None:
    if not count <= MAX_VALUES:
        raise ValueError(f"it asks for {count:,.0f} values, and the limit is {MAX_VALUES:,}")


def too_deep() -> HIWError:
    return HIWError(
        f"Formula: it is nested over {MAX_DEPTH} deep. Compute part of it as a column beforehand."
    )
