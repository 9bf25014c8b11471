"""Three-component records of random distant earthquakes, as a data centre would send them."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import obspy
import pandas as pd
from obspy.core import event as quakeml
from obspy.core import inventory as stationxml

from geocrust.core.data.receiver_functions import KM_PER_DEGREE, station_code
from geocrust.core.model.layering import FlatLayers
from geocrust.core.model.projection import WGS84, Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.output import safe_name
from geocrust.forward.waves.propagator import gaussian
from geocrust.forward.waves.receiver_functions import receiver_function
from geocrust.workflows.rf.rays import direct_p, path_between

_DELTA, _BEFORE, _COUNT = 0.1, 60.0, 1800
_START = obspy.UTCDateTime(2020, 1, 1)
_SHARPEST = 4.0  # the Gaussian that stands for the mantle's attenuation
_COUNTS = 1e5  # of the vertical P
_GAIN = 1e9  # counts per m/s
_CHANNELS = {"BHZ": (0.0, -90.0), "BHN": (0.0, 0.0), "BHE": (90.0, 0.0)}


def write_records(
    folder: Path,
    sites: list[tuple[dict[str, Any], FlatLayers]],
    count: int,
    noise: float,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Write `waveforms/`, `events.xml` and `stations.xml`. Returns the earthquakes."""
    places = pd.DataFrame([site for site, _ in sites]).replace({"network": {"": "XX"}})
    for name, most in (("station", 5), ("network", 2)):
        for code in places[name]:
            if len(code) > most or not (code.isascii() and code.isalnum()):
                raise GeocrustError(
                    f"miniSEED holds up to {most} letters or digits as a {name}, not '{code}'."
                )
    events = _earthquakes(Region.around(places["lon"], places["lat"]).centre, count, random)
    sources = [_source(random) for _ in range(count)]
    (folder / "waveforms").mkdir(parents=True)
    for site, (_, layers) in zip(places.to_dict("records"), sites, strict=True):
        stream = obspy.Stream()
        for event, source in zip(events.itertuples(), sources, strict=True):
            distance, back_azimuth = path_between(site["lon"], site["lat"], event.lon, event.lat)
            arrival = direct_p(distance, event.depth) if distance > 20 else None
            if arrival:
                motion = _motion(layers, arrival[1], back_azimuth, source) + noise * _noise(random)
                start = obspy.UTCDateTime(event.time) + round(arrival[0], 1) - _BEFORE
                header = {
                    "network": site["network"],
                    "station": site["station"],
                    "starttime": start,
                    "delta": _DELTA,
                }
                for channel, data in zip(_CHANNELS, np.rint(_COUNTS * motion).astype(np.int32), strict=True):
                    stream += obspy.Trace(data, header | {"channel": channel})
        if stream:
            name = safe_name(station_code(site["network"], site["station"]))
            stream.write(str(folder / "waveforms" / f"{name}.mseed"), "MSEED", reclen=512, encoding="INT32")
    _catalogue(events).write(str(folder / "events.xml"), "QUAKEML")
    _inventory(places).write(str(folder / "stations.xml"), "STATIONXML")
    return events


def _earthquakes(centre: tuple[float, float], count: int, random: np.random.Generator) -> pd.DataFrame:
    metres = random.uniform(35, 85, count) * KM_PER_DEGREE * 1000
    lon, lat = np.full((count, 2), centre).T
    lon, lat, _ = WGS84.fwd(lon, lat, random.uniform(0, 360, count), metres)
    return pd.DataFrame(
        {
            "event": np.arange(count) + 1,
            "time": pd.date_range(_START.datetime, periods=count, freq="D"),
            "lon": np.round(lon, 3),
            "lat": np.round(lat, 3),
            "depth": random.choice([15.0, 35.0, 150.0], count),
            "magnitude": np.round(random.uniform(5.8, 7, count), 1),
        }
    )


def _source(random: np.random.Generator) -> np.ndarray:
    """A first pulse, and a coda of random ones that dies away."""
    time = _DELTA * np.arange(120)
    spikes = 0.3 * random.standard_normal(len(time)) * np.exp(-time / 3)
    spikes[0] = 1.5
    return spikes * random.choice([-1, 1])


def _motion(layers: FlatLayers, slowness: float, back_azimuth: float, source: np.ndarray) -> np.ndarray:
    """Up, north and east. The source stands for the whole vertical record, and R/Z gives the radial."""
    time = _DELTA * np.arange(_COUNT) - _BEFORE
    pulse = _SHARPEST / math.sqrt(math.pi) * np.exp(-((_SHARPEST * time) ** 2))
    response = receiver_function(
        *layers.crossed_by(slowness)[1:], slowness=slowness, gauss=_SHARPEST, time=time
    )
    up, away = (np.convolve(trace, source)[:_COUNT] for trace in (pulse, response))
    azimuth = math.radians(back_azimuth)
    return np.array([up, -away * math.cos(azimuth), -away * math.sin(azimuth)]) / np.abs(up).max()


def _noise(random: np.random.Generator) -> np.ndarray:
    gain = gaussian(np.fft.rfftfreq(_COUNT, _DELTA), _SHARPEST)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal((3, _COUNT))) * gain)
    return noise / noise.std()


def _catalogue(events: pd.DataFrame) -> Any:
    catalogue = quakeml.Catalog(resource_id="smi:local/synthetic")
    for row in events.itertuples():
        place = {"longitude": row.lon, "latitude": row.lat, "depth": 1000 * row.depth}
        origin = quakeml.Origin(
            resource_id=f"smi:local/origin/{row.event}", time=obspy.UTCDateTime(row.time), **place
        )
        size = quakeml.Magnitude(resource_id=f"smi:local/magnitude/{row.event}", mag=row.magnitude)
        catalogue.append(
            quakeml.Event(resource_id=f"smi:local/event/{row.event}", origins=[origin], magnitudes=[size])
        )
    return catalogue


def _inventory(places: pd.DataFrame) -> Any:
    response = stationxml.Response(
        instrument_sensitivity=stationxml.InstrumentSensitivity(_GAIN, 1.0, "M/S", "COUNTS")
    )
    networks = []
    for network, rows in places.groupby("network"):
        stations = []
        for row in rows.itertuples():
            place = (row.lat, (row.lon + 180) % 360 - 180, row.elevation)
            channels = [
                stationxml.Channel(
                    code, "", *place, 0.0, azimuth, dip, sample_rate=1 / _DELTA, response=response
                )
                for code, (azimuth, dip) in _CHANNELS.items()
            ]
            stations.append(stationxml.Station(row.station, *place, channels))
        networks.append(stationxml.Network(network, stations))
    return stationxml.Inventory(networks, source="geocrust synthetic", created=_START)
