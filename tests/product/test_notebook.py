"""geocrust among other libraries' objects, and a plugin that is not installed."""

import json
import zipfile
from typing import ClassVar

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from support import dipping_model

import geocrust
from geocrust import (
    Format,
    GeocrustWarning,
    Grid,
    Model,
    Picks,
    Probe,
    Profile,
    Projection,
    Result,
    Stations,
)
from geocrust.figures import new_figure
from geocrust.testing import check_format

STATIONS = pd.DataFrame(
    {"Station": ["A", "B"], "Longitude": [15.5, 16.5], "Latitude": [44.5, 45.0], "Elev (m)": [0, 0]}
)


def test_a_model_as_xarray_is_masked_by_layer():
    dataset = dipping_model().to_xarray()
    moho = 30 + 0.05 * dataset["x"]
    true = xr.where(dataset["depth"] >= moho, 8.0, 5.8 + 0.02 * dataset["depth"] + 0.001 * dataset["y"])
    assert dataset["vp"].dims == ("depth", "y", "x")
    assert abs(dataset["vp"] - true).where(abs(dataset["depth"] - moho) > 1e-4).max() < 1e-6
    assert abs(dataset["moho"] - moho).max() < 1e-9
    assert dataset["vp"].attrs["units"] == "km/s"


@pytest.mark.parametrize(
    "projection",
    [
        Projection(),
        Projection.local(16, 45),
        Projection("EPSG:32633", 30),
        Projection("+proj=sdc +lat_0=45 +lon_0=16"),
    ],
    ids=str,
)
def test_a_gridded_model_comes_back_from_xarray(projection):
    grid = Grid.covering((15, 17, 44, 46), 20, projection)
    lon, lat = grid.lonlat
    model = Model.gridded(
        grid, [0, 40], vp=np.array([5.0, 7.0])[:, None, None] + 0.1 * (lon - 16) - 0.2 * (lat - 45)
    )
    back = geocrust.read(model.to_xarray(), Model)
    assert back.sample(16.5, 44.5, 10)["vp"] == pytest.approx(5.65, abs=1e-3)


def test_someone_elses_dataset_goes_straight_into_a_command():
    """In m/s and metres, with latitudes falling and the axes in another order."""
    axes = {
        "longitude": [15.0, 17.0],
        "latitude": [46.0, 44.0],
        "depth": ("depth", [0, 40000.0], {"units": "m"}),
    }
    vp = 6000 + 500 * np.array([1, -1])[None, :, None] + np.zeros((2, 2, 2))
    dataset = xr.Dataset({"vp": (("longitude", "latitude", "depth"), vp, {"units": "m/s"})}, axes)
    found = geocrust.sample(dataset, at=pd.DataFrame({"lon": [16], "lat": [45.5], "depth": [30]}))
    assert found["vp"][0] == pytest.approx(6.25)


def test_a_profile_goes_to_xarray_and_back_with_its_jump():
    profile = Profile.layered([0, 30], ["crust", "mantle"], vp=[6.0, 8.0])
    back = geocrust.read(profile.to_xarray(), Profile)
    assert (back.moho, back.sample(0, 0, [29.9, 30.1])["vp"].tolist()) == (30, [6, 8])


def test_tables_stand_for_stations_and_for_a_model():
    layers = pd.DataFrame({"top": [0], "vp": [5.0]})
    table = geocrust.traveltime(layers, source=(15.5, 44.5, 10), stations=STATIONS)
    assert table["time"][0] == pytest.approx(2.0)
    stations = geocrust.read(STATIONS, Stations)
    assert geocrust.read(stations.to_pandas(), Stations).table["lon"].tolist() == [15.5, 16.5]


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_obspys_objects_are_read():
    catalog, inventory = obspy.read_events(), obspy.read_inventory()
    assert geocrust.read(catalog, Picks).events["depth"].tolist() == [
        e.origins[0].depth / 1000 for e in catalog
    ]
    assert set(geocrust.read(inventory, Stations).table["station"]) == {s.code for n in inventory for s in n}


def test_meshes_hold_the_models_volume_and_values():
    model = dipping_model()
    volume, mesh = model.to_pyvista(), model.to_meshio()
    assert volume.volume == pytest.approx(np.ptp(model.grid.x) * np.ptp(model.grid.y) * 60)
    mantle = mesh.cells_dict["hexahedron"][mesh.cell_data["layer"][0] == 1]
    assert (mesh.point_data["vp"][mantle] == 8).all()


class Mean(geocrust.Inversion):
    """The mean longitude."""

    name: ClassVar[str] = "mean"
    stations: geocrust.StationsInput
    """The stations."""
    shifts: list[float] = [0.0]  # noqa: RUF012
    """Degrees."""

    def run(self, context):
        lon = geocrust.read(self.stations, Stations).table["lon"]
        geocrust.warn("this is only a mean.")
        return Result(
            {"lon": lon.mean() + sum(context.map(abs, self.shifts))}, figures={"map": lambda: new_figure()[0]}
        )


def test_a_plugin_needs_no_installing_and_its_result_is_saved_later(tmp_path):
    with pytest.warns(GeocrustWarning):
        result = geocrust.invert(Mean, stations=STATIONS, shifts=-1)
        assert geocrust.invert(Mean(stations=STATIONS), shifts=np.array([1, 2])).summary["lon"] == 19
    assert result.figure("map")._repr_png_().startswith(b"\x89PNG")
    assert "only a mean" in result._repr_html_() and "mantle" in dipping_model()._repr_html_()
    result.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["lon"], summary["warnings"]) == (17, ["this is only a mean."])
    assert summary["geocrust"]["options"]["method"] == "mean"
    with pytest.raises(geocrust.GeocrustError, match="not empty"):
        result.save(tmp_path / "out")


class Cube(Format):
    """Vp on 21 × 21 × 26 nodes."""

    name: ClassVar[str] = "cube"
    suffix: ClassVar[str] = ".npz"
    reads: ClassVar[tuple[type, ...]] = (Model,)
    writes: ClassVar[tuple[type, ...]] = (Model,)
    flipped: bool = False
    """Write the rows from north to south, by mistake."""

    def recognises(self, probe):
        return b"cube_vp.npy" in probe.head

    def write(self, item, path, export):
        lon, lat, depth = (
            np.linspace(*export.region[:2], 21),
            np.linspace(*export.region[2:], 21),
            np.linspace(*export.depths, 26),
        )
        vp = item.sample(lon, lat[:, None], depth[:, None, None], "vp")["vp"]
        np.savez(path, cube_vp=vp[:, ::-1] if self.flipped else vp, lon=lon, lat=lat, depth=depth)

    def read(self, path, kind):
        try:
            with np.load(path) as file:
                return Model.gridded(Grid(file["lon"], file["lat"]), file["depth"], vp=file["cube_vp"])
        except zipfile.BadZipFile:
            raise geocrust.GeocrustError("the file is cut short.", path) from None


def test_a_format_may_recognise_by_an_ordinary_method_and_a_flip_is_caught(tmp_path):
    check_format(Cube)
    geocrust.export(
        dipping_model(), format=Cube, output=tmp_path / "a.npz", region=(15, 17, 44, 45), depths=(0, 50)
    )
    assert Cube.recognises(Probe(tmp_path / "a.npz"))
    with pytest.raises(AssertionError, match="axes"):
        check_format(Cube(flipped=True))


def test_another_partys_format_gets_its_gaps_filled_or_named(tmp_path):
    options = {"format": Cube, "region": (15, 19, 44, 45), "depths": (0, 50)}
    with pytest.warns(GeocrustWarning, match=r"no values in 4\d\.\d%"):
        geocrust.export(dipping_model(), output=tmp_path / "a.npz", **options)
    geocrust.export(
        dipping_model(),
        output=tmp_path / "b.npz",
        fill=Profile.layered([0, 30], ["crust", "mantle"], vp=[6.1, 7.9], vs=[3.5, 4.4], density=[2.7, 3.3]),
        **options,
    )
    vp = np.load(tmp_path / "b.npz")["cube_vp"]
    assert np.isfinite(vp).all() and vp[5, 10, -1] == pytest.approx(6.1)
