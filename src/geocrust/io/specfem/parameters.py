"""Par_file and its `KEY = value` lines, and the projection that they state."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyproj

from geocrust.core.model.projection import Projection, Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import read_lines
from geocrust.io.specfem.numbers import numbers_in

Setting = bool | int | float | str
_STATEMENT = re.compile(r"(\s*(\w+)\s*=\s*)([^#\s]*)(.*)")


def read_settings(path: Path) -> dict[str, str]:
    found = (_STATEMENT.fullmatch(line) for line in read_lines(path))
    return {match[2].upper(): match[3] for match in found if match}


def is_true(value: str) -> bool:
    return value.lower().lstrip(".").startswith("t")


def settings_text(settings: Mapping[str, Setting]) -> str:
    return "".join(f"{key:<31} = {_spelt(value)}\n" for key, value in settings.items())


def _spelt(value: Setting) -> str:
    return f".{str(value).lower()}." if isinstance(value, bool) else str(value)


def read_par_file(path: Path) -> dict[str, str]:
    """The settings of a user's Par_file. SPECFEM stops at a missing key, so it has to be a whole one."""
    own = read_settings(path)
    numeric = all(numbers_in(own.get(key, "")) for key in ("NPROC", "NSTEP", "DT"))
    if not (numeric and {"SIMULATION_TYPE", "MODEL", "SUPPRESS_UTM_PROJECTION"} <= set(own)):
        raise GeocrustError(
            "this is not a whole Par_file of SPECFEM3D Cartesian. Take one from the examples of your version.",
            path,
        )
    return own


def patched(path: Path, settings: Mapping[str, Setting]) -> str:
    """A Par_file's text with these settings, and with all else as it was."""
    lines, missing, changes = read_lines(path), dict(settings), []
    keys = {key.upper(): key for key in settings}
    for k, line in enumerate(lines):
        match = _STATEMENT.fullmatch(line)
        if match and (key := keys.get(match[2].upper())):
            missing.pop(key, None)
            if (value := _spelt(settings[key])) != match[3]:
                lines[k] = f"{match[1]}{value}{match[4]}"
                changes.append(f"{key} = {value}")
    note(f"Changed in the copy of {path}: {', '.join([*changes, *missing]) or 'nothing'}.")
    return "\n".join(lines) + "\n" + settings_text(missing)


def utm(zone: int) -> Projection:
    """A zone on WGS84. As in SPECFEM, southern ones are negative."""
    if not 1 <= abs(zone) <= 60:
        raise GeocrustError(f"{zone} is no UTM zone. They run from 1 to 60, and are negative in the south.")
    return Projection(f"EPSG:{(32600 if zone > 0 else 32700) + abs(zone)}")


def zone_of(projection: Projection) -> int | None:
    """SPECFEM's number for a projection, if it is UTM on WGS84, in metres."""
    name = projection.crs.utm_zone
    if not name or projection.rotation:
        return None
    zone = int(name[:-1]) * (1 if name[-1] == "N" else -1)
    return zone if projection.crs.equals(utm(zone).crs) or _same_map(projection, zone) else None


def _same_map(projection: Projection, zone: int) -> bool:
    point = 6 * abs(zone) - 181, 40 if zone > 0 else -40
    ours, theirs = projection.forward(*point), utm(zone).forward(*point)
    return bool(max(abs(ours[0] - theirs[0]), abs(ours[1] - theirs[1])) < 1e-5)


def choose_projection(region: Region, crs: str | None, own: Projection | None) -> Projection:
    """The CRS asked for; or the model's own, if it is UTM; or the zone of the region's centre."""
    lon, lat = region.centre
    if crs is not None:
        projection = Projection(crs)
    elif own is not None and zone_of(own):
        projection = own
    else:
        projection = utm((int((lon + 180) // 6) % 60 + 1) * (1 if lat >= 0 else -1))
    if projection.geographic:
        raise GeocrustError("SPECFEM3D Cartesian works in metres. Choose a projected --crs.")
    lons, lats = region.mesh(9)
    factors = pyproj.Proj(projection.crs).get_factors(lons, lats)
    stretch = max(np.max(factors.tissot_semimajor) - 1, 1 - np.min(factors.tissot_semiminor))
    if not stretch < 0.2 or region.east - region.west > 180:
        raise GeocrustError(f"the region {region} is too large for a flat mesh. Choose a smaller --region.")
    if stretch > 0.005:
        warn(
            f"{projection.definition} changes lengths, and so travel times, by up to {stretch:.1%} in this "
            "region. Choose a smaller --region or another --crs."
        )
    return projection


def stated_projection(data: Path) -> Projection | None:
    """The projection that the Par_file of a DATA folder turns on, if any."""
    for path in (data / "Par_file", data / "Par_file.settings"):
        if path.is_file():
            own = read_settings(path)
            suppressed = is_true(own.get("SUPPRESS_UTM_PROJECTION", ".true."))
            return None if suppressed else utm(int(own["UTM_PROJECTION_ZONE"]))
    return None
