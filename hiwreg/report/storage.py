"""Saved fits: one versioned state, for JSON files and for pickles. `formats` has the versions."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import re
import uuid
from pathlib import Path
from typing import Any

from hiwreg.design import saved
from hiwreg.design.calls.library import Context
from hiwreg.errors import HIWError
from hiwreg.report.codec import decode, encode
from hiwreg.report.formats import KINDS, UPGRADES, VERSION
from hiwreg.report.record import Record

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
    return {"format": FORMAT, "version": VERSION, "constants": constants, "fit": fit}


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
        if not isinstance(version, int) or version < 1:
            raise ValueError(f"its version is {version!r}")
        fit = state["fit"]
        for older in range(version, VERSION):
            fit = UPGRADES[older](fit)
        record = decode(fit, KINDS)
        saved.check(record.design)
        _check_shapes(record)
        return record, {name: decode(value, {}) for name, value in state["constants"].items()}
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        SyntaxError,
    ) as error:
        raise HIWError(f"{where} is damaged ({error!r}). Restore a copy, or fit again.") from error


def _check_shapes(record: Record) -> None:
    slopes, rows, uncertainty = len(record.design.names), len(record.index), record.uncertainty
    fitted, differences = record.fitted_statistics, record.differences
    lengths: list[tuple[int, list[Any]]] = [
        (slopes + record.design.intercept, [record.params, record.target_params]),
        (slopes, [record.means, record.spreads, uncertainty.unknown]),
        (slopes, [differences.target, differences.sources, differences.errors]),
        (rows, [record.fitted, record.resid, fitted.estimates, fitted.offsets, fitted.errors]),
        *((len(source.index), [source.weights]) for source in record.sources),
    ]
    expected: list[tuple[Any, tuple[int, ...]]] = [(record.borrowed, (2, slopes))]
    for reference in (uncertainty.slopes, uncertainty.of_means):
        lengths.append((1 + slopes, [reference.offsets, reference.variances]))
        expected.append((reference.covariance, (len(reference.block),) * 2))
    expected += [(values, (length,)) for length, arrays in lengths for values in arrays]
    if any(values.shape != shape for values, shape in expected):
        raise ValueError("its arrays differ in length")
    if record.basis:
        record.basis.check(slopes)


def write(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write beside the file and rename, so that a failure leaves the old file whole."""
    final = Path(path).expanduser().resolve()
    draft = final.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(json.dumps(state, allow_nan=False, separators=(",", ":")) + "\n")
            file.flush()
            os.fsync(file.fileno())
        if final.is_file():
            draft.chmod(final.stat().st_mode)
        os.replace(draft, final)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Any:
    content = Path(path).expanduser().read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        ours = FORMAT.encode() in content[:100]
        fault = "is cut off or damaged" if ours else "is not a saved hiwreg fit, or is cut off"
        raise HIWError(f"{os.fspath(path)!r} {fault}. Restore a copy, or fit again.") from error
