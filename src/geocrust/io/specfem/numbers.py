"""Long tables of numbers, as SPECFEM's files hold them."""

import io
import re
from pathlib import Path
from typing import TextIO

import numpy as np

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_text

_CHUNK = 100_000


def write_rows(stream: TextIO, layout: str, rows: np.ndarray) -> None:
    """Write each row of an array in a layout such as "%d %.3f"."""
    for first in range(0, len(rows), _CHUNK):
        part = rows[first : first + _CHUNK]
        stream.write(f"{layout}\n" * len(part) % tuple(part.ravel().tolist()))


def numbers_in(line: str) -> list[float]:
    """The numbers of a line, in any of Fortran's spellings; none if it holds anything else."""
    try:
        return [float(word) for word in line.partition("#")[0].lower().replace("d", "e").split()]
    except ValueError:
        return []


def read_rows(path: Path, skip: int, widths: tuple[int, ...], what: str) -> np.ndarray:
    """The rows after the first `skip` lines, each of `what`: as many numbers as one of `widths`."""
    if not path.is_file():
        raise GeocrustError("no such file. Keep SPECFEM's files together in their folders.", path)
    if not any(numbers_in(line) for line in Probe(path).lines[skip:]):
        raise GeocrustError(f"expected lines of {what}. The file is cut short.", path, skip + 1)
    # A plain file is parsed as it streams; any other goes through the reader that knows encodings.
    rows = _parsed(path, skip)
    if rows is None:
        text = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", read_text(path))
        rows = _parsed(io.StringIO(text), skip)
    if rows is not None and rows.shape[1] in widths and np.isfinite(rows).all():
        return rows
    for number, line in enumerate(read_text(path).split("\n")[skip:], skip + 1):
        if line.partition("#")[0].strip():
            found = numbers_in(line)
            if len(found) not in widths or not np.isfinite(found).all():
                raise GeocrustError(f"expected {what}. The file is damaged or cut short.", path, number)
            widths = (len(found),)
    raise GeocrustError(f"expected lines of {what}.", path)


def _parsed(source: Path | TextIO, skip: int) -> np.ndarray | None:
    try:
        return np.loadtxt(source, skiprows=skip, ndmin=2, encoding="ascii")
    except ValueError:
        return None
