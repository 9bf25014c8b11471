"""Surface-wave dispersion: curves, and maps from which a curve is read."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.points import with_columns
from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.errors import GeocrustError

WAVES = ("rayleigh", "love")
TYPES = ("phase", "group")
_DEFAULTS = {
    "sigma": np.nan,
    "wave": "rayleigh",
    "type": "phase",
    "station": "",
    "lon": np.nan,
    "lat": np.nan,
}


@dataclass(frozen=True, eq=False, repr=False)
class Dispersion:
    """Velocities of the fundamental mode: a table with a row per measurement.

    Its columns are `period` (s), `velocity` and its `sigma` (km/s), `wave` (rayleigh or love), `type` (phase
    or group), `station`, `lon` and `lat`. Only the first two must be given. Rows at several places that
    name no station are maps.
    """

    kind: ClassVar[str] = "dispersion"

    table: pd.DataFrame

    def __post_init__(self) -> None:
        table = with_columns(self.table, "dispersion data", ["period", "velocity"], _DEFAULTS)
        numbers = dict.fromkeys(["period", "velocity", "sigma", "lon", "lat"], float)
        table = table.fillna({"station": ""}).astype({"station": str, **numbers})
        values = table[["period", "velocity"]].to_numpy()
        if not len(table) or not (np.isfinite(values) & (values > 0)).all() or (table["sigma"] < 0).any():
            raise GeocrustError(
                "dispersion data need positive periods and velocities, and no negative error."
            )
        for name, known in (("wave", WAVES), ("type", TYPES)):
            if not table[name].isin(known).all():
                raise GeocrustError(f"the {name} of dispersion data is {' or '.join(known)}.")
        object.__setattr__(self, "table", table)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def is_map(self) -> bool:
        places = self.table[["lon", "lat"]].dropna().drop_duplicates()
        return len(places) > 1 and bool((self.table["station"] == "").all())

    def curves(self) -> dict[str, pd.DataFrame]:
        """The rows of each wave and type, by rising period, under names such as `rayleigh_phase`."""
        table = self.table.sort_values("period", kind="stable")
        found = {
            f"{wave}_{type_}": table[(table["wave"] == wave) & (table["type"] == type_)]
            for wave in WAVES
            for type_ in TYPES
        }
        return {name: rows.reset_index(drop=True) for name, rows in found.items() if len(rows)}

    def at(self, lon: float, lat: float) -> "Dispersion | None":
        """The curves that maps give at a place, without the periods whose map does not reach it."""
        rows = []
        placed = self.table.dropna(subset=["lon", "lat"])
        for (wave, type_, period), nodes in placed.groupby(["wave", "type", "period"]):
            velocity, sigma = _interpolated(nodes, lon, lat)
            if np.isfinite(velocity):
                rows.append((period, velocity, sigma, wave, type_, "", lon, lat))
        return Dispersion(pd.DataFrame(rows, columns=["period", "velocity", *_DEFAULTS])) if rows else None

    def to_table(self) -> pd.DataFrame:
        """The table without the columns that hold nothing."""
        return self.table.loc[:, (self.table.notna() & (self.table != "")).any()]

    def describe(self) -> dict[str, Any]:
        table = self.table
        facts = {
            "measurements": len(self),
            "curves": {name: len(rows) for name, rows in self.curves().items()},
            "periods": [table["period"].min(), table["period"].max()],
            "velocities": [table["velocity"].min(), table["velocity"].max()],
        }
        if self.is_map:
            places = table[["lon", "lat"]].dropna()
            return {**facts, "region": list(Region.around(places["lon"], places["lat"]))}
        return {**facts, "stations": table["station"].nunique()}

    def __repr__(self) -> str:
        return f"<Dispersion: {len(self)} measurements of {', '.join(self.curves())}>"


def _interpolated(nodes: pd.DataFrame, lon: float, lat: float) -> np.ndarray:
    """One map's velocity and error at a place: bilinear on a grid, else linear in triangles. NaN outside."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    east = wrap(nodes["lon"].to_numpy() - lon).round(7)
    north = (nodes["lat"].to_numpy() - lat).round(7)
    values = nodes[["velocity", "sigma"]].to_numpy()
    columns = np.unique(east)
    rows = np.unique(north)
    if np.abs(east).min() > 90:
        return np.full(2, np.nan)
    if len(columns) * len(rows) <= 5 * len(nodes) and min(len(columns), len(rows)) < len(nodes):
        weights = _hat(columns)[np.searchsorted(columns, east)] * _hat(rows)[np.searchsorted(rows, north)]
        if abs(weights.sum() - 1) > 1e-9:  # a corner of the cell is missing
            return np.full(2, np.nan)
        return np.asarray(weights[weights > 0] @ values[weights > 0])
    try:
        places = np.column_stack([east * np.cos(np.radians(lat)), north])
        return np.asarray(LinearNDInterpolator(places, values)(0.0, 0.0))
    except QhullError:  # too few places, or all in a line
        return np.full(2, np.nan)


def _hat(axis: np.ndarray) -> np.ndarray:
    """The weight of each node in a linear interpolation at zero. A gap in the axis is not bridged."""
    weights = (axis == 0).astype(float)
    after = int(np.searchsorted(axis, 0))
    if not weights.any() and 0 < after < len(axis):
        width = axis[after] - axis[after - 1]
        if width <= 3 * np.median(np.diff(axis)):
            weights[after - 1 : after + 1] = axis[after] / width, -axis[after - 1] / width
    return weights
