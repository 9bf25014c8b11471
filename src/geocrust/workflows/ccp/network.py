"""The stations of an image with their traces, and a model that reaches under them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geocrust.core.data.points import Stations
from geocrust.core.data.receiver_functions import ReceiverFunctions, RfReading
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.inputs import ModelInput, RfInput, StationsInput, load_fill
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import warn
from geocrust.io.receiver_functions.stations import StationTraces
from geocrust.workflows.ccp.settings import Settings

_LATEST = 130.0  # s after P: a conversion from 1,000 km comes sooner
_REMARKS = {
    "no_place": "have no position, and are left out (see --stations)",
    "no_elevation": "have no elevation, and are put at sea level (see --stations)",
    "no_azimuth": "have traces without a back azimuth, which are put straight beneath them",
    "no_ray": "have traces without a ray parameter, which are left out",
    "gauss": "have traces of several Gaussians, and only the sharpest are stacked (see --gauss)",
    "empty": "have no radial trace that is not flat, and are left out",
}


class Receiver(NamedTuple):
    """A station: its place in degrees, its `depth` in km below sea level, and its radial traces."""

    code: str
    lon: float
    lat: float
    depth: float
    rfs: ReceiverFunctions


def load_network(
    sources: Sequence[RfInput], reading: RfReading, stations: StationsInput | None
) -> list[Receiver]:
    """The stations that can be used. The others are named in warnings."""
    known = None if stations is None else load(stations, Stations)
    found = StationTraces.of(sources, reading)
    remarks: dict[str, list[str]] = {key: [] for key in _REMARKS}
    network, failures = [], {}

    def attempt(station: StationTraces) -> tuple[Receiver | None, list[str]] | GeocrustError:
        try:
            return _receiver(station, known)
        except GeocrustError as error:
            return error

    for station, outcome in zip(found, parallel_map(attempt, found, label="Stations"), strict=True):
        if isinstance(outcome, GeocrustError):
            failures[station.code] = outcome
            continue
        network += [outcome[0]] if outcome[0] else []
        for key in outcome[1]:
            remarks[key].append(station.code)
    said = [f"these stations {_REMARKS[key]}: {listing(codes)}." for key, codes in remarks.items() if codes]
    if failures:
        said.insert(
            0,
            f"these stations are left out: {listing(list(failures))}. The first: {next(iter(failures.values()))}",
        )
    if not network:
        raise GeocrustError(f"no station can be used: {' '.join(said)}")
    for message in said:
        warn(message)
    return network


def _receiver(station: StationTraces, known: Stations | None) -> tuple[Receiver | None, list[str]]:
    traces = station.radial()
    if not traces:
        return None, ["empty"]
    with_ray = [trace for trace in traces if not math.isnan(trace.row["slowness"])] or traces
    rfs = ReceiverFunctions.sharpest_of(with_ray)
    rfs.require("slowness")
    row = -1 if known is None else known.find([station.name or station.code], [station.network])[0]
    place = rfs.table.iloc[0] if known is None or row < 0 else known.table.iloc[row]
    if math.isnan(place["lon"] + place["lat"]):
        return None, ["no_place"]
    remarks = {
        "no_elevation": math.isnan(place["elevation"]),
        "no_azimuth": np.isnan(rfs.column("back_azimuth")).any(),
        "no_ray": len(with_ray) < len(traces),
        "gauss": len(rfs) < len(with_ray),
    }
    needed = (rfs.time >= -5) & (rfs.time <= _LATEST)
    rfs = ReceiverFunctions(rfs.time[needed], rfs.data[:, needed], rfs.table)
    depth = 0.0 - float(np.nan_to_num(place["elevation"])) / 1000
    receiver = Receiver(station.code, float(place["lon"]), float(place["lat"]), depth, rfs)
    return receiver, [key for key, applies in remarks.items() if applies]


def covering_model(
    source: ModelInput, network: list[Receiver], settings: Settings, fill: ModelInput | None
) -> Medium:
    """The model with values under every station, and its edge values wherever the rays leave it."""
    model = load(source, Medium)
    model.require("vp", "vs")
    if isinstance(model, Profile):
        return model.with_mantle("the model")
    assert isinstance(model, Model)
    if "moho" not in model.all_maps:
        warn(
            "the model has no Moho. Where its mantle starts too high, the picks are too deep by a fifth of that."
        )
    lon, lat, depth = np.array([(station.lon, station.lat, station.depth) for station in network]).T
    region, filling = Region.around(lon, lat, 0.001), load_fill(fill)
    outside = [
        station.code
        for station, inside in zip(network, model.grid.contains(lon, lat), strict=True)
        if not inside
    ]
    if outside and filling is None:
        raise GeocrustError(
            f"these stations lie outside the model, which covers {model.region}: {listing(outside)}. "
            "Add --fill MODEL or --fill nearest."
        )
    wanted = max(settings.depths[1], settings.moho[1])
    # With every station inside, what is missing lies below the model or between them; a note says what is filled.
    return model.cover(region, depth.min(), wanted, ["vp", "vs"], filling or "nearest")
