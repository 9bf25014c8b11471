"""H–κ for each station in turn, so that only a few stations' traces are ever in memory."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust import (
    GeocrustError,
    ReceiverFunctions,
    Result,
    Stations,
    StationTraces,
    listing,
    note,
    parallel_map,
    read,
    require_memory,
    warn,
)
from geocrust.forward import delays_per_km
from geocrust.plugins.inversions.hk.estimate import Stacker, estimate, subsample

if TYPE_CHECKING:
    from geocrust.plugins.inversions.hk import Hk

CITATIONS = [
    "Zhu, L. and Kanamori, H. (2000). Moho depth variation in southern California from teleseismic receiver "
    "functions. J. Geophys. Res. 105, 2969–2980.",
    "Diehl, T., Ritter, J. R. R. and the CALIXTO Group (2005). The crustal structure beneath SE Romania from "
    "teleseismic receiver functions. Geophys. J. Int. 163, 238–251.",
]
_FIRST = ["station", "lon", "lat", "traces", "thickness", "moho", "moho_sigma", "vpvs", "vpvs_sigma", "flags"]
_FLAGS = {
    "few_traces": "fewer than ten traces",
    "edge": "a maximum on the grid's edge (see --thickness and --vpvs)",
    "rival_maxima": "rival maxima",
    "sediment": "a likely layer of sediment",
}
# Each is said once, of all the stations that it concerns.
_REMARKS = {
    "gauss": "have traces of several Gaussians, and only the sharpest are stacked (see --gauss)",
    "short": "have traces that end before the last multiples on the grid, which count as zero",
    "azimuth": "have traces without a back azimuth, which are in no sector",
    "moved": "have traces from places over 1 km apart, and stand at the first",
    "empty": "have no radial trace that is not flat, and are left out",
}


class Outcome(NamedTuple):
    """A station's rows for each table, and the keys of the remarks that apply to it."""

    rows: dict[str, list[dict[str, Any]]]
    remarks: list[str]


@dataclass(frozen=True, eq=False)
class Job:
    """What is done to each station."""

    stacker: Stacker
    sectors: list[float]
    subsample: bool
    seed: int

    def random(self, station: StationTraces) -> np.random.Generator:
        """A station's resamples do not depend on which other stations are in the run."""
        return np.random.default_rng([self.seed, zlib.crc32(station.code.encode())])

    def load(self, station: StationTraces) -> tuple[ReceiverFunctions | None, list[str]]:
        traces = station.radial()
        if not traces:
            return None, ["empty"]
        sharpest = np.fmax.reduce([trace.row["gauss"] for trace in traces])
        rfs = ReceiverFunctions.from_traces(t for t in traces if not t.row["gauss"] < 0.99 * sharpest)
        rfs.require("slowness")
        rates = delays_per_km(rfs.column("slowness").min(), self.stacker.speeds.min(), self.stacker.vpvs[-1])
        if rfs.time[-1] < rates[1] * self.stacker.thickness[0]:
            raise GeocrustError(f"a trace of {station.code} ends at {rfs.time[-1]:g} s, before any multiple.")
        lon, lat = rfs.column("lon"), rfs.column("lat")
        east = ((lon - lon[0] + 180) % 360 - 180) * math.cos(math.radians(lat[0]))
        remarks = {
            "gauss": len(rfs) < len(traces),
            "short": rfs.time[-1] < rates[2] * self.stacker.thickness[-1],
            "azimuth": self.sectors and np.isnan(rfs.column("back_azimuth")).any(),
            "moved": (np.hypot(east, lat - lat[0]) > 0.009).any(),
        }
        return rfs, [key for key, applies in remarks.items() if applies]

    def __call__(self, station: StationTraces) -> Outcome:
        rfs, remarks = self.load(station)
        if rfs is None:
            return Outcome({}, remarks)
        random = self.random(station)
        names = {"station": station.name or station.code, "network": station.network}
        place = names | {name: rfs.column(name)[0] for name in ("lon", "lat", "elevation")}
        rows = {"stations": [place | estimate(rfs, self.stacker, random).row], "sectors": []}
        for start, end in zip(self.sectors, np.roll(self.sectors, -1), strict=True):
            inside = (rfs.column("back_azimuth") - start) % 360 < ((end - start) % 360 or 360)
            if inside.any():
                row = estimate(rfs.take(inside), self.stacker, random).row
                rows["sectors"].append(place | {"azimuth_from": start, "azimuth_to": end or 360} | row)
        if self.subsample:
            rows["subsampling"] = [names | row for row in subsample(rfs, self.stacker, random)]
        return Outcome(rows, remarks)

    def draw(self, station: StationTraces) -> Any:
        from geocrust.plugins.inversions.hk.figures import station_figure

        rfs, _ = self.load(station)
        assert rfs is not None
        row, stack, cloud = estimate(rfs, self.stacker, self.random(station))
        return station_figure(station.code, rfs, self.stacker.thickness, self.stacker.vpvs, stack, cloud, row)


def run_network(options: "Hk", seed: int) -> Result:
    weights = np.array(options.weights) / sum(options.weights)
    axes = [
        a + step * np.arange(int((b - a) / step + 1e-6) + 1)
        for a, b, step in (options.thickness, options.vpvs)
    ]
    stacker = Stacker(axes[0], axes[1], np.unique(options.vp), weights, options.bootstrap)
    size = 4.0 * options.bootstrap * (len(axes[0]) + 4 * len(axes[1])) + 40.0 * len(axes[0]) * len(axes[1])
    require_memory(size, "the search", "Use wider steps or fewer resamples.")
    job = Job(stacker, options.sectors, options.subsample, seed)
    known = None if options.stations is None else read(options.stations, Stations)
    stations = StationTraces.of(options.rf, options)
    rows: dict[str, list[dict[str, Any]]] = {"stations": [], "sectors": [], "subsampling": []}
    remarks: dict[str, list[str]] = {key: [] for key in _REMARKS}
    for station, outcome in zip(
        stations, parallel_map(job, stations, label="Stations", remote=True), strict=True
    ):
        for name, found in outcome.rows.items():
            rows[name] += found
        for key in outcome.remarks:
            remarks[key].append(station.code)
    if not rows["stations"]:
        raise GeocrustError("none of these receiver functions is radial (R or Q).")
    for key, codes in remarks.items():
        if codes:
            warn(f"these stations {_REMARKS[key]}: {listing(codes)}.")
    tables = {name: pd.DataFrame(found) for name, found in rows.items() if found}
    tables.update({name: _placed(tables[name], known) for name in ("stations", "sectors") if name in tables})
    _warn_of(tables["stations"])
    if len(stacker.speeds) == 1:
        note(f"The errors hold for Vp = {stacker.vp:g} km/s. Several --vp values add the doubt about that.")
    stacked = [station for station in stations if station.code not in remarks["empty"]]
    figures = _figures(job, stacked[: options.figures], tables)
    if 0 < options.figures < len(stacked):
        note(f"The first {options.figures} of {len(stacked)} stations are drawn (see --figures).")
    return Result(_summary(tables["stations"]), tables, figures=figures, citations=CITATIONS)


def _placed(table: pd.DataFrame, known: Stations | None) -> pd.DataFrame:
    """The table with the Moho's depth below sea level, and its columns in order."""
    if known is not None:
        rows, columns = known.find(table["station"], table["network"]), ["lon", "lat", "elevation"]
        table.loc[rows >= 0, columns] = known.table[columns].to_numpy()[rows[rows >= 0]]
        if (rows < 0).any():
            warn(
                f"these stations are not in --stations: {listing(list(table['station'][rows < 0].unique()))}."
            )
    table = table.assign(
        moho=table["thickness"] - table["elevation"].fillna(0) / 1000, moho_sigma=table["thickness_sigma"]
    )
    measured = [name for name in table if name.startswith(("thickness", "moho", "vpvs", "correlation"))]
    return table[list(dict.fromkeys([*_FIRST, *table]))].round(dict.fromkeys(measured, 5))


def _warn_of(table: pd.DataFrame) -> None:
    def names(rows: pd.Series) -> str:
        return listing(list(table["station"][rows]))

    for flag, meaning in _FLAGS.items():
        if (rows := table["flags"].str.contains(flag)).any():
            warn(f"flagged for {meaning}: {names(rows)}.")
    if (rows := table["elevation"].isna()).any():
        warn(f"these stations have no elevation, and are put at sea level (see --stations): {names(rows)}.")
    if (rows := table["lon"].isna() | table["lat"].isna()).any():
        warn(f"these stations have no position (see --stations): {names(rows)}.")


def _summary(table: pd.DataFrame) -> dict[str, Any]:
    counts = {
        "stations": len(table),
        "traces": table["traces"].sum(),
        "flagged": (table["flags"] != "").sum(),
    }
    if len(table) > 1:
        return counts | {"moho_least": table["moho"].min(), "moho_most": table["moho"].max()}
    shown = [
        "station",
        "vp",
        "thickness",
        "thickness_sigma",
        "moho",
        "moho_sigma",
        "vpvs",
        "vpvs_sigma",
        "flags",
    ]
    return counts | table.iloc[0][shown].to_dict()


def _figures(
    job: Job, stations: list[StationTraces], tables: dict[str, pd.DataFrame]
) -> dict[str, Callable[[], Any]]:
    def drawn(name: str, *arguments: Any) -> Any:
        from geocrust.plugins.inversions.hk import figures

        return getattr(figures, name)(*arguments)

    figures: dict[str, Callable[[], Any]] = {}
    placed = tables["stations"].dropna(subset=["lon", "lat"])
    if len(placed) > 1:
        figures["map"] = partial(drawn, "network_figure", placed)
    for station in stations:
        key = Result.key(station.code)
        figures[f"{key}/stack"] = partial(job.draw, station)
        for name in [name for name in ("sectors", "subsampling") if name in tables]:
            table = tables[name]
            own = table[
                (table["station"] == (station.name or station.code)) & (table["network"] == station.network)
            ]
            if len(own):
                figures[f"{key}/{name}"] = partial(drawn, f"{name}_figure", station.code, own)
    return figures
