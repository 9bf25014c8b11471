"""From time to depth: where along its S ray each sample of a receiver function was converted.

For a plane wave of ray parameter p, a conversion at the depth z arrives after the direct P by

    t(z) = ∫ ηs dz − ∫ ηp dz,    η = √(1/v² − p²),    at a distance of ∫ p / ηs dz towards the earthquake.

The first integral follows the S ray through the model, and the second the direct P ray. Both stay in the vertical
plane through the earthquake, and p grows with depth as it does in a sphere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.layering import FlatLayers
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import WGS84, Projection
from geocrust.forward.waves.receiver_functions import receiver_function
from geocrust.inverse.stacking import usual_incidence
from geocrust.workflows.ccp.network import Receiver

_EARTH_RADIUS = 6371.0  # km
_REFERENCE_SLOWNESS = 0.06  # s/km, to which amplitudes are scaled
_USUAL_GAUSS = 2.0  # 1/s, for the Fresnel zones of traces that state none
_ROCK_VS = 3.0  # km/s: what lies above the first rock so fast is sediment
_STEEPEST = 0.999  # the sine at which a ray is taken to have turned
_BESIDE = 0.05  # km from the Moho, at which the crust's and the mantle's velocities are taken
# Up to each depth below the station, the step of the integrals, km. Slow sediment needs short ones.
_STEPS = ((2.0, 0.025), (12.0, 0.1), (150.0, 0.5), (1100.0, 2.0))


@dataclass(frozen=True, eq=False)
class Velocities:
    """A model whose Moho is moved: its crust continues down to the new one, and its mantle up to it.

    Args:
        model: One that has values everywhere.
        moho: Gives the new Moho's depth at longitudes and latitudes; where that is NaN, the model's stays.
    """

    model: Medium
    moho: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def at(self, name: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
        own = self.model.sample_surfaces(lon, lat).get("moho", np.nan)
        moved = self.moho(lon, lat)
        in_crust = depth < np.where(np.isnan(moved), own, moved)
        depth = np.where(in_crust, np.fmin(depth, own - _BESIDE), np.fmax(depth, own + _BESIDE))
        return self.model.sample(lon, lat, depth, [name], rock=True)[name]


class Migrated(NamedTuple):
    """Traces at the image's depths, each array shaped (traces, depths). `amplitude` is NaN where a trace has none.

    Args:
        x, y: The conversion points in the image's projection, km.
        radius: That of the first Fresnel zone, km.
    """

    amplitude: np.ndarray
    x: np.ndarray
    y: np.ndarray
    radius: np.ndarray


def migrate(
    station: Receiver,
    velocities: Velocities,
    depth: np.ndarray,
    projection: Projection,
    after_p: bool = False,
) -> Migrated:
    """A station's traces at depths below sea level. With `after_p`, without the direct P's pulse."""
    rfs = station.rfs
    edges = _edges(station.depth, depth[-1])
    middles, steps = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    rays = _Rays(station)
    slowness = rfs.column("slowness")[:, None] * _EARTH_RADIUS / (_EARTH_RADIUS - middles)
    speeds, times, offsets = {}, {}, {}
    for name in ("vp", "vs"):
        offset = np.zeros((len(rfs), len(edges)))
        for _ in range(2):  # straight down, and then along the ray that this gave
            speeds[name] = velocities.at(name, *rays.lonlat((offset[:, :-1] + offset[:, 1:]) / 2), middles)
            sine = np.minimum(slowness * speeds[name], _STEEPEST)
            offset = _integral(sine / np.sqrt(1 - sine**2), steps)
        times[name] = _integral(np.sqrt(1 - sine**2) / speeds[name], steps)
        times[name][:, 1:][np.cumsum(sine >= _STEEPEST, axis=1) > 0] = np.nan
        offsets[name] = offset

    def at_depths(values: np.ndarray, where: np.ndarray = edges) -> np.ndarray:
        return np.array([np.interp(depth, where, row) for row in values])

    gauss = np.nan_to_num(rfs.column("gauss"), nan=_USUAL_GAUSS)[:, None]
    delay = at_depths(times["vs"] - times["vp"])
    amplitude = np.array(
        [np.interp(t, rfs.time, trace, right=np.nan) for t, trace in zip(delay, rfs.data, strict=True)]
    )
    amplitude *= _REFERENCE_SLOWNESS / rfs.column("slowness")[:, None]
    amplitude[:, depth < station.depth] = np.nan
    if after_p:
        amplitude[delay < 2 / gauss] = np.nan
    # The first zone holds the paths that are up to half a wavelength longer. A pulse's period is about π √2 / a.
    wavelength = at_depths(speeds["vs"], middles) * math.pi * math.sqrt(2) / gauss
    radius = np.sqrt(wavelength * np.maximum(depth - station.depth, 0) + wavelength**2 / 4)
    x, y = projection.forward(*rays.lonlat(at_depths(offsets["vs"])))
    return Migrated(*(values.astype(np.float32) for values in (amplitude, x, y, radius)))


class _Rays:
    """The directions of a station's earthquakes. A trace without a back azimuth stays under the station."""

    def __init__(self, station: Receiver) -> None:
        self.station, self.azimuth = station, station.rfs.column("back_azimuth")[:, None]

    def lonlat(self, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points so many km towards each earthquake."""
        metres = 1000 * np.nan_to_num(offset) * np.isfinite(self.azimuth)
        start = np.broadcast_arrays(self.station.lon, self.station.lat, np.nan_to_num(self.azimuth), metres)
        lon, lat, azimuth, metres = map(np.array, start)
        return WGS84.fwd(lon, lat, azimuth, metres)[:2]


def _edges(top: float, bottom: float) -> np.ndarray:
    starts = [0.0, *(limit for limit, _ in _STEPS)]
    below = np.concatenate(
        [np.arange(start, limit, step) for start, (limit, step) in zip(starts, _STEPS, strict=False)]
    )
    return top + below[: max(np.searchsorted(below, bottom - top) + 1, 2)]


def _integral(rates: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.pad(np.cumsum(rates * steps, axis=1), ((0, 0), (1, 0)))


def without_reverberations(station: Receiver, model: Medium) -> Receiver:
    """The station with the ringing of the model's sediment taken from its traces; the basement's Ps stays.

    The ringing is that of the sediment on rock with no Moho. Only as much is taken as the traces hold, so a
    basin that the model has wrong does little harm.
    """
    rfs, gauss = station.rfs, station.rfs.column("gauss")[0]
    edges = _edges(station.depth, station.depth + 12)
    found = model.sample(station.lon, station.lat, (edges[:-1] + edges[1:]) / 2, rock=True)
    count = int((found["vs"] >= _ROCK_VS).argmax())
    if not count or math.isnan(gauss):
        return station
    vp, vs = found["vp"][: count + 1], found["vs"][: count + 1]
    density = np.fmax(found.get("density", vp * np.nan)[: count + 1], 0)
    density = np.where(density > 0, density, FlatLayers.usual_density(vp))
    layers = np.diff(edges)[: count + 1], vp, vs, density
    predicted = np.array([_response(layers, rfs, k) for k in range(len(rfs))])
    basement_ps = float((layers[0] * (1 / vs - 1 / vp))[:-1].sum())
    ringing = np.nan_to_num(predicted) * np.clip(gauss * (rfs.time - basement_ps) - 0.5, 0, 1)
    share = np.clip((rfs.data * ringing).sum() / max(np.square(ringing).sum(), 1e-30), 0, 1.2)
    return station._replace(rfs=replace(rfs, data=rfs.data - share * ringing))


def _response(layers: tuple[np.ndarray, ...], rfs: ReceiverFunctions, trace: int) -> np.ndarray:
    row = rfs.table.iloc[trace]
    tilt = usual_incidence(row["slowness"]) if math.isnan(row["incidence"]) else row["incidence"]
    tilt = tilt if row["component"] == "Q" else 0.0
    return receiver_function(
        *layers, slowness=row["slowness"], gauss=row["gauss"], time=rfs.time, incidence=tilt
    )
