"""Checks on what was read, whatever its format: a misread file seldom makes physical sense."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.checks import check_picks
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.placeholders import far_placeholders
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn

_HIGHEST_GROUND = -9.0  # km, as a depth
_ELEVATIONS = (-12500.0, 9000.0)  # m: the deepest borehole and the highest peak
_DEEPEST_EARTHQUAKE = 800.0  # km
_MOST_DELAY = 10.0  # s; more than any crust beneath a station can add
_SPEEDS = {"vp": (0.1, 15.0), "vs": (0.03, 9.0)}  # km/s, for a model's fastest value
_DEEP_ROCK = {"vp": 7.3, "vs": 4.2}  # km/s; no rock is as fast within a few hundred metres of the ground
_MOST_SLOWING = 0.15  # of the speed; the asthenosphere is slower than the lid by less
_MOST_COLUMNS = 40  # along each side, that stand for a 3-D model


def check_physics(item: Any, source: str | Path) -> None:
    """Refuse what cannot be right, and warn of what is unlikely to be."""
    if isinstance(item, Model | Profile):
        _check_medium(item, source)
    elif isinstance(item, Stations):
        _check_stations(item.table, source)
    elif isinstance(item, Picks):
        _check_events(item.events, source)
        check_picks(item, source)
    elif isinstance(item, Points):
        check_positions(item.table["lon"].to_numpy(float), item.table["lat"].to_numpy(float), source)


def _check_medium(medium: Model | Profile, source: str | Path) -> None:
    for name, (least, most) in _SPEEDS.items():
        depth, speed = _mean_profile(medium, name)
        if not (speed > 0).any():
            continue
        if not least <= speed.max() <= most:
            warn(f"{source}: its {name} reaches {speed.max():.3g} km/s, as no rock's does. Check its unit.")
        if depth.max() <= 0 and depth.min() < _HIGHEST_GROUND:
            raise GeocrustError(
                f"the model lies in the air, from {-depth.max() + 0:g} to {-depth.min():g} km above sea level. "
                "Its depths count upwards: in a table, name their column -depth; in a grid, the axis needs "
                'the attribute positive = "up".',
                source,
            )
        if _slows_steadily(speed[speed > 0]):
            warn(
                f"{source}: its {name} falls steadily with depth, from {speed[0]:.3g} to {speed[-1]:.3g} km/s. "
                "Check that it is not upside down."
            )
        if 0 < np.ptp(depth) < 0.8 and speed.max() > _DEEP_ROCK[name] > speed.min() and depth.max() < 0.8:
            warn(
                f"{source}: its {name} reaches {speed.max():.3g} km/s within {1000 * depth.max():.0f} m of sea "
                "level. Its depths may be km under a heading of metres."
            )
    (depth, vp), (s_depth, vs) = (_mean_profile(medium, name) for name in ("vp", "vs"))
    if len(vp) and np.array_equal(depth, s_depth) and np.mean(vs >= vp) > 0.5:
        warn(f"{source}: its vs is not below its vp. Check whether they are swapped.")
    for name, values in medium.maps.items() if isinstance(medium, Model) else ():
        if (wrong := far_placeholders(values)).any():
            warn(
                f"{source}: {name} is {values[wrong][0]:g} at {wrong.sum():,} nodes, which looks like a placeholder."
            )


def _mean_profile(medium: Model | Profile, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Depths, and a field's mean at each, from the top down. Each layer counts only between its own surfaces."""
    if isinstance(medium, Profile):
        values = medium.fields.get(name, np.full(len(medium.depth), np.nan))
        return medium.depth[~np.isnan(values)], values[~np.isnan(values)]
    rows, columns = (slice(None, None, size // _MOST_COLUMNS + 1) for size in medium.grid.shape)
    depths, means = [np.empty(0)], [np.empty(0)]
    for k, layer in enumerate(medium.layers):
        top, base = medium.surfaces[k : k + 2, rows, columns]
        present = base > top
        if name not in layer.fields or not present.any():
            continue
        field = layer.fields[name]
        values = field.values[:, rows, columns].reshape(len(field.axis), -1)
        count = np.isfinite(values).sum(axis=1)
        inside = count > 0
        if len(field.axis) == 1:
            depth = np.array([np.mean((top + base)[present]) / 2])
        else:
            depth = field.axis + (np.nanmean(medium.top) if field.datum == "top" else 0.0)
            inside &= (depth >= top[present].min()) & (depth <= base[present].max())
        depths.append(depth[inside])
        means.append(np.nansum(values, axis=1)[inside] / count[inside])
    return np.concatenate(depths), np.concatenate(means)


def _slows_steadily(speed: np.ndarray) -> bool:
    steps = np.diff(speed)
    steps = steps[steps != 0]
    return bool(len(steps) >= 2 and np.mean(steps < 0) >= 0.75 and speed[-1] < (1 - _MOST_SLOWING) * speed[0])


def _check_stations(table: pd.DataFrame, source: str | Path) -> None:
    names = table["station"].to_numpy()
    lon, lat, elevation = (table[name].to_numpy(float) for name in ("lon", "lat", "elevation"))
    check_positions(lon, lat, source)
    unreal = (elevation < _ELEVATIONS[0]) | (elevation > _ELEVATIONS[1]) | (elevation == -9999)
    if (unreal := unreal | far_placeholders(elevation)).any():
        warn(
            f"{source}: an elevation of {elevation[unreal][0]:g} m looks like a placeholder, at these stations: "
            f"{listing(list(names[unreal]))}. Their travel times will be wrong."
        )
    # Nobody surveys a station's height to the centimetre, but km need the decimals.
    if len(table) > 2 and np.abs(elevation).max() < 9 and np.mean((elevation * 10).round(6) % 1 > 0) > 0.5:
        warn(
            f"{source}: every elevation lies within {np.abs(elevation).max():.3g} m of sea level. "
            "They may be km in a place that is meant for metres."
        )
    check_delays(table, source)


def check_delays(table: pd.DataFrame, source: str | Path) -> None:
    """Warn of delays, in a table of stations, that the ground cannot cause."""
    names = table["station"].to_numpy()
    if (late := (table[["delay_p", "delay_s"]].abs() > _MOST_DELAY).any(axis=1).to_numpy()).any():
        warn(
            f"{source}: these stations have delays of over {_MOST_DELAY:g} s: {listing(list(names[late]))}. "
            "Check their clocks."
        )


def _check_events(events: pd.DataFrame, source: str | Path) -> None:
    lon, lat, depth = (events[name].to_numpy(float) for name in ("lon", "lat", "depth"))
    check_positions(lon, lat, source)
    names = events["event"].to_numpy()
    if (deep := depth > _DEEPEST_EARTHQUAKE).any():
        warn(
            f"{source}: these events lie below {_DEEPEST_EARTHQUAKE:g} km: {listing(list(names[deep]))}. "
            "Their depths may be metres, or placeholders."
        )
    known = depth[~np.isnan(depth)]
    if known.size and (known.min() < _HIGHEST_GROUND - 1 or (known.size > 4 and np.median(known) < -5)):
        warn(
            f"{source}: events lie in the air, up to {-known.min():g} km above sea level. "
            "Depths are positive downwards."
        )


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a column holds rising whole numbers, as the numbers of events do."""
    return bool(
        len(values) > 1 and (values % 1 == 0).all() and values[0] >= 0 and (np.diff(values) > 0).all()
    )


def check_positions(lon: np.ndarray, lat: np.ndarray, source: str | Path) -> None:
    """Warn of longitudes that are row numbers, and of positions at 0°, 0° that stand for none."""
    placed = np.isfinite(lon) & np.isfinite(lat)
    lon, lat = lon[placed], lat[placed]
    for name, own, other in (("longitudes", lon, lat), ("latitudes", lat, lon)):
        if (
            len(own) > 2
            and _counts_rows(own)
            and own[0] <= 1
            and np.mean((other * 100).round(6) % 1 > 0) > 0.5
        ):
            warn(
                f"{source}: its {name} are {listing([f'{v:g}' for v in own], 4)}, which look like row numbers."
            )
    null = (lon == 0) & (lat == 0)
    if null.any() and not null.all() and np.hypot(lon, lat)[~null].min() > 10:
        warn(f"{source}: {null.sum():,} positions are 0°, 0°, far from all others. They may be placeholders.")
