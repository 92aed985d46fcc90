"""Python values as strict JSON and back. Reading builds only the kinds that are listed here.

Numbers, text, booleans, None and lists stand as they are. Anything else is an object with
one key, which names its kind.
"""

import dataclasses
import datetime
import math
import pathlib
import re
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

#: By kind, the dataclass that is saved as it; or for reading, whatever takes its fields.
Classes = dict[str, Callable[..., Any]]

_ARRAY_KINDS: dict[str, type] = {"f": float, "i": int, "u": int, "b": bool}
#: An index's dtype. Others could ask for huge strings, or have pandas open a time zone's file.
_DTYPE = re.compile(r"[A-Za-z_]{3,}\d{0,3}(\[(?!.*dateutil/).*\])?")
#: Index labels that are saved as text, with the way back.
_LABELS: dict[str, tuple[type, Callable[[str], Any]]] = {
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (Decimal, Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "path": (pathlib.PurePath, pathlib.Path),
}


def encode(value: Any, classes: Classes) -> Any:
    """Raises TypeError for a value that cannot be written."""

    def inner(item: Any) -> Any:
        return encode(item, classes)

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [inner(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [inner(item) for item in value]}
    if isinstance(value, dict):
        return {"map": [[inner(key), inner(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        flat = value.ravel().tolist()
        flat = flat if np.isfinite(value).all() else inner(flat)
        return {"array": {"kind": value.dtype.kind, "shape": list(value.shape), "values": flat}}
    if isinstance(value, pd.Index):
        return {"index": _encode_index(value)}
    for kind, cls in classes.items():
        if type(value) is cls:
            return {
                kind: {f.name: inner(getattr(value, f.name)) for f in dataclasses.fields(value)}
            }
    raise TypeError(f"cannot save a {type(value).__name__}")


def decode(value: Any, classes: Classes) -> Any:
    if isinstance(value, list):
        return [decode(item, classes) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "float":
        return float(content)
    if kind == "tuple":
        return tuple(decode(content, classes))
    if kind == "map":
        return dict(decode(content, classes))
    if kind == "array":
        cells = decode(content["values"], classes)
        dtype = _ARRAY_KINDS[content["kind"]]
        if not set(map(type, cells)) <= {dtype, int if dtype is float else dtype}:
            raise ValueError("an array holds a value of the wrong type")
        values: Any = np.array(cells, dtype)
        if not all(type(length) is int and length >= 0 for length in content["shape"]):
            raise ValueError("an array has no shape")
        return values.reshape(content["shape"])
    if kind == "index":
        return _decode_index(content)
    return classes[kind](**{name: decode(item, classes) for name, item in content.items()})


def _encode_label(label: Any) -> Any:
    if label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, tuple):
        return [_encode_label(part) for part in label]
    if isinstance(label, pd.Interval):
        return {"interval": [_encode_label(label.left), _encode_label(label.right), label.closed]}
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    for name, (kind, _) in _LABELS.items():
        if isinstance(label, kind):
            return {name: str(label)}
    try:
        return encode(label, {})
    except TypeError:
        return str(label)


def _decode_label(label: Any) -> Any:
    if isinstance(label, list):
        return tuple(map(_decode_label, label))
    if not isinstance(label, dict):
        return label
    ((kind, content),) = label.items()
    if kind == "interval":
        return pd.Interval(*map(_decode_label, content))
    if kind == "bytes":
        return bytes.fromhex(content)
    if kind == "period":
        return pd.Period(ordinal=content[0], freq=content[1])
    return _LABELS[kind][1](content) if kind in _LABELS else decode(label, {})


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        return {"levels": [_encode_index(index.get_level_values(i)) for i in range(index.nlevels)]}
    content: dict[str, Any] = {"name": _encode_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return content | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        codes = index.codes.tolist()
        categories = _encode_index(index.categories)
        return content | {"codes": codes, "categories": categories, "ordered": index.ordered}
    labels = [_encode_label(label) for label in index.tolist()]
    return content | {
        "dtype": str(index.dtype),
        "labels": labels,
        "freq": getattr(index, "freqstr", None),
    }


def _decode_index(content: dict[str, Any]) -> pd.Index:
    if "levels" in content:
        return pd.MultiIndex.from_arrays([_decode_index(level) for level in content["levels"]])
    name = _decode_label(content["name"])
    if "range" in content:
        return pd.RangeIndex(*content["range"], name=name)
    if "codes" in content:
        categories = _decode_index(content["categories"])
        values = pd.Categorical.from_codes(content["codes"], categories, content["ordered"])
        return pd.CategoricalIndex(values, name=name)
    labels = [_decode_label(label) for label in content["labels"]]
    index = pd.Index(labels, dtype=object, name=name, tupleize_cols=False)
    try:
        if not _DTYPE.fullmatch(content["dtype"]):
            raise TypeError
        # pandas 2 has no "str" dtype, and would turn a missing label into text.
        index = (
            index.infer_objects() if content["dtype"] == "str" else index.astype(content["dtype"])
        )
        if content["freq"] and isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            index = type(index)(index, freq=content["freq"])
    except (TypeError, ValueError, ImportError):  # a dtype that this installation lacks
        index = index.infer_objects()
    return index
