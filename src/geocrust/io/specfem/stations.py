"""DATA/STATIONS: station, network, latitude, longitude, elevation and burial."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.points import NO_NETWORK, Stations
from geocrust.core.model.outside import rows_inside
from geocrust.core.model.projection import Projection, wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.codes import sensor_names
from geocrust.io.specfem.mesh import Mesh
from geocrust.io.specfem.numbers import numbers_in
from geocrust.io.specfem.parameters import is_true, read_settings, zone_of

_FAR = 300.0  # m between a station's elevation and the mesh's surface that deserve a warning
_NEAR = 20.0  # m; the same, below sea level and under level ground


def station_row(line: str) -> tuple[str, str, list[float]] | None:
    words = line.partition("#")[0].split()
    numbers = numbers_in(" ".join(words[2:]))
    return (words[0], words[1], numbers) if len(numbers) == 4 else None


def read_stations(path: Path, projection: Projection | None) -> Stations:
    """The sensors' positions. The Par_file beside them says whether they are in degrees or metres."""
    beside = [
        file for file in (path.with_name("Par_file"), path.with_name("Par_file.settings")) if file.is_file()
    ]
    settings = read_settings(beside[0]) if beside else {}
    in_metres, absolute = (
        is_true(settings.get(key, "")) for key in ("SUPPRESS_UTM_PROJECTION", "USE_SOURCES_RECEIVERS_Z")
    )
    rows = []
    for number, line in enumerate(read_lines(path), 1):
        if line.partition("#")[0].strip():
            if not (found := station_row(line)):
                raise GeocrustError(
                    "expected station, network, latitude, longitude, elevation, burial.", path, number
                )
            name, network, (lat, lon, elevation, burial) = found
            in_metres |= abs(lat) > 90 and abs(lon) > 360
            rows.append((name, network, lon, lat, burial if absolute else elevation - burial, burial))
    table = pd.DataFrame(rows, columns=["station", "network", "lon", "lat", "elevation", "overburden"])
    if absolute or not table["overburden"].any():
        table = table.drop(columns="overburden")
    account = Account.of(path)
    account.used("columns 1-2", "station, network")
    account.used("columns 3-4", *(("y, x", "m") if in_metres else ("latitude, longitude", "degrees")))
    account.used("columns 5-6", "unused, then the sensor's z" if absolute else "elevation, less burial", "m")
    if in_metres:
        if projection is None:
            raise GeocrustError(
                "these stations are in metres, in a projection that is not stated. Add a line such as "
                "'# crs: EPSG:32633' at the top of a tomography file in tomo_files/.",
                path,
            )
        table["lon"], table["lat"] = projection.inverse(table["lon"] / 1000, table["lat"] / 1000)
    return Stations(table)


def station_lines(stations: Stations, mesh: Mesh, projection: Projection, skip_outside: bool) -> str:
    """Stations with their burial: in degrees under UTM, and otherwise as y and x in metres."""
    from scipy.interpolate import interpn

    highest = stations.table.groupby(["network", "station"])["elevation"].transform("max")
    table = stations.table.assign(
        station=sensor_names(stations), under_highest=highest - stations.table["elevation"]
    )
    table = _inside(table, mesh, projection, skip_outside)
    networks = table["network"].replace("", NO_NETWORK)
    labels = networks + "." + table["station"]
    fits = [re.fullmatch(r"[\w+-]{1,8}\.[\w.+-]{1,32}", label, re.ASCII) is not None for label in labels]
    if (bad := ~np.array(fits) | labels.duplicated()).any():
        raise GeocrustError(
            f"SPECFEM cannot take the stations {listing(list(labels[bad]))}. Use distinct names of at most 32 "
            "letters and digits, in networks of at most 8."
        )
    x, y = (1000 * a for a in projection.forward(table["lon"], table["lat"]))
    # The solver can stop at a station on an upright edge. It holds northings to half a metre.
    on_edge = np.all(
        [np.abs(a[:, None] - axis).min(axis=1) < 1 for a, axis in ((x, mesh.x), (y, mesh.y))], axis=0
    )
    x, y = (np.clip(a + 2.0 * on_edge, axis[0] + 2, axis[-1] - 2) for a, axis in ((x, mesh.x), (y, mesh.y)))
    surface = interpn((mesh.y, mesh.x), mesh.surfaces[0], (y, x))
    burial = _burial(table, surface, level=np.ptp(mesh.surfaces[0]) == 0)
    if zone_of(projection):
        lon, lat = projection.inverse(x / 1000, y / 1000)
        places = [f"{north:.8f} {east:.8f}" for east, north in zip(wrap(lon), lat, strict=True)]
    else:
        places = [f"{north:.3f} {east:.3f}" for east, north in zip(x, y, strict=True)]
    rows = zip(table["station"], networks, places, table["elevation"] + burial, burial, strict=True)
    return "".join("{} {} {} {:.1f} {:.1f}\n".format(*row) for row in rows)


def _burial(table: pd.DataFrame, surface: np.ndarray, level: bool) -> np.ndarray:
    """Each sensor's metres under the mesh's `surface`, which is all that SPECFEM places it by.

    The surface is smoother than the ground, so a sensor a little beneath it is still on it, unless its
    metadata say that it is buried.
    """
    stated = table.reindex(columns=["overburden", "under_highest"]).max(axis=1).to_numpy()
    ground = table["elevation"].to_numpy() + stated
    under = surface - ground
    sunken = under > np.where(level & (ground < 0), _NEAR, _FAR)
    if sunken.any():
        warn(
            f"these stations lie up to {under.max():.0f} m under the mesh's surface, and are buried there: "
            f"{listing(list(table['station'][sunken]))}. For one that stands on the ground, set its burial in "
            "STATIONS to 0."
        )
    if (under < -_FAR).any():
        warn(
            f"SPECFEM puts stations on the mesh's surface, which is up to {-under.min():.0f} m from the elevation "
            f"of these: {listing(list(table['station'][under < -_FAR]))}. Their waves will be early."
        )
    return stated + np.where(sunken, under, 0.0)


def _inside(table: pd.DataFrame, mesh: Mesh, projection: Projection, skip_outside: bool) -> pd.DataFrame:
    """SPECFEM drops the other stations without a word."""

    def inside(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        pairs = zip(projection.forward(lon, lat), (mesh.x, mesh.y), strict=True)
        return np.all(
            [(1000 * a > axis[0] - 0.01) & (1000 * a < axis[-1] + 0.01) for a, axis in pairs], axis=0
        )

    return rows_inside(table, "station", inside, skip_outside)
