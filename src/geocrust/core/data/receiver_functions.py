"""Receiver functions, and the options that say how to read other programs' files."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.options import Options
from geocrust.core.runtime.run import warn

KM_PER_DEGREE = 111.195
SLOWNESS_RANGE = (0.01, 0.13)
"""s/km: P from the core phases to regional distances."""
SURFACE_VP = 5.8
"""km/s, as in iasp91. It gives the angle of the L and Q axes where a file states none."""

_TEXT = {"station": "", "network": "", "event": "", "component": "R", "normalisation": ""}
_NUMBERS = ("slowness", "slowness_spread", "gauss", "back_azimuth", "incidence", "lon", "lat", "elevation")
COLUMNS = (*_TEXT, *_NUMBERS)
OBSPY_HEADERS = {
    "back_azimuth": "back_azimuth",
    "incidence": "inclination",
    "distance": "distance",
    "lon": "station_longitude",
    "lat": "station_latitude",
    "elevation": "station_elevation",
}
"""Our columns, and their names in a trace's `stats`, which are those of the rf package."""
Flavour = Literal["geocrust", "rf", "seispy", "cps", "ears", "hk", "funclab", "pyglimer"]
"""The programs whose SAC headers are known."""
_ELEVATIONS = (-11_000, 9_000)  # m
_PLACEHOLDERS = (-999, -9999, 9999)


def checked_slowness(slowness: float, what: str = "the ray parameter") -> float:
    """`slowness`, if P can have it in s/km."""
    least, most = SLOWNESS_RANGE
    if least <= slowness <= most:
        return slowness
    units = {"s/deg": KM_PER_DEGREE, "s/rad": 6371.0}
    hints = [
        f" If it is in {u}, divide it by {size:g}."
        for u, size in units.items()
        if least < slowness / size < most
    ]
    raise GeocrustError(f"{what} is {slowness:g}, but P has {least} to {most} s/km.{''.join(hints)}")


class RfReading(Options):
    """What a user may say about receiver functions whose files do not."""

    slowness: float | None = None
    """The ray parameter in s/km, in place of the files' own."""
    gauss: float | None = Field(None, gt=0, le=100)
    """The a of the Gaussian exp(−ω²/4a²), in place of the files' own. Where they have several, it chooses."""
    onset: float | str | None = Field(None, union_mode="left_to_right")
    """Where the direct P is: a time on the file's own axis, or a SAC header such as a or t0."""
    normalisation: Literal["area", "peak"] | None = None
    """Whether the Gaussian pulse has unit area or unit peak. Default: as the files' program writes it."""
    flavour: Flavour | None = None
    """The program that wrote the SAC files. Default: recognised by their headers."""
    slowness_header: str | None = Field(None, pattern=r"^user\d(:s/(km|deg|rad))?$")
    """The SAC header with the ray parameter, and its unit if that is not s/km: user3:s/deg."""

    @field_validator("slowness")
    @classmethod
    def _possible(cls, value: float | None) -> float | None:
        try:
            return None if value is None else checked_slowness(value, "this")
        except GeocrustError as error:
            raise ValueError(str(error)) from None

    def overrides(self) -> dict[str, Any]:
        """The reading options that were given."""
        return {key: getattr(self, key) for key in RfReading.model_fields if getattr(self, key) is not None}

    def load(self, source: Any) -> "ReceiverFunctions":
        """The receiver functions of a file, a folder or an object, read with these options."""
        from geocrust.core.runtime.rf_inputs import load_one

        return load_one(source, self)

    def completed(self, trace: "Trace") -> "Trace":
        """The trace with the ray parameter and Gaussian that were given, and brought to unit area.

        That takes the Gaussian. Until it is known, a trace of unit peak says so in `normalisation`.
        """
        row = dict(trace.row) | _checked_place(trace.row)
        row["slowness"] = self.slowness or row["slowness"]
        row["gauss"] = row["gauss"] if row["gauss"] > 0 else self.gauss or math.nan
        unit_peak = (self.normalisation or row.get("normalisation")) == "peak"
        row["normalisation"] = "peak" if unit_peak and math.isnan(row["gauss"]) else ""
        factor = row["gauss"] / math.sqrt(math.pi) if unit_peak and not row["normalisation"] else 1.0
        sigma = None if trace.sigma is None else factor * trace.sigma
        return trace._replace(data=factor * trace.data, row=row, sigma=sigma)


def _checked_place(row: Mapping[str, Any]) -> dict[str, float]:
    """NaN for each of a station's coordinates that no station can have, with a warning."""
    station, elevation = station_code(row["network"], row["station"]), row["elevation"]
    unknown: dict[str, float] = {}
    if abs(row["lat"]) > 90 or abs(row["lon"]) > 360:
        warn(
            f"the position of {station}, {row['lon']:g}, {row['lat']:g}, is not in degrees, and is not used."
        )
        unknown.update(lon=math.nan, lat=math.nan)
    if elevation in _PLACEHOLDERS or elevation < _ELEVATIONS[0] or elevation > _ELEVATIONS[1]:
        warn(f"the elevation of {station}, {elevation:g} m, is a placeholder or impossible, and is not used.")
        unknown.update(elevation=math.nan)
    elif abs(elevation) < 6 and abs(elevation - round(elevation, 1)) > 1e-4:
        warn(f"the elevation of {station} is taken as {elevation:g} m. If that is km, give --stations.")
    return unknown


class Trace(NamedTuple):
    """One receiver function on its own time axis: `start` and `delta` in s, and its row of the table."""

    start: float
    delta: float
    data: np.ndarray
    row: Mapping[str, Any]
    sigma: np.ndarray | None = None
    correlation: np.ndarray | None = None

    @property
    def end(self) -> float:
        return self.start + self.delta * (len(self.data) - 1)


@dataclass(frozen=True, eq=False, repr=False)
class ReceiverFunctions:
    """P receiver functions on one time axis. The direct P is at 0 and the Gaussian pulse has unit area.

    Args:
        time: s, evenly spaced.
        data: Shaped (traces, samples).
        table: A row per trace: `station`, `network`, `event`, `component` (R, Q or T), `slowness` (s/km),
            `gauss` (a), `back_azimuth` and `incidence` (degrees), and the station's `lon`, `lat` and
            `elevation` (m). What is not known is NaN. `normalisation` is "peak" for a trace of unit
            peak whose Gaussian is not known. A stack has the standard deviation of its ray
            parameters in `slowness_spread`. Other columns are kept.
        sigma: Each sample's standard error.
        correlation: For each trace, the correlation of its noise at lags of 0, 1, 2, ... samples.
    """

    kind: ClassVar[str] = "receiver_functions"

    time: Any
    data: Any
    table: Any
    sigma: Any = None
    correlation: Any = None

    def __post_init__(self) -> None:
        time, table = np.asarray(self.time, dtype=float), pd.DataFrame(self.table).reset_index(drop=True)
        steps = np.diff(time)
        if len(time) < 2 or not steps.min() > 0 or np.ptp(steps) > 1e-3 * steps.mean():
            raise GeocrustError("the times of receiver functions must rise in even steps.")
        for name in ("data", "sigma", "correlation"):
            if getattr(self, name) is not None:
                values = np.atleast_2d(np.asarray(getattr(self, name), dtype=float))
                if values.shape != (len(table), len(time)) or not np.isfinite(values).all():
                    raise GeocrustError(f"{name} needs a number for each row of the table and each time.")
                object.__setattr__(self, name, values)
        defaults = {**_TEXT, **dict.fromkeys(_NUMBERS, np.nan)}
        missing = {name: value for name, value in defaults.items() if name not in table}
        object.__setattr__(self, "time", time)
        object.__setattr__(self, "table", table.assign(**missing) if missing else table)
        for slowness in self.column("slowness")[~np.isnan(self.column("slowness"))]:
            checked_slowness(slowness)

    @classmethod
    def from_traces(cls, traces: Iterable[Trace]) -> "ReceiverFunctions":
        """Traces on the times that they all cover, at the finest of their steps."""
        traces = list(traces)
        if not traces:
            raise GeocrustError("there are no receiver functions.")
        finest = min(traces, key=lambda trace: trace.delta)
        start, end, delta = max(t.start for t in traces), min(t.end for t in traces), finest.delta
        first = math.ceil((start - finest.start) / delta - 0.02)
        last = math.floor((end - finest.start) / delta + 0.02)
        time = np.round(finest.start + delta * np.arange(first, last + 1), 9)
        data = [_resampled(trace.data, trace.start, trace.delta, time) for trace in traces]
        sigma = [np.abs(_resampled(t.sigma, t.start, t.delta, time)) for t in traces if t.sigma is not None]
        correlation = [
            np.interp(time - time[0], t.delta * np.arange(len(t.data)), t.correlation)
            for t in traces
            if t.correlation is not None
        ]
        errors = [values if len(values) == len(traces) else None for values in (sigma, correlation)]
        return cls(time, data, [trace.row for trace in traces], *errors)

    @classmethod
    def sharpest_of(cls, traces: Sequence[Trace]) -> "ReceiverFunctions":
        """As `from_traces`, of those with the largest Gaussian a: the others are usually the same earthquakes."""
        gauss = np.fmax.reduce([trace.row["gauss"] for trace in traces])
        return cls.from_traces(trace for trace in traces if not trace.row["gauss"] < 0.99 * gauss)

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> "ReceiverFunctions":
        """The inverse of `to_table`. A new trace starts wherever the time falls."""
        if not {"time", "amplitude"} <= set(table):
            raise GeocrustError("a table of receiver functions needs the columns time and amplitude.")
        traces = []
        for _, part in table.groupby((table["time"].diff() <= 0).cumsum().to_numpy()):
            time, row = (
                part["time"].to_numpy(),
                {name: part[name].iloc[0] for name in COLUMNS if name in part},
            )
            if len(time) < 2 or np.ptp(np.diff(time)) > 0.1 * np.diff(time).mean():
                raise GeocrustError("the times of receiver functions must rise in even steps.")
            errors = [part[name].to_numpy() if name in part else None for name in ("sigma", "correlation")]
            traces.append(Trace(time[0], np.diff(time).mean(), part["amplitude"].to_numpy(), row, *errors))
        return cls.from_traces(traces)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def delta(self) -> float:
        """The time between samples, s."""
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    def column(self, name: str) -> np.ndarray:
        """A column of the table, as numbers."""
        return self.table[name].to_numpy(dtype=float)

    def traces(self) -> Iterator[Trace]:
        for k, row in enumerate(self.table.to_dict("records")):
            errors = [None if values is None else values[k] for values in (self.sigma, self.correlation)]
            yield Trace(float(self.time[0]), self.delta, self.data[k], row, *errors)

    def take(self, rows: ArrayLike) -> "ReceiverFunctions":
        """Some traces, by row or by mask."""
        chosen = np.arange(len(self))[np.asarray(rows)]
        errors = [None if values is None else values[chosen] for values in (self.sigma, self.correlation)]
        return ReceiverFunctions(self.time, self.data[chosen], self.table.iloc[chosen], *errors)

    def require(self, *names: str) -> None:
        """Raise unless every trace has these numbers, each of which a flag of the same name can give."""
        for name in names:
            if (lacking := int(np.isnan(self.column(name)).sum())) > 0:
                what = {"slowness": "ray parameter", "gauss": "Gaussian"}[name]
                raise GeocrustError(
                    f"{lacking} of {len(self)} receiver functions state no {what}. Give it with --{name}."
                )

    def to_table(self) -> pd.DataFrame:
        """A row per sample: `time`, `amplitude`, the errors, and what is known of each trace."""
        samples = {"amplitude": self.data, "sigma": self.sigma, "correlation": self.correlation}
        columns = {name: values.ravel() for name, values in samples.items() if values is not None}
        for name in COLUMNS:
            values = self.table[name]
            if (values.notna() & (values != "")).any():
                columns[name] = np.repeat(values.to_numpy(), len(self.time))
        return pd.DataFrame({"time": np.tile(self.time, len(self)), **columns})

    def to_obspy(self) -> Any:
        """An ObsPy Stream with the rf package's headers: `onset`, `slowness` in s/deg, `back_azimuth`, ...

        `stats.geocrust` holds the Gaussian's a. A trace whose time of P is not known has it at the start of 1970.
        """
        import obspy

        stream = obspy.Stream()
        for trace in self.traces():
            row = trace.row
            onset = obspy.UTCDateTime(0 if pd.isna(row.get("onset")) else pd.Timestamp(row["onset"]))
            numbers = {key: row.get(name, math.nan) for name, key in OBSPY_HEADERS.items()}
            numbers["slowness"] = row["slowness"] * KM_PER_DEGREE
            stats = {key: value for key, value in numbers.items() if not math.isnan(value)}
            stats.update(network=row["network"], station=row["station"], channel=row["component"])
            stats.update(starttime=onset + trace.start, delta=trace.delta, onset=onset, type="rf", phase="P")
            stats["geocrust"] = {
                name: row[name] for name in ("gauss", "normalisation", "event", "slowness_spread")
            }
            stream += obspy.Trace(trace.data.copy(), stats)
        return stream

    def describe(self) -> dict[str, Any]:
        slowness = self.table["slowness"].dropna()
        return {
            "traces": len(self),
            "stations": len(self.table[["network", "station"]].drop_duplicates()),
            "components": self.table["component"].value_counts().to_dict(),
            "times": [self.time[0], self.time[-1]],
            "delta": self.delta,
            "slowness": [slowness.min(), slowness.max()] if len(slowness) else None,
            "gauss": sorted(self.table["gauss"].dropna().unique()) or None,
        }

    def __repr__(self) -> str:
        return f"<{len(self)} receiver functions of {listing(list(self.table['station'].unique()))}>"


def station_code(network: str, station: str) -> str:
    """`NET.STA`, or what there is of it."""
    return ".".join(filter(None, [network, station])) or "unnamed"


def _resampled(
    values: np.ndarray, start: float, delta: float, time: Sequence[float] | np.ndarray
) -> np.ndarray:
    position = (np.asarray(time) - start) / delta
    nearest = np.rint(position).astype(int)
    if np.abs(position - nearest).max(initial=0) <= 0.02:
        return values[nearest]
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(len(values)), values)(position)
