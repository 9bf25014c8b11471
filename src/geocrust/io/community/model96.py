"""MODEL96, the 1-D model of Computer Programs in Seismology (Herrmann 2013)."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.errors import GeocrustError
from geocrust.core.plugin import Format
from geocrust.core.profile import Profile
from geocrust.core.text import Probe, read_lines
from geocrust.io.community.rows import check_values, filled_lines, number_table, numbers_of

_HEADER_LINES = 12
_KIND_LINES = {3: "ISO", 4: "KGS", 6: "1-D", 7: "CON"}  # how each must start


class Model96(Format):
    """MODEL96, the layered model of Computer Programs in Seismology."""

    name: ClassVar[str] = "model96"
    reads: ClassVar[tuple[type, ...]] = (Profile,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        rows = [line.upper() for _, line in filled_lines(probe.lines[:20])]
        return bool(rows) and rows[0].startswith("MODEL") and any("ISOTROPIC" in row for row in rows[1:3])

    def read(self, path: Path, kind: type) -> Profile:
        lines = read_lines(path)
        start = next((number for number, _ in filled_lines(lines)), 1) - 1
        if len(lines) <= start + _HEADER_LINES:
            raise GeocrustError("the file ends before its first layer. Check that it is whole.", path)
        for number, expected in _KIND_LINES.items():
            if not lines[start + number - 1].strip().upper().startswith(expected):
                raise GeocrustError(
                    "only ISOTROPIC, 1-D models of CONSTANT VELOCITY layers in KGS units can be read.",
                    path,
                    start + number,
                )
        if numbers_of(lines[start + _HEADER_LINES - 1]):
            raise GeocrustError(
                "the columns' headings belong on this line. Restore the missing line of the header.",
                path,
                start + _HEADER_LINES,
            )
        rows = [row for row in filled_lines(lines) if row[0] > start + _HEADER_LINES]
        table = number_table(rows, 10, "H VP VS RHO QP QS ETAP ETAS FREFP FREFS", path)
        thickness, vp, vs, density, qp, qs = table.T[:6]
        fields = {"vp": vp, "vs": vs, "density": density}
        check_values(fields, rows, path)
        fields |= {name: _quality(q) for name, q in (("qp", qp), ("qs", qs)) if (q > 0).any()}
        # Layers of negative thickness lie above the depth of zero.
        raised = np.flatnonzero(thickness[:-1] < 0)
        top = np.concatenate([[0.0], np.cumsum(np.abs(thickness[:-1]))])
        top -= top[raised[-1] + 1] if len(raised) else 0.0
        return Profile.layered(top.round(9), **fields).with_mantle(path)


def _quality(values: np.ndarray) -> np.ndarray:
    """Q, from a column that holds Q if over 1, else 1/Q; zero stands for no attenuation."""
    given = np.where(values > 0, values, np.nan)
    return np.where(given > 1, given, 1 / given)
