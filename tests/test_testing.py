"""The built-in plugins pass the conformance checks, and faulty ones do not."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import geocrust
from geocrust import Estimate, Fit, Format, Interpolator, Inversion, Law, Profile, Relation, Result, Stations
from geocrust.core.runtime.registry import registry
from geocrust.testing import check_format, check_interpolator, check_inversion, check_relation
from geocrust.workflows.results import save_result

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

CRUST = Profile.layered([0, 30], vp=[6.2, 8.1], vs=[3.55, 4.5], density=[2.8, 3.3]).with_mantle()
# For the formats of things that the check cannot make itself.
REAL_EXAMPLES = {
    "crust1": "crust1/crust1.vp.gz",
    "epcrust": "epcrust/EPcrust_0_5_alps.txt",
    "seiscrust": "vp-profiles-alps/**/*.dat",
}


def built_in(kind):
    plugins = registry().all(kind).values()
    return pytest.mark.parametrize(
        "plugin",
        [p for p in plugins if registry().package_of(p) == "geocrust"],
        ids=lambda plugin: plugin.name,
    )


def small_inputs(name):
    if name in ("min1d", "tomo", "dd"):
        lon, lat = np.random.default_rng(0).uniform((15, 45), (15.4, 45.3), (8, 2)).T
        stations = Stations({"station": [f"S{k}" for k in range(8)], "lon": lon, "lat": lat})
        picks = geocrust.synth("picks", CRUST, stations=stations, count=12)
        own = {"tomo": {"spacing": 10, "iterations": 1}, "min1d": {"iterations": [2]}, "dd": {}}[name]
        return {"picks": picks, "stations": stations, "model": CRUST, **own}
    traces = geocrust.synth("rf", CRUST, slowness=[0.05, 0.06, 0.07], noise=0.01, step=0.2)
    own = {
        "hk": {"bootstrap": 10, "thickness": (25, 35, 0.5)},
        "rf1d": {"iterations": 2, "spacing": 10},
        "rjmcmc": {"chains": 2, "replicas": 2, "iterations": 1000},
    }
    return {"rf": [traces], **own[name]}


@built_in(Interpolator)
def test_interpolators(plugin):
    check_interpolator(plugin)


@built_in(Relation)
def test_relations(plugin):
    check_relation(plugin)


@built_in(Inversion)
def test_inversions(plugin):
    check_inversion(plugin(**small_inputs(plugin.name)))


@built_in(Format)
def test_formats(plugin, tmp_path, request):
    example = tmp_path / f"example{plugin.suffix}"
    if plugin.name.startswith("growclust-cc"):  # no file tells these from a dt.cc, so the user must name them
        with pytest.raises(AssertionError, match="`recognises` does not claim"):
            check_format(plugin, sorted(ROOT.glob("tests/io/examples/hypodd-cc/*")))
        return
    if plugin.name in REAL_EXAMPLES:
        example = min(request.getfixturevalue("data").glob(REAL_EXAMPLES[plugin.name]))
    elif plugin.name in ("posterior", "result"):
        result = geocrust.invert("rjmcmc", **small_inputs("rjmcmc"))
        result.figures.clear()
        save_result(result, example)
        example = example / "posterior.nc" if plugin.name == "posterior" else example
    elif geocrust.Dispersion in plugin.writes:
        geocrust.synth("dispersion", CRUST, output=tmp_path / "curve.csv")
        geocrust.export(tmp_path / "curve.csv", format=plugin.name, output=example)
    elif geocrust.ReceiverFunctions in plugin.writes:
        geocrust.synth("rf", CRUST, output=tmp_path / "trace.csv")
        geocrust.export(tmp_path / "trace.csv", format=plugin.name, output=example)
    kept = sorted(ROOT.glob(f"tests/io/examples/{plugin.name}/*"))
    check_format(plugin, kept or [example] * example.exists())


class Mean(Interpolator):
    """Ignores where the data are."""

    name: ClassVar[str] = "mean"

    def fit(self, samples):
        return Fit(lambda targets: Estimate(np.full(len(targets), samples.values.mean())))


class InMetres(Relation):
    """Gives m/s."""

    name: ClassVar[str] = "metres"

    def laws(self):
        return [Law("vs", ("vp",), lambda vp: 1000 * vp / 1.73, "a mistake")]


class Unseeded(Inversion):
    """Ignores the seed."""

    name: ClassVar[str] = "unseeded"

    def run(self, context):
        return Result({"moho": np.random.default_rng().random()})


class Greedy(Format):
    """Claims every text."""

    name: ClassVar[str] = "greedy"
    writes: ClassVar[tuple[type, ...]] = (Stations,)

    @classmethod
    def recognises(cls, probe):
        return bool(probe.lines)


class Swapped(Format):
    """Writes latitude first, and reads longitude first."""

    name: ClassVar[str] = "swapped"
    reads: ClassVar[tuple[type, ...]] = (Stations,)
    writes: ClassVar[tuple[type, ...]] = (Stations,)

    def write(self, item, path, export):
        item.table[["station", "lat", "lon"]].to_csv(path, header=False, index=False)

    def read(self, path, kind):
        return Stations(pd.read_csv(path, names=["station", "lon", "lat"]))


class Clashing(Swapped):
    """Has an option that `export` has too."""

    spacing: float = 1.0
    """km."""


@pytest.mark.parametrize(
    ("check", "plugin", "message"),
    [
        (check_interpolator, Mean, "misses a smooth field"),
        (check_relation, InMetres, "must give km/s"),
        (check_relation, Mean, "must be a subclass of Relation"),
        (check_inversion, Unseeded(), "two values of moho"),
        (check_format, Greedy, "claims prose"),
        (check_format, Swapped, "lon changed"),
        (check_format, Clashing, "spacing is one of the command's own"),
    ],
)
def test_faults_are_found(check, plugin, message):
    with pytest.raises(AssertionError, match=message):
        check(plugin)
