"""Synthetic receiver functions, and records that hold them."""

import math
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from geocrust.core.data.points import Stations
from geocrust.core.data.receiver_functions import ReceiverFunctions, checked_slowness
from geocrust.core.model.layered import Model
from geocrust.core.model.layering import FlatLayers, flat_layers
from geocrust.core.model.medium import Medium
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, StationsInput
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.output import require_empty, staged
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note
from geocrust.forward.waves.receiver_functions import receiver_function
from geocrust.inverse.stacking import usual_incidence


@command
def synth_rf(
    model: ModelInput,
    *,
    slowness: list[float] | float = 0.06,
    gauss: Annotated[float, Field(gt=0, le=100)] = 2.0,
    component: Literal["R", "Q"] = "R",
    window: tuple[float, float] = (-5, 50),
    step: Annotated[float, Field(ge=0.001, le=2)] = 0.05,
    noise: NonNegativeFloat = 0.0,
    at: tuple[float, float] | None = None,
    stations: StationsInput | None = None,
    records: PositiveInt | None = None,
    seed: NonNegativeInt = 0,
    output: PathInput | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """Make the receiver functions of flat elastic layers, or three-component records for `geocrust rf`.

    The result has a row for each sample. Where a folder is written, it lists the traces or the earthquakes.

    Args:
        model: A 1-D model, or a 3-D one with --at or --stations.
        slowness: The ray parameters, in s/km: a trace for each.
        gauss: The a of the Gaussian exp(−ω²/4a²).
        component: Radial, or Q.
        window: The first and last time, in seconds after P.
        step: The time between samples, in s.
        noise: The standard deviation of noise that has passed the same Gaussian. For records, a share of P.
        at: Use the layers under this longitude and latitude.
        stations: Use the layers under each of these, from its elevation down.
        records: Make records of this many random earthquakes instead, with their QuakeML and StationXML.
        seed: Fixes the noise and the earthquakes.
        output: A table (.csv, .txt), one SAC file (.sac), or else a folder.
        force: Write into a folder that is not empty.
    """
    if not (-1000 <= window[0] <= -step and step <= window[1] <= 1000):
        raise GeocrustError("--window must start before P and end after it, within 1,000 s: -5 50.")
    sites = _sites(load(model, Medium), at, None if stations is None else load(stations, Stations))
    random = np.random.default_rng(seed)
    if output is not None:
        require_empty(output, force)
    if records:
        if output is None or not (at or stations):
            raise GeocrustError("records need a place (--at or --stations) and a folder (-o).")
        from geocrust.workflows.rf.synthetic_records import write_records

        with staged(output) as folder:
            table = write_records(folder, sites, records, noise, random)
        note(f"Wrote {output}: waveforms, events.xml and stations.xml.")
        return table
    rays = [checked_slowness(p, "--slowness") for p in np.atleast_1d(slowness)]
    time = np.round(step * np.arange(math.ceil(window[0] / step - 1e-6), int(window[1] / step + 1e-6) + 1), 9)
    require_memory(40.0 * len(time) * len(rays) * len(sites), "the traces", "Use a longer --step.")
    rows, data = [], []
    for site, layers in sites:
        for p in rays:
            incidence = float(usual_incidence(p)) if component == "Q" else 0.0
            crossed = layers.crossed_by(p)[1:]
            data.append(receiver_function(*crossed, slowness=p, gauss=gauss, time=time, incidence=incidence))
            rows.append(
                site
                | {"component": component, "slowness": p, "gauss": gauss, "incidence": incidence or np.nan}
            )
    rfs = ReceiverFunctions(time, data + noise * _noise(len(data), time, gauss, random), rows)
    if output is None:
        return rfs.to_table()
    with staged(output) as path:
        as_table = path.suffix.lower() in (".csv", ".txt", ".dat")
        create(Format, "rf-table" if as_table else "sac").write(rfs, path, Export())
    note(f"Wrote {output}")
    return rfs.to_table() if path.suffix else rfs.table


def _sites(
    medium: Medium, at: tuple[float, float] | None, stations: Stations | None
) -> list[tuple[dict[str, Any], FlatLayers]]:
    """Each station's name and place, with the layers under it."""
    if stations is not None:
        if at or not len(stations):
            raise GeocrustError("give either --at or a list of --stations that is not empty.")
        rows = stations.table[["station", "network", "lon", "lat", "elevation"]].to_dict("records")
        return [(row, flat_layers(medium, row["lon"], row["lat"], -row["elevation"] / 1000)) for row in rows]
    if at is None and isinstance(medium, Model):
        raise GeocrustError("this model is 3-D. Say where with --at or --stations.")
    if at and abs(at[1]) > 90:
        raise GeocrustError("--at takes the longitude, then the latitude.")
    layers = flat_layers(medium, *(at or ()))
    place = {"station": "SYN", "network": "", "lon": at[0], "lat": at[1]} if at else {}
    return [(place | {"elevation": 0.0 - 1000 * layers.top[0]}, layers)]


def _noise(count: int, time: np.ndarray, gauss: float, random: np.random.Generator) -> np.ndarray:
    """Rows of white noise after the Gaussian filter, with a standard deviation of 1."""
    from geocrust.forward.waves.propagator import gaussian

    size = 2 * len(time)
    gain = gaussian(np.fft.rfftfreq(size, time[1] - time[0]), gauss)
    filtered = np.fft.irfft(np.fft.rfft(random.standard_normal((count, size))) * gain)
    return filtered[:, : len(time)] / np.linalg.norm(np.fft.irfft(gain))
