"""MODEL96, the 1-D model of Computer Programs in Seismology (Herrmann 2013)."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.grid import step_count
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.community.profiles import MOST_LAYERS, ProfileFormat
from geocrust.io.community.rows import (
    account_for_columns,
    check_values,
    filled_lines,
    number_table,
    numbers_of,
)

_HEADER = """\
MODEL.01
Written by geocrust
ISOTROPIC
KGS
FLAT EARTH
1-D
CONSTANT VELOCITY
LINE08
LINE09
LINE10
LINE11
      H(KM)   VP(KM/S)   VS(KM/S) RHO(GM/CC)         QP         QS       ETAP       ETAS      FREFP      FREFS
"""
_HEADER_LINES = 12
_WATER = {"vp": 1.5, "vs": 0.0, "density": 1.02}
_KIND_LINES = {3: "ISO", 4: "KGS", 6: "1-D", 7: "CON"}  # how each must start


class Model96(ProfileFormat):
    """MODEL96, the layered model of Computer Programs in Seismology."""

    name: ClassVar[str] = "model96"
    suffix: ClassVar[str] = ".mod"

    water: bool = False
    """Keep a 3-D model's sea, as a liquid layer. Default: the rock beneath it goes on upward."""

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
        account_for_columns(path, ["thickness", *fields])
        Account.of(path).passed_over(
            "how Q depends on frequency (ETAP, ETAS, FREFP, FREFS)", harmless=not table[:, 6:8].any()
        )
        # Layers of negative thickness lie above the depth of zero.
        raised = np.flatnonzero(thickness[:-1] < 0)
        top = np.concatenate([[0.0], np.cumsum(np.abs(thickness[:-1]))])
        top -= top[raised[-1] + 1] if len(raised) else 0.0
        return Profile.layered(top.round(9), **fields).with_mantle(path)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        item.require("vp", "vs", "density")
        profile = self.profile_of(item, export)
        if (sea := self.sea_of(item, export)) and not profile.wet[0]:
            if self.water:
                profile = _under_water(profile, *sea)
            else:
                warn(
                    f"{sea[1] - sea[0]:.3g} km of water are written as the rock beneath them, which changes "
                    "short-period Rayleigh waves. --water keeps the sea."
                )
        top = _tops(profile, export)
        thickness = np.append(np.diff(top), 0.0)
        # Slowness is averaged, so that the vertical time through each slice of a gradient is kept.
        found = profile.sample(0, 0, top[:, None] + thickness[:, None] * (np.arange(20) + 0.5) / 20)
        with np.errstate(divide="ignore"):
            vp, vs = (1 / np.mean(1 / found[name], axis=1) for name in ("vp", "vs"))
        quality = [np.nan_to_num(found.get(name, 0 * found["vp"]).mean(axis=1)) for name in ("qp", "qs")]
        thickness = np.append(np.diff(top.round(4)), 0.0)  # so that rounding does not add up
        columns = [np.where(top < 0, -thickness, thickness), vp, vs, found["density"].mean(axis=1), *quality]
        if np.isnan(columns).any():
            raise GeocrustError("the model lacks Vp, Vs or density at some depths. Complete it first.")
        table = np.column_stack(np.broadcast_arrays(*columns, 0, 0, 1, 1))
        path.write_text(
            _HEADER + "".join(" ".join(f"{value:10.4f}" for value in row) + "\n" for row in table)
        )


def _under_water(rock: Profile, surface: float, floor: float) -> Profile:
    """The rock below `floor`, with sea water from `surface` down to it."""
    cut = rock.refined([floor])
    first = int(np.searchsorted(cut.depth, floor, "right")) - 1
    fields = {name: np.r_[[_WATER.get(name, 0.0)] * 2, values[first:]] for name, values in cut.fields.items()}
    return Profile(np.r_[surface, floor, cut.depth[first:]], fields, ["water", "water", *cut.names[first:]])


def _tops(profile: Profile, export: Export) -> np.ndarray:
    """The tops of constant layers: the profile's own, with gradients cut into slices, and one at sea level."""
    first, last = export.depths or (profile.depth[0], profile.depth[-1])
    nodes = profile.depth[(profile.depth >= first) & (profile.depth <= last)]
    nodes = np.unique([first, 0.0, *nodes, last])
    quarters = nodes[:-1, None] + np.diff(nodes)[:, None] * [0.25, 0.75]
    found = profile.sample(0, 0, quarters, ["vp", "vs", "density"])
    sloping = np.any([values[:, 0] != values[:, 1] for values in found.values()], axis=0)
    room = MOST_LAYERS - len(nodes)
    if room < 0:
        raise GeocrustError(f"MODEL96 holds {MOST_LAYERS} layers at most. Give --depths that take in fewer.")
    step = max(export.spacing or 1.0, np.diff(nodes)[sloping].sum() / max(room, 0.5))
    slices = [
        np.linspace(a, b, step_count(b - a, step) + 1)
        for a, b in zip(nodes[:-1][sloping], nodes[1:][sloping], strict=True)
    ]
    tops = np.unique(np.concatenate([nodes, *slices]))
    return tops[np.diff(tops, append=np.inf) > 1e-3]


def _quality(values: np.ndarray) -> np.ndarray:
    """Q, from a column that holds Q if over 1, else 1/Q; zero stands for no attenuation."""
    given = np.where(values > 0, values, np.nan)
    return np.where(given > 1, given, 1 / given)
