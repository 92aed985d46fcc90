"""Writes and reads the state of a fit, of any version."""

import contextlib
import hashlib
import json
import os
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from hiwreg.errors import HIWError
from hiwreg.formula.calls.library import Context
from hiwreg.persistence.codec import decode, encode
from hiwreg.persistence.files import write_text
from hiwreg.persistence.legacy.reading import old_record
from hiwreg.persistence.schema import KINDS, VERSION
from hiwreg.persistence.validation import check_record
from hiwreg.report.record import Record
from hiwreg.threads import filters_held

FORMAT = "hiwreg fit"


def state_of(record: Record, context: Context) -> dict[str, Any]:
    """The fit, with those values of the context that its formula uses and JSON can hold."""
    constants = {}
    for name, value in _used(record, context).items():
        with contextlib.suppress(TypeError):
            constants[name] = encode(value, {})
    try:
        fit = encode(record, KINDS)
    except TypeError as error:
        raise HIWError(
            f"A transform in the formula keeps a state that JSON lacks: {error}."
        ) from None
    content = {"constants": constants, "fit": fit}
    return {"format": FORMAT, "version": VERSION, "checksum": checksum(content), **content}


def picklable(record: Record, context: Context) -> dict[str, Any]:
    """The context that the formula uses, less what cannot be pickled, such as a lambda."""
    kept = {}
    for name, value in _used(record, context).items():
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            pickle.dumps(value)
            kept[name] = value
    return kept


def _used(record: Record, context: Context) -> dict[str, Any]:
    words = set(re.findall(r"[\w.]+", record.design.formula))
    words |= {word.partition(".")[0] for word in words}
    return {name: value for name, value in context.items() if name in words}


def restore(state: Any, where: str) -> tuple[Record, dict[str, Any]]:
    """The record and the saved constants."""
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise HIWError(f"{where} is not a saved hiwreg fit. Open a file that fit.save() wrote.")
    version = state.get("version")
    if isinstance(version, int) and version > VERSION:
        raise HIWError(
            f"{where} has format version {version}, from a newer hiwreg; this one reads up to "
            f"version {VERSION}. Upgrade hiwreg."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its version is {version!r}")
        if version > 1 and state["checksum"] != checksum(state):
            raise ValueError("it was changed after it was saved")
        with filters_held(), np.errstate(all="ignore"):
            fit = state["fit"]
            record = decode(fit, KINDS) if version == VERSION else old_record(fit, version)
            check_record(record)
        return record, {name: decode(value, {}) for name, value in state["constants"].items()}
    except Exception as error:
        cause = str(error) if type(error) is ValueError else repr(error)
        raise HIWError(
            f"{where} is damaged ({cause[:200]}). Restore a copy, or fit again."
        ) from error


def checksum(state: dict[str, Any]) -> str:
    """The checksum of a state's values, which other spacing or order of keys does not change."""
    content = json.dumps([state["constants"], state["fit"]], sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(content.encode()).hexdigest()


def write(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the state, once it is known to read back."""
    text = json.dumps(state, allow_nan=False, separators=(",", ":"))
    try:
        restore(json.loads(text), "It")
    except HIWError as error:
        raise HIWError(
            f"This fit cannot be saved, since load would refuse its file ({error.__cause__}). "
            "Nothing was written. Check its summary for a wild coefficient or error."
        ) from error
    write_text(text + "\n", path)


def read(path: str | os.PathLike[str]) -> Any:
    content = Path(path).expanduser().read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        ours = FORMAT.encode() in content[:100]
        fault = "is cut off or damaged" if ours else "is not a saved hiwreg fit, or is cut off"
        raise HIWError(f"{os.fspath(path)!r} {fault}. Restore a copy, or fit again.") from error
