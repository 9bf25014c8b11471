"""Writing files so that they appear whole or not at all, and never replace an input."""

import json
import math
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import current_run

_PARTIAL = ".partial-"


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Yield a path to write in place of `path`, and move what was written there into place on success.

    It may become a file or a folder, and may get siblings. A folder is merged into an existing one.
    """
    target = Path(path).resolve()
    _refuse_input(target)
    home = target if target.is_dir() else target.parent
    home.mkdir(parents=True, exist_ok=True)
    try:
        folder = tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=home)
    except OSError as error:
        raise GeocrustError(
            f"this cannot be written ({error.strerror}). Choose another output.", path
        ) from error
    with folder as scratch:
        yield Path(scratch) / target.name
        moves = list(_moves(Path(scratch), target.parent))
        for source, destination in moves:
            source.replace(destination)


def _moves(source: Path, destination: Path) -> Iterator[tuple[Path, Path]]:
    # A summary goes last: a folder that has one is complete.
    for entry in sorted(source.iterdir(), key=lambda path: path.name == "summary.json"):
        place = destination / entry.name
        if place.exists() and entry.is_dir() != place.is_dir():
            has, needs = ("folder", "file") if place.is_dir() else ("file", "folder")
            raise GeocrustError(f"this is a {has}, but the output is a {needs}. Choose another name.", place)
        if place.is_dir():
            yield from _moves(entry, place)
        else:
            _refuse_input(place)
            yield entry, place


def _refuse_input(path: Path) -> None:
    if path.is_file() and path.resolve() in current_run().inputs:
        raise GeocrustError("this is an input, and is never written over. Choose another output.", path)


def require_empty(folder: str | Path, force: bool) -> None:
    """Raise if `folder` already holds something, unless `force`."""
    path = Path(folder)
    if not force and path.is_dir() and any(not p.name.startswith(_PARTIAL) for p in path.iterdir()):
        raise GeocrustError("this folder is not empty. Choose another, or add --force.", folder)


def safe_name(name: str) -> str:
    """A user's name for something, made fit to be one part of a path."""
    return re.sub(r"[^\w.+-]|^\.", "_", name)[:120] or "_"


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """A table as CSV: times in ISO form, empty cells for NaN, and no text that a spreadsheet would run."""
    shown = table.copy(deep=False)
    for name, column in table.items():
        if pd.api.types.is_datetime64_any_dtype(column):
            times = np.datetime_as_string(column.dt.round("us").to_numpy("datetime64[us]"), timezone="UTC")
            shown[name] = np.where(column.isna(), "", times).astype(object)
        elif column.dtype.kind == "f":
            # Each different number is formatted once, which spares most of the time for a long table.
            index, values = pd.factorize(column)
            shown[name] = np.array([f"{value:.12g}" for value in values.tolist()] + [""], dtype=object)[index]
        elif not pd.api.types.is_numeric_dtype(column):
            shown[name] = column.map({text: _inert(text) for text in column.dropna().unique()})
    shown.columns = [_inert(name) for name in table.columns]
    return shown.to_csv(index=False, header=header, lineterminator="\n")


def _inert(text: Any) -> Any:
    formula = isinstance(text, str) and re.match(r"[=+\-@\t\r]", text)
    return f"'{text}" if formula and not re.fullmatch(r"[-+]*[\d.,]*([eE][-+]?\d+)?", text) else text


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    with staged(path) as file:
        file.write_text(csv_text(table), encoding="utf-8")


def json_text(value: Any) -> str:
    """Strict JSON: NaN becomes null."""
    return json.dumps(plain(value), indent=2, ensure_ascii=False)


def plain(value: Any) -> Any:
    """`value` in JSON's own types. An object of any other type is given by its type's name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "__pydantic_fields__") and hasattr(value, "name"):  # a plugin or its class
        given = sorted(() if isinstance(value, type) else value.model_fields_set)
        return " ".join([value.name, *(f"{key}={plain(getattr(value, key))}" for key in given)])
    if isinstance(value, Path | pd.Timestamp):
        return str(value)
    return value if isinstance(value, str | int | None) else f"<{type(value).__name__}>"
