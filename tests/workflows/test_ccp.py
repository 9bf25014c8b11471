"""Common-conversion-point stacking, on traces whose arrivals are worked out here by ray theory."""

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import Field, GeocrustError, GeocrustWarning, Grid, Layer, Model, Profile, ReceiverFunctions
from geocrust.forward import receiver_function
from geocrust.workflows.ccp import ccp

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
TIME = np.arange(450) * 0.1 - 5
KM = 111.32  # in a degree of the equator, along which the stations stand
CRUST = Profile.layered([0, 35], vp=[6.3, 8.1], vs=[3.6, 4.5], density=[2.8, 3.3])


def pulse(at):
    return 2 / np.sqrt(np.pi) * np.exp(-4 * (TIME - at) ** 2)


def line(response, positions, west=0.0, noise=0.03, seed=0, elevation=0.0):
    """Sixteen noisy traces at each of some km along the equator, from `response(km, slowness, azimuth)`."""
    random, rows, data = np.random.default_rng(seed), [], []
    for km in positions:
        for slowness, azimuth in zip(random.uniform(0.045, 0.078, 16), np.arange(16) * 22.5, strict=True):
            hum = np.convolve(random.standard_normal(len(TIME)), pulse(0)[30:71], "same")
            data.append(response(km, slowness, azimuth) + noise * hum / hum.std())
            place = {"station": f"S{km}", "lon": west + km / KM, "lat": 0.0, "elevation": elevation}
            rows.append(place | {"slowness": slowness, "back_azimuth": azimuth, "gauss": 2.0})
    return ReceiverFunctions(TIME, data, rows)


def arrivals(thickness, slowness):
    eta_p, eta_s = np.sqrt(6.3**-2 - slowness**2), np.sqrt(3.6**-2 - slowness**2)
    phases = [(0, 7.5), (eta_s - eta_p, 2.2), (eta_s + eta_p, 2.0), (2 * eta_s, -1.7)]
    return sum(size * slowness * pulse(thickness * delay) for delay, size in phases)


def stepped(km, slowness, azimuth):
    """A Moho at 35 km that drops to 45 km east of 100 km."""
    piercing = km + 40 * np.tan(np.arcsin(3.6 * slowness)) * np.sin(np.radians(azimuth))
    return arrivals(45 if piercing > 100 else 35, slowness)


def along(picks, west=0.0):
    return (picks["lon"] - west + 180) % 360 * KM - 180 * KM


def test_a_step_across_180_degrees(tmp_path):
    result = ccp(line(stepped, range(0, 201, 20), 179.0), model=CRUST, output=tmp_path / "ccp", bootstrap=30)
    picks = pd.read_csv(tmp_path / "ccp/moho.csv")
    assert list(picks)[:4] == ["lon", "lat", "moho", "moho_sigma"]
    km = along(picks, 179.0)
    away = ((km - 100).abs() > 20) & (picks["lat"].abs() < 0.1) & km.between(0, 200)
    assert away.sum() > 120 and picks["moho"].between(33, 47).all()
    np.testing.assert_allclose(picks["moho"][away], np.where(km[away] > 100, 45, 35), atol=0.7)

    volume = geocrust.read(tmp_path / "ccp")
    depth = np.arange(20, 60, 0.5)
    found = volume.sample(179 + 160 / KM, 0, depth)
    assert depth[found["amplitude"].argmax()] == pytest.approx(45, abs=0.6) and found["hits"].min() > 10
    assert found["amplitude"].max() == pytest.approx(2.2 * 0.06 * 2 / np.sqrt(np.pi), rel=0.15)
    assert set(result.figures) == {"section", "moho"}
    geocrust.export(tmp_path / "ccp", format="vtk", output=tmp_path / "ccp.vtu")

    (tmp_path / "recipe.toml").write_text(
        "grid = { region = [179, 180.8, -0.2, 0.2], spacing = 10, depths = [[0, 60, 20]] }\n[[layers]]\n"
        'name = "crust"\nbase.sources = [{ path = "ccp/moho.csv", column = "moho" }]\nvp.value = 6.3\n'
        'base.interpolator = { name = "spline" }\n[[layers]]\nname = "mantle"\nvp.value = 8.1\n'
    )
    built = geocrust.build(tmp_path / "recipe.toml")
    assert built.sample_surfaces([179.3, 180.5], 0)["moho"] == pytest.approx([35, 45], abs=1)


def basin_model(sediment):
    """Sediment so many km thick from 40 to 80 km along the line, over a flat Moho."""
    grid = Grid(np.array([-60, 29, 30, 90, 91, 180]) / KM, [-1, 1])
    rocks = {"sediment": (3.4, 1.8, 2.3), "crust": (6.3, 3.6, 2.8), "mantle": (8.1, 4.5, 3.3)}
    bases = [np.tile([0, 0, sediment, sediment, 0, 0], (2, 1)), 35, 70]
    fields = [dict(zip(("vp", "vs", "density"), map(Field, rock), strict=True)) for rock in rocks.values()]
    return Model(grid, 0, [Layer(*layer) for layer in zip(rocks, bases, fields, strict=True)])


def over_basin(km, slowness, _):
    layers = basin_model(3.0).flat_layers(km / KM, 0)
    return receiver_function(*layers[1:], slowness=slowness, time=TIME)


def test_a_basin_in_the_model_removes_the_sag():
    rfs = line(over_basin, range(0, 121, 20), noise=0.02)
    for model, options, expected in ((CRUST, {"moho": (25, 60)}, 39), (basin_model(3.0), {}, 35)):
        picks = ccp(rfs, model=model, **options).tables["moho"]
        middle = picks["moho"][along(picks).between(50, 70) & (picks["lat"].abs() < 0.1)]
        assert len(middle) > 10 and middle.to_numpy() == pytest.approx(expected, abs=1)


def test_hk_is_drawn_over_the_model(tmp_path):
    rfs = line(over_basin, [0, 60], noise=0.02)
    result = geocrust.invert("hk", rf=rfs, model=basin_model(2.5), figures=0, bootstrap=20, output=tmp_path)
    assert list(result.tables["stations"]["basement"]) == pytest.approx([0, 3], abs=0.3)
    point = result.tables["piercing"].query("station == 'S0' and back_azimuth == 90").iloc[0]
    assert point["lon"] * KM == pytest.approx(35 * np.tan(np.arcsin(3.6 * point["slowness"])), rel=0.03)
    assert (tmp_path / "over_model.png").is_file()


def test_conversions_lie_towards_the_source_and_below_the_station():
    rfs = line(lambda _, slowness, __: arrivals(42, slowness), [0], noise=0, elevation=2000.0)
    east = rfs.take(rfs.column("back_azimuth") == 90)
    result = ccp(
        east, model=CRUST, min_hits=1, spacing=1, depths=(38, 42, 1), region=(-0.3, 0.5, -0.02, 0.02)
    )
    volume = result.datasets["model"]
    lon = np.arange(-30, 50) / KM
    reached = lon[volume.sample(lon, 0, 40)["hits"] > 0.5] * KM
    assert reached.mean() == pytest.approx(42 * np.tan(np.arcsin(3.6 * east.column("slowness")[0])), abs=1.5)
    assert np.ptp(reached) / 2 == pytest.approx(np.sqrt(8 * 42 + 16), rel=0.15)  # a wavelength of 8 km
    assert ccp(rfs, model=CRUST).tables["moho"]["moho"].to_numpy() == pytest.approx(40, abs=0.15)


def test_the_errors_match_the_scatter_and_noise_gives_no_moho():
    noise = ccp(line(lambda *_: 0.5 * pulse(0), range(0, 301, 60)), model=CRUST, spacing=10)
    fields = noise.datasets["model"].layers[0].fields
    amplitude, sigma, hits = (fields[name].values[40:] for name in ("amplitude", "amplitude_sigma", "hits"))
    assert np.mean(np.abs(amplitude / sigma)[hits >= 10] < 1) == pytest.approx(0.68, abs=0.07)
    assert len(noise.tables["moho"]) < 0.1 * (hits[30] >= 5).sum()


def test_what_cannot_be_placed_is_named():
    rfs = line(stepped, [0, 400])
    with pytest.raises(GeocrustError, match=r"outside the model.*S400.*--fill"):
        ccp(rfs, model=basin_model(1.0))
    lost = ReceiverFunctions(TIME, rfs.data, rfs.table.assign(lon=np.where(rfs.table["lon"] > 0, np.nan, 0)))
    with pytest.warns(GeocrustWarning, match="no position.*S400"):
        assert ccp(lost, model=CRUST, spacing=20).summary["stations"] == 1
