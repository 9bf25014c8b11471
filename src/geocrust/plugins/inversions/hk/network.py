"""H–κ for each station in turn, so that only a few stations' traces are ever in memory."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust import (
    GeocrustError,
    Medium,
    Model,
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
from geocrust.plugins.inversions.hk import wording
from geocrust.plugins.inversions.hk.estimate import FLAGS, Stacker, estimate, subsample
from geocrust.plugins.inversions.hk.under import crust_under, piercing_points
from geocrust.plugins.inversions.hk.verdict import Method, with_pattern

if TYPE_CHECKING:
    from geocrust.plugins.inversions.hk import Hk

CITATIONS = [
    "Zhu, L. and Kanamori, H. (2000). Moho depth variation in southern California from teleseismic receiver "
    "functions. J. Geophys. Res. 105, 2969–2980.",
    "Diehl, T., Ritter, J. R. R. and the CALIXTO Group (2005). The crustal structure beneath SE Romania from "
    "teleseismic receiver functions. Geophys. J. Int. 163, 238–251.",
]
_FIRST = ["station", "lon", "lat", "traces", "thickness", "moho", "moho_sigma", "vpvs", "vpvs_sigma", "flags"]
_LAST = [
    "sediment",
    "sediment_sigma",
    "sediment_vs",
    "sediment_vpvs",
    "fit",
    "method",
    "thickness_stack",
    "vpvs_stack",
]
# km/s: how far a crust's mean Vp is likely to lie from the default, and from a model's.
_VP_SIGMA = 0.15
_MODEL_VP_SIGMA = 0.1
_ENOUGH_TIME = 15.0  # s after P, for the Ps of any crust
# Each is said once, of all the stations that it concerns.
_REMARKS = {
    "gauss": "have traces of several Gaussians, and only the sharpest are stacked (see --gauss)",
    "ray": "have some traces without a ray parameter, which are left out",
    "short": "have traces that end before the multiples of the grid's thickest crusts, which may then be missed",
    "unlisted": "are not in --stations",
    "outside": "have no crust and Moho under them in --model, which is not used there",
    "azimuth": "have traces without a back azimuth, which are in no sector",
    "moved": "have traces from places over 1 km apart, and stand at the first",
    "empty": "have no radial trace that is not flat, and are left out",
}


class Outcome(NamedTuple):
    """A station's rows for each table, the keys of the remarks on it, its fitted crust, and what made it fail."""

    rows: dict[str, list[dict[str, Any]]]
    remarks: list[str]
    crust: np.ndarray | None = None
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Job:
    """What is done to each station. The `model` gives the sediment, and the mean Vp unless that is `vp_given`."""

    method: Method
    sectors: list[float]
    subsample: bool
    seed: int
    known: Stations | None
    model: Medium | None
    vp_given: bool

    def random(self, station: StationTraces) -> np.random.Generator:
        """A station's resamples do not depend on which other stations are in the run."""
        return np.random.default_rng([self.seed, zlib.crc32(station.code.encode())])

    def load(self, station: StationTraces) -> tuple[ReceiverFunctions | None, list[str]]:
        traces = station.radial()
        if not traces:
            return None, ["empty"]
        with_ray = [trace for trace in traces if not math.isnan(trace.row["slowness"])] or traces
        rfs = ReceiverFunctions.sharpest_of(with_ray)
        rfs.require("slowness")
        stacker = self.method.stacker
        multiple_per_km = delays_per_km(rfs.column("slowness").min(), stacker.speeds.min(), 1.75)[1]
        if rfs.time[-1] < multiple_per_km * max(stacker.thickness[0], min(20, stacker.thickness[-1])):
            raise GeocrustError(
                f"a trace of {station.code} ends at {rfs.time[-1]:g} s, before a Moho's multiples."
            )
        lon, lat = rfs.column("lon"), rfs.column("lat")
        east = ((lon - lon[0] + 180) % 360 - 180) * math.cos(math.radians(lat[0]))
        remarks = {
            "ray": len(with_ray) < len(traces),
            "gauss": len(rfs) < len(with_ray),
            "short": rfs.time[-1] < multiple_per_km * stacker.thickness[-1],
            "azimuth": self.sectors and np.isnan(rfs.column("back_azimuth")).any(),
            "moved": (np.hypot(east, lat - lat[0]) > 0.009).any(),
        }
        return rfs, [key for key, applies in remarks.items() if applies]

    def place(self, station: StationTraces, rfs: ReceiverFunctions) -> tuple[dict[str, float], list[str]]:
        """The station's longitude, latitude and elevation, and any remark on them."""
        row = (
            -1
            if self.known is None
            else self.known.find([station.name or station.code], [station.network])[0]
        )
        source = rfs.table.iloc[0] if self.known is None or row < 0 else self.known.table.iloc[row]
        place = {name: float(source[name]) for name in ("lon", "lat", "elevation")}
        return place, ["unlisted"] * (self.known is not None and bool(row < 0))

    def method_at(self, place: dict[str, float]) -> tuple[Method, list[str]]:
        """The method with what the model has at a place, and any remark on that."""
        under = None if self.model is None else crust_under(self.model, place["lon"], place["lat"])
        if under is None:
            return self.method, ["outside"] * (self.model is not None)
        method = replace(self.method, basin=under[1])
        if not self.vp_given:
            stacker = replace(method.stacker, speeds=np.array([min(under[0], Medium.mantle_vp)]))
            method = replace(method, stacker=stacker, vp_sigma=_MODEL_VP_SIGMA)
        return method, []

    def __call__(self, station: StationTraces) -> Outcome:
        try:
            rfs, remarks = self.load(station)
        except GeocrustError as error:
            return Outcome({}, [], failure=str(error))
        if rfs is None:
            return Outcome({}, remarks)
        place, on_place = self.place(station, rfs)
        method, on_model = self.method_at(place)
        random = self.random(station)
        names = {"station": station.name or station.code, "network": station.network}
        verdict = method.solve(rfs, random)
        transverse = [trace for trace in station.traces() if trace.row["component"] == "T"]
        transverse = [trace for trace in transverse if trace.end >= min(rfs.time[-1], _ENOUGH_TIME)]
        row = with_pattern(
            verdict.row, rfs, ReceiverFunctions.sharpest_of(transverse) if transverse else None
        )
        rows = {"stations": [names | place | row], "sectors": []}
        for start, end in zip(self.sectors, np.roll(self.sectors, -1), strict=True):
            inside = (rfs.column("back_azimuth") - start) % 360 < ((end - start) % 360 or 360)
            if inside.any():
                row = method.solve(rfs.take(inside), random).row
                rows["sectors"].append(
                    names | place | {"azimuth_from": start, "azimuth_to": end or 360} | row
                )
        if self.model is not None:
            rows["piercing"] = [names | point for point in piercing_points(rows["stations"][0], rfs)]
        if self.subsample:
            trials = subsample(method.stacked_part(rfs), method.stacker, random)
            rows["subsampling"] = [names | row for row in trials]
        return Outcome(rows, remarks + on_place + on_model, verdict.crust)

    def draw(self, station: StationTraces, outcome: Outcome) -> Any:
        from geocrust.plugins.inversions.hk.figures import station_figure

        rfs, _ = self.load(station)
        assert rfs is not None
        row = outcome.rows["stations"][0]
        method = self.method_at(row)[0]
        stacked = estimate(method.stacked_part(rfs), method.stacker, self.random(station))
        return station_figure(station.code, rfs, method.stacker, stacked, row, outcome.crust)


def _job(options: "Hk", seed: int) -> Job:
    weights = np.array(options.weights) / sum(options.weights)
    axes = [
        a + step * np.arange(int((b - a) / step + 1e-6) + 1)
        for a, b, step in (options.thickness, options.vpvs)
    ]
    stacker = Stacker(axes[0], axes[1], np.unique(options.vp), weights, options.bootstrap)
    size = 4.0 * options.bootstrap * (len(axes[0]) + 4 * len(axes[1])) + 40.0 * len(axes[0]) * len(axes[1])
    require_memory(size, "the search", "Use wider steps or fewer resamples.")
    known = None if options.stations is None else read(options.stations, Stations)
    model = None if options.model is None else read(options.model, Medium)
    if model is not None:
        model.require("vp", "vs")
    vp_given = "vp" in options.model_fields_set
    if vp_given and len(stacker.speeds) == 1:
        note(f"The errors hold for Vp = {stacker.vp:g} km/s. Several --vp values add the doubt about that.")
    elif not vp_given and model is None:
        note(f"The errors allow for a mean Vp of {stacker.vp:g} ± {_VP_SIGMA:g} km/s (see --vp and --model).")
    method = Method(stacker, 0.0 if vp_given else _VP_SIGMA, options.waveforms)
    if not method.seeks_moho:
        note(
            "This Vp or grid is not that of a whole crust, so the traces are stacked and no waveform is fitted."
        )
    return Job(method, options.sectors, options.subsample, seed, known, model, vp_given)


def run_network(options: "Hk", seed: int) -> Result:
    job = _job(options, seed)
    stations = StationTraces.of(options.rf, options)
    outcomes = dict(zip(stations, parallel_map(job, stations, label="Stations", remote=True), strict=True))
    solved = {station: outcome for station, outcome in outcomes.items() if outcome.rows}
    failures = {station.code: outcome.failure for station, outcome in outcomes.items() if outcome.failure}
    if not solved:
        raise GeocrustError(
            next(iter(failures.values()), "none of these receiver functions is radial (R or Q).")
        )
    if failures:
        warn(
            f"these stations are left out: {listing(list(failures))}. The first: {next(iter(failures.values()))}"
        )
    for key, words in _REMARKS.items():
        if codes := [station.code for station, outcome in outcomes.items() if key in outcome.remarks]:
            warn(f"these stations {words}: {listing(codes)}.")
    tables = {}
    for name in ("stations", "sectors", "subsampling", "piercing"):
        if rows := [row for outcome in solved.values() for row in outcome.rows.get(name, ())]:
            tables[name] = _with_moho(pd.DataFrame(rows)) if "flags" in rows[0] else pd.DataFrame(rows)
    _warn_of(tables["stations"])
    figures = _figures(job, dict(list(solved.items())[: options.figures]), tables)
    if 0 < options.figures < len(solved):
        note(f"The first {options.figures} of {len(solved)} stations are drawn (see --figures).")
    result = Result(_summary(tables["stations"]), tables, figures=figures, citations=CITATIONS)
    return replace(
        result,
        findings=wording.findings(tables["stations"]),
        captions=wording.CAPTIONS,
        labels=wording.LABELS,
    )


def _with_moho(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the depths of the Moho and the basement below sea level, and its columns in order."""
    height = table["elevation"].fillna(0) / 1000
    table = table.assign(moho=table["thickness"] - height, moho_sigma=table["thickness_sigma"])
    columns = [*_FIRST, *(name for name in table if name not in {*_FIRST, *_LAST}), *_LAST]
    table = table[columns].assign(basement=table["sediment"] - height, basement_sigma=table["sediment_sigma"])
    measured = ("thickness", "moho", "vpvs", "correlation", "sediment", "basement")
    return table.round({name: 5 for name in table if name.startswith(measured)})


def _warn_of(table: pd.DataFrame) -> None:
    def names(rows: pd.Series) -> str:
        return listing(list(table["station"][rows]))

    for flag, meaning in FLAGS.items():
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
        "sediment",
        "fit",
    ]
    return counts | table.iloc[0][shown].to_dict()


def _figures(
    job: Job, stations: dict[StationTraces, Outcome], tables: dict[str, pd.DataFrame]
) -> dict[str, Callable[[], Any]]:
    def drawn(name: str, *arguments: Any) -> Any:
        from geocrust.plugins.inversions.hk import figures

        return getattr(figures, name)(*arguments)

    figures: dict[str, Callable[[], Any]] = {}
    placed = tables["stations"].dropna(subset=["lon", "lat", "moho"])
    if len(placed) > 1:
        figures["map"] = partial(drawn, "network_figure", placed)
    if isinstance(job.model, Model) and "piercing" in tables and "moho" in job.model.all_maps:
        figures["over_model"] = partial(drawn, "model_figure", job.model, placed, tables["piercing"])
    for station, outcome in stations.items():
        key = Result.key(station.code)
        figures[f"{key}/stack"] = partial(job.draw, station, outcome)
        for name in [name for name in ("sectors", "subsampling") if name in tables]:
            table = tables[name]
            own = table[
                (table["station"] == (station.name or station.code)) & (table["network"] == station.network)
            ]
            if len(own):
                figures[f"{key}/{name}"] = partial(drawn, f"{name}_figure", station.code, own)
    return figures
