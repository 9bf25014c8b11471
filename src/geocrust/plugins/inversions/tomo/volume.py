"""Choosing the region, the depths and the spacings from the data."""

import math

import numpy as np
from scipy.spatial import KDTree

from geocrust import GeocrustError, Profile, Region
from geocrust.forward import TravelTimeModel

_ROUND = np.outer(10.0 ** np.arange(-2, 3), [1, 1.5, 2, 2.5, 3, 4, 5, 7.5]).ravel()
_MOST_COLUMNS, _LEVELS = 3000, 12
_TABLE_NODES = 7e6  # in all the tables together
_DEEPEST = 800.0  # km


def _round_down(length: float) -> float:
    return float(_ROUND[max(int(np.searchsorted(_ROUND, length * 1.0001)) - 1, 0)].round(6))


def network_reach(lon: np.ndarray, lat: np.ndarray) -> Region:
    """Where events count as local: within half the network's width of its stations, or 30 km."""
    region = Region.around(lon, lat)
    degrees = max(
        region.north - region.south, (region.east - region.west) * math.cos(math.radians(lat.mean()))
    )
    return region.widened(max(55 * degrees, 30))


def horizontal_spacing(stations: np.ndarray, lengths: np.ndarray, area: float) -> float:
    """Half the stations' usual distance apart, or a fifth of the usual ray, if the nodes do not grow too many.

    Args:
        stations: x and y, km.
        lengths: From each pick's hypocentre to its station, km.
        area: Of the region, km².
    """
    places = np.unique(stations.round(2), axis=0)
    apart = np.median(KDTree(places).query(places, 2)[0][:, 1])
    return _round_down(max(min(apart / 2, np.median(lengths) / 5), 1.25 * math.sqrt(area / _MOST_COLUMNS)))


def vertical_spacing(top: float, bottom: float, horizontal: float) -> float:
    return _round_down(max(min((bottom - top) / _LEVELS, horizontal / 2), (bottom - top) / (4 * _LEVELS)))


def ray_spacing(spacing: float, nodes: int, tables: int) -> float:
    """The horizontal step of the tables: up to three to each of the nodes' steps, as their number allows."""
    return spacing / min(max(round(math.sqrt(_TABLE_NODES / (2 * nodes * tables))), 1), 3)


def mean_profile(setting: TravelTimeModel, lon: np.ndarray, lat: np.ndarray, names: list[str]) -> Profile:
    """The mean of a model under points, in constant layers."""
    medium = setting.medium
    if isinstance(medium, Profile):
        return medium
    edges = np.r_[-4.0:10:2, 10:50:4, 50:201:15]
    times = np.stack([medium.vertical_times(name, lon, lat, edges) for name in names])
    counts = np.isfinite(times).sum(axis=1)
    known = (counts > 0).all(axis=0)
    if not known.any():
        raise GeocrustError("the model has no velocities under any station. Check their positions.")
    velocities = np.diff(edges)[known] * counts[:, known] / np.nansum(times, axis=1)[:, known]
    return Profile.layered(edges[:-1][known], **dict(zip(names, velocities, strict=True)))


def deepest_ray(profile: Profile, name: str, distance: np.ndarray, depth: np.ndarray) -> float:
    """How deep (km) first arrivals dive, for sources at these distances and depths.

    Each level is tried as a refractor, and the quickest one marks the ray's bottom.
    """
    step = 0.25
    levels = np.arange(0, min(max(depth.max(), 0) + distance.max() / 3 + 1, _DEEPEST), step)
    slowness = np.minimum.accumulate(1 / profile.sample(0, 0, levels, [name], rock=True)[name])
    deepest = depth.max()
    # The longest ray from each band of source depths stands for the others.
    bands = np.floor(np.maximum(depth, 0) / 2)
    for band in np.unique(bands):
        source, reach = min(int(2 * band / step), len(levels) - 1), distance[bands == band].max()
        legs = np.where(np.arange(len(levels)) < source, step, 2 * step)
        times = [
            reach * slowness[k] + np.sum(legs[:k] * np.sqrt(slowness[:k] ** 2 - slowness[k] ** 2))
            for k in range(source, len(levels))
        ]
        deepest = max(deepest, levels[source + int(np.argmin(times))])
    return float(deepest)
