"""Walks a call's tree on one frame. Only what `library` names and `methods` lists can run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.formula.calls import foreign, methods
from hiwreg.formula.calls.application import Application
from hiwreg.formula.calls.categories import Coded
from hiwreg.formula.calls.columns import Reader
from hiwreg.formula.calls.foreign import wrapped
from hiwreg.formula.calls.function import Function, Use
from hiwreg.formula.calls.library import Context, named
from hiwreg.formula.calls.methods import Accessor, look_up, member
from hiwreg.formula.calls.numpy_functions import NUMPY
from hiwreg.formula.calls.operators import IF_ELSE, INFIX, PREFIX
from hiwreg.formula.calls.r_functions import TRANSPARENT, bind
from hiwreg.formula.calls.tree import Node
from hiwreg.formula.calls.vectors import (
    Combined,
    Foreign,
    OtherRows,
    is_rows,
    kind_of,
    row_parts,
    unwrapped,
)

_MAPPINGS = ("apply", "map", "transform", "pipe")


@dataclass(frozen=True)
class _Method:
    """A method that has been looked up, and is yet to be called.

    `rows` is None if the owner is a column, which is read once the arguments show its use.
    """

    name: str
    function: Function
    owner: Node
    rows: Any


@dataclass
class Evaluation:
    reader: Reader
    context: Context
    apply: Application

    def value(self, node: Node, use: Use = "value") -> Any:
        """Like `plain`, but a factor keeps its contrasts."""
        parts = node.parts
        match node.kind:
            case "constant" | "nothing":
                return node.value
            case "column":
                return self.reader.read(node.value, use)
            case "name":
                return named(node.value, self.context)
            case "attribute":
                return self._attribute(node, called=False)
            case "call":
                return self._call(node, use)
            case "subscript" if parts[0] == Node("name", "np.c_"):
                columns = parts[1].parts if parts[1].kind == "tuple" else parts[1:]
                return self.apply(NUMPY["column_stack"], [[*map(self.plain, columns)]])
            case "subscript":
                return subscript(self.plain(parts[0]), self.plain(parts[1]), self.apply)
            case "slice":
                return slice(*map(self.plain, parts))
            case "prefix":
                return self.apply(PREFIX[node.value], [self.plain(parts[0])])
            case "chain":
                function = INFIX[node.value[0]]
                left = self.apply(function, self._operands(function, parts[:2]))
                for symbol, part in zip(node.value[1:], parts[2:], strict=True):
                    left = self.apply(INFIX[symbol], [left, self.plain(part)])
                return left
            case "if":
                yes, test, no = map(self.plain, parts)
                return self.apply(IF_ELSE, [test, yes, no])
        items = [self.plain(part) for part in parts]
        if node.kind == "dict":
            return dict(zip(items[::2], items[1::2], strict=True))
        return tuple(items) if node.kind == "tuple" else items

    def plain(self, node: Node, use: Use = "value") -> Any:
        result = self.value(node, use)
        return result.values if isinstance(result, Coded) else result

    def _operands(self, function: Function, nodes: Sequence[Node], *known: Any) -> list[Any]:
        """Numerals that are matched with numbers are numbers. Matched with text, they are text."""
        if function.use != "match" or function.learns:
            return [self.plain(node, function.use) for node in nodes]
        values = [None if node.kind == "column" else self.plain(node) for node in nodes]
        types = [self.reader.types[node.value] for node in nodes if node.kind == "column"]
        wordy = any(map(_holds_text, [*values, *known]))
        wordy |= any(kind.kind == "text" or kind.declared for kind in types)
        return [
            self.plain(node, "match" if wordy else "value") if node.kind == "column" else value
            for node, value in zip(nodes, values, strict=True)
        ]

    def _attribute(self, node: Node, called: bool) -> Any:
        name = node.value
        owner = node.parts[0]
        deferred = called and owner.kind == "column"
        rows = None if deferred else self.plain(owner, "text" if name == "str" else "value")
        if not (deferred or isinstance(rows, Accessor) or row_parts(rows)):
            return foreign.attribute(rows, name)
        if isinstance(rows, pd.Series) and name in methods.ACCESSORS:
            return Accessor(name, rows)
        if isinstance(rows, pd.DataFrame) and name in rows.columns and not called:
            return rows[name]
        member = methods.member(rows, "map" if name in _MAPPINGS else name)
        rows = rows.column if isinstance(rows, Accessor) else rows
        if member.field == called:
            raise TypeError(f"write .{name}" if called else f"write .{name}()")
        if member.field:
            return self.apply(member.function, [rows])
        return _Method(name, member.function, owner, rows)

    def _call(self, node: Node, use: Use) -> Any:
        head, *nodes = node.parts
        callee = self._attribute(head, True) if head.kind == "attribute" else self.value(head)
        names = [part.value if part.kind == "keyword" else None for part in nodes]
        nodes = [part.parts[0] if part.kind == "keyword" else part for part in nodes]
        if isinstance(callee, Function):
            return self.apply(callee, *_arguments(names, self._operands(callee, nodes)))
        if isinstance(callee, Foreign):
            return self._foreign(callee.value, names, nodes, [*map(self.plain, nodes)])
        if isinstance(callee, _Method):
            return self._method(callee, names, nodes)
        if callee is TRANSPARENT["c"]:
            args, options = _arguments(names, [*map(self.plain, nodes)], as_written=True)
        elif any(callee is function for function in TRANSPARENT.values()):
            args, options = _arguments(names, [self.value(part, use) for part in nodes])
        else:
            raise TypeError("it calls something that is no function")
        return callee(*args, **options)

    def _method(self, method: _Method, names: list[Any], nodes: list[Node]) -> Any:
        values = [*map(self.plain, nodes)]
        args, options = _arguments(names, values)
        function = method.function
        first = unwrapped(args[0]) if args else None
        if method.name in _MAPPINGS and callable(first):
            rows = self.plain(method.owner) if method.rows is None else method.rows

            def each(x: Any, *rest: Any, **more: Any) -> Any:
                plain = x.astype(x.cat.categories.dtype) if kind_of(x) == "factor" else x
                return getattr(plain, method.name)(*rest, **more)

            return self._foreign(each, [None, *names], [method.owner, *nodes], [rows, *values])
        if method.name in _MAPPINGS and isinstance(first, Function):
            function = first
            args = args[1:]
        if method.rows is not None:
            rows = method.rows
        elif method.name == "astype":
            rows = self.plain(method.owner, methods.use_of_cast(first))
        else:
            (rows,) = self._operands(function, [method.owner], *args, *options.values())
        return self.apply(function, [rows, *args], options)

    def _foreign(
        self, function: Callable[..., Any], names: list[Any], nodes: list[Node], values: list[Any]
    ) -> Any:
        stateful = getattr(function, "__is_stateful_transform__", False)
        state = {"_state": self.apply.state("state")} if stateful else {}
        types = self.reader.types
        methods.refuse_files(*values)

        def run(rows: Mask, truth: bool = False) -> Any:
            pairs = zip(nodes, values, strict=True)
            given = [foreign.argument(node, value, rows, types, truth) for node, value in pairs]
            args, options = _arguments(names, given)
            try:
                return function(*args, **options, **state)
            except (TypeError, ValueError, LookupError):
                kinds = [types[node.value].kind for node in nodes if node.kind == "column"]
                if truth or "logical" not in kinds:
                    raise
            return run(rows, truth=True)

        if row_parts(values):
            return self.apply.foreign(run, values)
        return foreign.wrapped(run(np.zeros(0, bool)))


def _holds_text(value: Any) -> bool:
    value = unwrapped(value)
    if isinstance(value, Mapping | list | tuple | set | frozenset):
        return any(map(_holds_text, value))
    return value is not None and kind_of(value) in ("text", "factor")


def _arguments(
    names: Sequence[str | None], values: Sequence[Any], as_written: bool = False
) -> tuple[list[Any], dict[str, Any]]:
    """R's `na.rm` becomes `na_rm`, unless it is to stay `as_written`."""
    args, options = [], {}
    for name, value in zip(names, values, strict=True):
        if name == "*" and is_rows(value):
            raise OtherRows
        if name in (None, "*"):
            args += [value] if name is None else list(value)
            continue
        for key, item in value.items() if name == "**" else [(name, value)]:
            key = key if as_written else key.replace(".", "_")
            if key in options or key.startswith("_"):
                raise TypeError(f"it cannot be given {key}= here")
            options[key] = item
    return args, options


def subscript(value: Any, index: Any, apply: Application) -> Any:
    """Square brackets count from 0, as in Python."""
    if isinstance(value, Combined):
        raise TypeError("R counts from 1 and Python from 0, so only a [list] takes a subscript")
    if isinstance(value, Accessor) and isinstance(index, slice):
        limits = [index.start, index.stop, index.step]
        return apply(member(value, "slice").function, [value.column, *limits])
    if isinstance(value, Accessor):
        return apply(member(value, "get").function, [value.column, index])
    if is_rows(value):
        return _part_of(value, index)
    if not row_parts(index):
        item = unwrapped(value)[index]
        return item if row_parts(value) else wrapped(item)
    if isinstance(value, list | tuple | np.ndarray):
        return apply(NUMPY["take"], [value, index])
    return apply(Function(look_up), [index, value])


def _part_of(rows: Any, index: Any) -> Any:
    """A matrix's column by its name or, after `:,`, its place. Or `[:, None]` of one column."""
    if row_parts(index):
        raise OtherRows
    if isinstance(index, tuple) and len(index) == 2 and index[0] == slice(None):
        return bind(rows) if index[1] is None else rows.iloc[:, index[1]]
    if isinstance(rows, pd.DataFrame) and isinstance(index, str | int):
        return rows[index]
    raise OtherRows
