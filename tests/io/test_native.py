from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import dipping_model

import geocrust


@pytest.fixture
def saved(tmp_path):
    model = dipping_model()
    model = replace(model, horizons={"carbonates": 4.0}, maps={"crust_base_sigma": 2.0})
    geocrust.export(model, format="netcdf", output=tmp_path / "m.nc")
    return model, tmp_path / "m.nc"


def test_plain_xarray_opens_it(saved):
    with xr.open_dataset(saved[1]) as file:
        assert file.attrs["geocrust_format_version"] == 1
        np.testing.assert_allclose(file["moho"].isel(y=0), 30 + 0.05 * file["x"])
        assert file["crust_vp"].dims == ("depth", "y", "x")
        assert {"lon", "lat"} <= set(file.coords)


def test_nothing_is_lost(saved):
    model, path = saved
    np.testing.assert_equal(geocrust.read(path).all_maps, model.all_maps)
    np.testing.assert_equal(geocrust.read(path).sample(16, 45, [5, 50]), model.sample(16, 45, [5, 50]))


def test_a_part_can_be_cut_out(saved, tmp_path):
    fidelity = geocrust.export(
        saved[1], format="netcdf", output=tmp_path / "p.nc", region=(15.5, 16, 44.5, 45), depths=(5, 40)
    )
    assert fidelity["vp"]["largest"] < 1e-9
    assert np.isnan(geocrust.read(tmp_path / "p.nc").sample([16.9, 15.7], 44.7, [10, 45])["vp"]).all()


def test_newer_and_cut_files_are_refused(saved):
    path = saved[1]
    with netCDF4.Dataset(path, "a") as file:
        file.geocrust_format_version = 99
    with pytest.raises(geocrust.GeocrustError, match=r"version 99.*Upgrade"):
        geocrust.read(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(geocrust.GeocrustError, match=r"m\.nc.*cut short"):
        geocrust.read(path)
