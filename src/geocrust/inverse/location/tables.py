"""`events.csv` and `residuals.csv`."""

from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import wrap
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import warn
from geocrust.forward.timing.angles import angles_of_gradients
from geocrust.forward.timing.frame import Frame
from geocrust.inverse.location.arrivals import UNKNOWN_STATION, USED, Arrivals
from geocrust.inverse.location.fitting import LOCATED, Locations

OUTLIER = "outlier"
CHI_SQUARED = {2: 2.279, 3: 3.506}  # the 68 % points, by degrees of freedom
_OUTLIER_WEIGHT = 0.2  # with Cauchy's loss, a residual of nearly five standard deviations
_LEAST_FOR_A_CLOCK = 5  # outliers at one station
_MANY_OUTLIERS = 0.1  # of the picks in use


def catalogue(
    picks: Picks, stations: Stations, arrivals: Arrivals, fit: Locations, frame: Frame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each event, and a row for each pick, in the order of the input."""
    located = np.asarray(fit.status) == LOCATED
    hypocentres = np.where(located[:, None], fit.hypocentres, np.nan)
    lon, lat = frame.lonlat(hypocentres)
    turn = frame.north(lon, lat)
    sites = frame.points(stations.table["lon"], stations.table["lat"], stations.depth)
    distance, by_x, by_y = frame.distances_and_gradients(hypocentres[arrivals.event], sites[arrivals.station])
    bearing = np.degrees(np.arctan2(-by_x, -by_y) - turn[arrivals.event]) % 360
    azimuth, takeoff = angles_of_gradients(frame, hypocentres, fit.gradient, arrivals.event)
    # An S−P time has no ray of its own, and a vertical ray no azimuth.
    takeoff[~arrivals.absolute] = np.nan
    azimuth = np.where(np.sin(np.radians(takeoff)) > 1e-6, azimuth, bearing)
    used = (fit.weight > 0) & located[arrivals.event]
    parts = pd.DataFrame({"event": arrivals.event, "distance": distance, "squared": fit.residual**2})[used]
    groups = parts.groupby("event").agg({"distance": "min", "squared": "mean"}).reindex(range(len(located)))
    covariance = _on_the_ground(np.where(located[:, None, None], fit.covariance, np.nan), turn)
    if (picks.events["lon"] > 180).any() or (stations.table["lon"] > 180).any():
        lon = wrap(lon, 180.0)
    events = {
        "event": picks.events["event"],
        "time": arrivals.reference + pd.to_timedelta(hypocentres[:, 3].round(6), unit="s").to_numpy(),
        "lon": lon.round(6),
        "lat": lat.round(6),
        "depth": hypocentres[:, 2].round(4),
        "magnitude": picks.events["magnitude"],
        **_errors(covariance),
        "rms": np.sqrt(groups["squared"].to_numpy()).round(5),
        "gap": _gaps(arrivals.event[used], bearing[used], len(located)).round(1),
        "nearest": groups["distance"].to_numpy().round(3),
        "picks": np.bincount(arrivals.event[np.isfinite(arrivals.sigma)], minlength=len(located)),
        "status": fit.status,
        "flags": np.where(covariance[:, 2, 2] == 0, "fixed depth", ""),
    }

    def by_pick(values: np.ndarray, decimals: int, missing: float = np.nan) -> np.ndarray:
        column = np.full(len(picks), missing)
        column[arrivals.row] = np.where(located[arrivals.event] & np.isfinite(values), values, missing)
        return column.round(decimals)

    status, counted = arrivals.status.copy(), arrivals.status[arrivals.row] == USED
    status[arrivals.row[counted & (fit.weight < _OUTLIER_WEIGHT)]] = OUTLIER
    status[arrivals.row[counted & ~located[arrivals.event]]] = "event not located"
    residuals = {
        "event": picks.events["event"].array.take(picks.table["event_index"].to_numpy()),
        "station": picks.table["station"],
        "phase": picks.table["phase"],
        "residual": by_pick(fit.residual, 5),
        "weight": by_pick(fit.weight, 4, missing=0.0),
        "distance": by_pick(distance, 3),
        "azimuth": by_pick(azimuth, 1),
        "travel_time": by_pick(fit.time, 5),
        "sigma": by_pick(arrivals.sigma, 4),
        "status": status,
        "takeoff": by_pick(takeoff, 2),
        "station_azimuth": by_pick(bearing, 1),
    }
    return pd.DataFrame(events), pd.DataFrame(residuals)


def fit_summary(events: pd.DataFrame, residuals: pd.DataFrame) -> dict[str, Any]:
    """The counts and the RMS of `catalogue`'s tables, as every command gives them. Warns of many outliers.

    A pick is used if it was given weight and its event is located: its status is "used" or "outlier". `rms` is the
    plain root mean square of those picks' residuals, s.
    """
    status = residuals["status"]
    used = status.isin([USED, OUTLIER])
    outliers = int((status == OUTLIER).sum())
    if outliers > _MANY_OUTLIERS * used.sum():
        worst = residuals["station"][status == OUTLIER].value_counts().head(5)
        warn(
            f"{outliers / used.sum():.0%} of the picks end as outliers, most of them at "
            f"{', '.join(f'{name} ({count:,})' for name, count in worst.items())}. Check the clocks, the stations' "
            "positions, the phases' names and the model, and see residuals.csv."
        )
    return {
        "events": len(events),
        "located": int((events["status"] == LOCATED).sum()),
        "picks": len(residuals),
        "picks_used": int(used.sum()),
        "outliers": outliers,
        "picks_at_unknown_stations": int((status == UNKNOWN_STATION).sum()),
        "unknown_stations": sorted(residuals["station"][status == UNKNOWN_STATION].unique()),
        "rms": float(np.sqrt((residuals["residual"][used] ** 2).mean())),
    }


def warn_of_clocks(residuals: pd.DataFrame) -> None:
    """Name the stations at which most picks are outliers, and all by about the same time."""
    used = residuals[residuals["status"].isin([USED, OUTLIER])]
    outlying = (used["status"] == OUTLIER).groupby(used["station"]).agg(["sum", "mean"])
    found = []
    for name in outlying.index[(outlying["sum"] >= _LEAST_FOR_A_CLOCK) & (outlying["mean"] > 0.5)]:
        low, middle, high = used["residual"][used["station"] == name].quantile([0.25, 0.5, 0.75])
        if high - low < abs(middle) / 2:
            found.append(f"{name} ({middle:+.2f} s)")
    if found:
        warn(
            f"a clock fault is likely at these stations, whose picks are off by one amount: {listing(found)}."
        )


def _on_the_ground(covariance: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The covariance of east, north, depth and time."""
    rotation = np.tile(np.eye(4), (len(turn), 1, 1))
    rotation[:, 0, 0] = rotation[:, 1, 1] = np.cos(turn)
    rotation[:, 0, 1], rotation[:, 1, 0] = -np.sin(turn), np.sin(turn)
    return rotation @ covariance @ rotation.transpose(0, 2, 1)


def _errors(covariance: np.ndarray) -> dict[str, Any]:
    known = np.isfinite(covariance).all(axis=(1, 2))
    covariance = np.where(known[:, None, None], covariance, 0.0)
    sigma = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 0))
    (flat, bearings), (solid, axes) = (np.linalg.eigh(covariance[:, :n, :n]) for n in (2, 3))
    ellipse, ellipsoid = (np.sqrt(np.maximum(v, 0) * CHI_SQUARED[v.shape[1]]) for v in (flat, solid))
    major, minor = axes[:, :, 2] * np.where(axes[:, 2:, 2] < 0, -1, 1), axes[:, :, 0]
    heading = np.arctan2(major[:, 0], major[:, 1])
    # The rotation about the major axis counts from where the minor axis is level, as QuakeML's does.
    right = np.column_stack([np.cos(heading), -np.sin(heading), np.zeros(len(heading))])
    roll = np.arctan2((minor * np.cross(right, major)).sum(axis=1), (minor * right).sum(axis=1))
    columns = {
        "time_sigma": sigma[:, 3],
        "east_sigma": sigma[:, 0],
        "north_sigma": sigma[:, 1],
        "depth_sigma": sigma[:, 2],
        "ellipse_major": ellipse[:, 1],
        "ellipse_minor": ellipse[:, 0],
        "ellipse_azimuth": np.degrees(np.arctan2(bearings[:, 0, 1], bearings[:, 1, 1])) % 180,
        "axis_major": ellipsoid[:, 2],
        "axis_intermediate": ellipsoid[:, 1],
        "axis_minor": ellipsoid[:, 0],
        "axis_azimuth": np.degrees(heading) % 360,
        "axis_plunge": np.degrees(np.arcsin(np.minimum(major[:, 2], 1))),
        "axis_rotation": np.degrees(roll) % 180,
        "cov_en": covariance[:, 0, 1],
        "cov_ez": covariance[:, 0, 2],
        "cov_nz": covariance[:, 1, 2],
    }
    return {name: np.where(known, v.round(10 if "cov" in name else 5), np.nan) for name, v in columns.items()}


def _gaps(event: np.ndarray, azimuth: np.ndarray, count: int) -> np.ndarray:
    """For each event, the widest angle (degrees) without a station. `event` never falls."""
    gaps = np.full(count, np.nan)
    if len(event):
        azimuth = azimuth[np.argsort(event * 720.0 + azimuth)]
        first = np.flatnonzero(np.diff(event, prepend=-1))
        following = np.roll(azimuth, -1)
        following[np.r_[first[1:], len(event)] - 1] = azimuth[first] + 360
        gaps[event[first]] = np.maximum.reduceat(following - azimuth, first)
    return gaps
