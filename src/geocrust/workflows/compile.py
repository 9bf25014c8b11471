"""Compiling every kernel ahead of its first use."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import geocrust
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.run import unrecorded


@command
def compile() -> str:
    """Compile every numerical kernel now, on all cores, so that no command pauses for it later.

    Run it when you build a container, or once on a cluster before many jobs start together. Set NUMBA_CACHE_DIR
    to keep the result elsewhere than in the package's folder.
    """
    list(parallel_map(_in_a_process, list(_EXERCISES), label="Compiling"))
    return "The kernels are compiled."


def _in_a_process(name: str) -> None:
    """numba compiles one kernel at a time in each process."""
    done = subprocess.run([sys.executable, "-m", __name__, name], capture_output=True, text=True, check=False)
    if done.returncode:
        raise GeocrustError(f"compiling for '{name}' failed: {done.stderr.strip().rpartition(chr(10))[2]}")


# Each exercise runs some methods on a tiny case, which compiles their kernels for the types that they really get.


def _crust() -> Any:
    return geocrust.Profile.layered(
        [0, 30], ["crust", "mantle"], vp=[6.2, 8.0], vs=[3.6, 4.5], density=[2.8, 3.3]
    )


def _network() -> dict[str, Any]:
    lon, lat = np.random.default_rng(0).uniform((15, 45), (15.4, 45.3), (8, 2)).T
    stations = geocrust.Stations({"station": list("ABCDEFGH"), "lon": lon, "lat": lat})
    picks = geocrust.synth("picks", _crust(), stations=stations, count=15)
    return {"picks": picks, "stations": stations, "model": _crust()}


def _traces() -> Any:
    return geocrust.synth("rf", _crust(), slowness=[0.05, 0.06, 0.07], noise=0.01, step=0.2)


def _earthquakes() -> None:
    network = _network()
    geocrust.locate(**network)
    geocrust.locate(**network, flat=True)
    geocrust.invert("min1d", **network)
    geocrust.invert("dd", **network)


def _tomography() -> None:
    network = _network()
    model = geocrust.invert("tomo", **network, spacing=10, iterations=1).datasets["model"]
    geocrust.locate(**network | {"model": model}, spacing=5)
    geocrust.traveltime(model, source=(15.2, 45.1, 5), stations=network["stations"], spacing=5)


def _joint_inversion() -> None:
    curve = geocrust.synth("dispersion", _crust())
    geocrust.synth("dispersion", _crust(), type="group", attenuation=True)
    geocrust.invert("rjmcmc", rf=_traces(), dispersion=curve, chains=2, replicas=2, iterations=100)
    geocrust.temperature(_crust())


def _receiver_functions() -> None:
    geocrust.invert("hk", rf=_traces(), bootstrap=10)
    station = geocrust.Stations({"station": ["A"], "lon": [15], "lat": [45]})
    with tempfile.TemporaryDirectory() as name:
        records = Path(name, "records")
        geocrust.synth("rf", _crust(), stations=station, records=2, noise=0.01, output=records)
        metadata = {"events": records / "events.xml", "stations": records / "stations.xml"}
        geocrust.rf(records / "waveforms", **metadata, output=Path(name, "rf"))


def _models() -> None:
    lon, lat, noise = np.random.default_rng(0).uniform((15, 45, 0), (17, 47, 1), (400, 3)).T
    points = geocrust.Points({"lon": lon, "lat": lat, "moho": 30 + np.sin(2 * lon) + noise})
    for options in ({}, {"neighbours": 16}):
        geocrust.interpolate(points, value="moho", at=points, **options)
    grid = geocrust.Grid.covering((15, 17, 45, 47), 100)
    for precision in (np.float32, np.float64):
        model = geocrust.Model.gridded(grid, [0, 9], vp=np.full(2, 6, precision))
        model.vertical_times("vp", 16, 46, [0, 5])
        model.sample(16, 46, 5)


_EXERCISES: dict[str, Callable[[], None]] = {
    "rjmcmc": _joint_inversion,
    "tomo": _tomography,
    "locate": _earthquakes,
    "rf": _receiver_functions,
    "build": _models,
}

if __name__ == "__main__":
    with unrecorded():
        _EXERCISES[sys.argv[1]]()
