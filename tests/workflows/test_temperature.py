import doctest
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator
from support import dipping_model

import geocrust
from geocrust import Ensemble, GeocrustError, GeocrustWarning, Profile
from geocrust.workflows.temperature import velocity
from geocrust.workflows.temperature.tables import load_rock_table


def write_tab(path, vs, melt=lambda t, p: np.nan, pressure_first=False):
    """A WERAMI table of Vs(°C, MPa), from 200 to 1000 °C and from 10 to 1510 MPa."""
    axes = [("T(K)", 473.15, 10, 81), ("P(bar)", 100, 1500, 11)]
    nodes = [(200 + 10 * i, 10 + 150 * j) for j in range(11) for i in range(81)]
    if pressure_first:
        axes, nodes = axes[::-1], sorted(nodes)
    header = ["|6.6.6", "", 2, *(item for axis in axes for item in axis), 2, "vs,km/s melt(HP),vo%"]
    path.write_text("\n".join(map(str, [*header, *(f"{vs(*node):E} {melt(*node)}" for node in nodes)])))
    return path


def plane(t, p):
    return 4.0 - 0.001 * t + 0.0001 * p


def uniform(vs, **fields):
    return Profile([0, 30], {"vs": [vs, vs], "density": [2.8, 2.8], **fields}).split_at(30)


def ensemble(vs=3.7, vpvs=1.85, depth=20.0, elevation=0.0):
    random, count = np.random.default_rng(0), 2000
    tops = np.array([-elevation / 1000, 4, depth, 35]) + random.normal(size=(count, 4)) * [0, 0.2, 0.5, 0.3]
    return Ensemble(
        top=tops,
        vs=random.normal([2.8, 3.4, vs, 4.5], 0.02, (count, 4)),
        vpvs=np.tile([1.9, 1.7, vpvs, 1.81], (count, 1)),
        density=np.tile([2.4, 2.7, 2.9, 3.3], (count, 1)),
        moho=tops[:, 3],
        elevation=elevation,
    )


def test_the_papers_example(cli, tmp_path):
    cli("temperature", "--quartz-depth", 30, "--density", 2.68, "-o", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["temperature"] == pytest.approx(777, abs=1)
    assert summary["gradient"] == pytest.approx((777 - 18) / 30, abs=0.03)
    assert summary["temperature_sigma"] == pytest.approx(0.256 * 9.81 * 2.68)
    assert summary["gradient_sigma"] == pytest.approx((575 - 18) / 30**2)
    assert (tmp_path / "out/temperature.png").is_file()


@pytest.mark.parametrize(("pressure", "expected"), [(500, 700.65), (1000, 823.79)])
def test_shens_parabola(pressure, expected):
    result = geocrust.temperature(quartz_depth=pressure / 9.81 / 2.7, density=2.7, quartz_line="shen")
    assert result.summary["temperature"] == pytest.approx(expected, abs=0.01)


def test_pressure_counts_the_sea_and_the_gradient_starts_on_its_floor():
    profile = Profile.layered([0, 2, 10], ["water", "crust", "crust"], density=[1.02, 2.5, 2.9])
    summary = geocrust.temperature(profile, quartz_depth=22, surface_temperature=4).summary
    assert summary["pressure"] == pytest.approx(9.81 * (2 * 1.02 + 8 * 2.5 + 12 * 2.9))
    assert summary["gradient"] == pytest.approx((summary["temperature"] - 4) / 20)


@pytest.mark.filterwarnings("ignore:Vs gives no gradient", "ignore:the lower crust is near melting")
def test_the_transition_is_found_in_an_ensemble():
    result = geocrust.temperature(ensemble(elevation=1000))
    summary = result.summary
    assert list(result.tables["interfaces"]["verdict"]) == [
        "shallower than 10 km",
        "quartz",
        "not above the Moho",
    ]
    assert (summary["quartz_depth"], summary["quartz_depth_sigma"]) == pytest.approx((20, 0.5), abs=0.05)
    assert summary["temperature"] == pytest.approx(575 + 0.256 * 9.81 * (5 * 2.4 + 16 * 2.7), abs=0.5)
    assert summary["gradient"] == pytest.approx((summary["temperature"] - 18) / 21, abs=0.1)
    result.figures["temperature"]()


@pytest.mark.filterwarnings("ignore:Vs gives no gradient", "ignore:the lower crust is near melting")
@pytest.mark.parametrize("change", [{"vs": 3.9}, {"vpvs": 1.75}, {"depth": 8.0}, {"vs": 3.2}])
def test_it_says_when_no_interface_qualifies(change):
    with pytest.warns(GeocrustWarning, match="no interface qualifies"):
        summary = geocrust.temperature(ensemble(**change)).summary
    assert np.isnan([summary["temperature"], summary["gradient"]]).all()


def write_posterior(folder, draws, **attrs):
    folder.mkdir()
    layers = {
        f"layer_{key}": (("draw", "layer"), getattr(draws, key)) for key in ("top", "vs", "vpvs", "density")
    }
    root = xr.Dataset(attrs={"geocrust_kind": "posterior", "station": folder.name, "elevation": 0.0, **attrs})
    tree = xr.DataTree.from_dict(
        {"/": root, "posterior": xr.Dataset({**layers, "moho": ("draw", draws.moho)})}
    )
    tree.to_netcdf(folder / "posterior.nc")


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_a_run_of_many_stations_is_compared(tmp_path):
    write_posterior(tmp_path / "HOT", ensemble())
    write_posterior(tmp_path / "COLD", ensemble(vs=3.9, vpvs=1.75))
    result = geocrust.temperature(tmp_path)
    stations = result.tables["stations"].set_index("station")
    assert list(stations["quartz_status"]) == ["no interface qualifies", "interface found"]
    assert stations["vs_gradient"]["HOT"] > stations["vs_gradient"]["COLD"]
    result.figures["gradients"]().savefig(tmp_path / "gradients.png")


def test_the_porosity_correction():
    assert doctest.testmod(velocity).failed == 0
    found = velocity.porosity_correction(np.array([0, 2, 20, 35, 42.1, 80]))
    assert_allclose(found, [1.583, 0.771, 0.0057, 0.0008, 0.00068, 0.00068], atol=3e-4)


@pytest.mark.parametrize("pressure_first", [False, True])
def test_a_plane_table_is_inverted_exactly(tmp_path, pressure_first):
    table = write_tab(tmp_path / "rock.tab", plane, pressure_first=pressure_first)
    depth = np.array([0.0, 30])
    profile = uniform(0, vs_sigma=[0.03, 0.03])
    profile.fields["vs"][:] = np.interp(profile.depth, depth, plane(18 + 25 * depth, 9.81 * 2.8 * depth))
    result = geocrust.temperature(profile, table=[table], porosity=False, tolerance=0.04)
    deep = result.tables["temperature"].query("depth >= 10")
    assert (deep["status"] == "ok").all()
    assert_allclose(deep["temperature"], 18 + 25 * deep["depth"], atol=0.06)
    assert_allclose(deep["temperature_sigma"], 50, atol=0.06)
    assert result.summary["vs_gradient"] == pytest.approx(25)
    assert result.summary["vs_gradient_sigma"] == pytest.approx(50 / 24.75, rel=0.01)


@pytest.mark.filterwarnings("ignore:Vs gives no gradient", "ignore:the lower crust is near melting")
@pytest.mark.parametrize(
    ("vs", "status", "low", "high"),
    [
        (3.9, "too fast", np.nan, np.nan),
        (3.79, "upper limit", 18, 230),
        (3.65, "ambiguous", 330, 570),
        (3.41, "near melting", 770, 800.5),
        (3.3, "too slow", np.nan, np.nan),
    ],
)
def test_each_status(tmp_path, vs, status, low, high):
    def stepped(t, p):
        return 4.0 - 0.001 * t + 0.2 * (t > 450)

    table = write_tab(tmp_path / "rock.tab", stepped, melt=lambda t, p: 5 if t > 800 else np.nan)
    rows = geocrust.temperature(uniform(vs), table=[table], porosity=False, tolerance=0.02).tables[
        "temperature"
    ]
    row = rows.set_index("depth").loc[20]
    assert row["status"] == status
    assert_allclose([row["temperature_low"], row["temperature_high"]], [low, high], atol=0.5)


@pytest.mark.parametrize("gradient", [10, 14, 18])
def test_intervals_hold_the_geotherm_that_made_the_velocities(data, gradient):
    depth = np.arange(0, 36.1, 0.5)
    truth, pressure, vs = 18 + gradient * depth, 9.81 * 2.8 * depth, np.empty(len(depth))
    for k, name in enumerate(("upper", "middle", "lower")):
        nodes = np.loadtxt(data / f"thermo/{name}_crust.tab", skiprows=13).reshape(41, 181, 6)
        lookup = RegularGridInterpolator((nodes[:, 0, 1] / 10, nodes[0, :, 0] - 273.15), nodes[..., 4])
        vs[depth >= 12 * k] = lookup((np.maximum(pressure, 10), np.maximum(truth, 200.01)))[depth >= 12 * k]
        assert_allclose(load_rock_table(name).vs, nodes[..., 4], atol=5.1e-5)
    vs -= 7.07 * 10 ** (-0.65 - 0.16 * depth + 0.0019 * depth**2)
    result = geocrust.temperature(Profile(depth, {"vs": vs}).split_at(36), density=2.8)
    found, truth = result.tables["temperature"][1:], truth[1:-1]
    assert ((found["temperature_low"] <= truth) & (truth <= found["temperature_high"])).all()
    assert result.summary["vs_gradient_low"] < gradient < result.summary["vs_gradient_high"]
    assert result.summary["vs_gradient"] == pytest.approx(gradient, abs=0.5)


def test_a_slow_sill_does_not_move_the_gradient(tmp_path):
    depth = np.arange(0, 30.1, 0.5)
    vs = plane(18 + 25 * depth, 9.81 * 2.8 * depth) - 0.8 * ((depth > 22) & (depth < 25))
    options = {"table": [write_tab(tmp_path / "rock.tab", plane)], "porosity": False, "density": 2.8}
    result = geocrust.temperature(Profile(depth, {"vs": vs}).split_at(30), **options)
    assert result.summary["vs_gradient"] == pytest.approx(25)


def test_temperature_becomes_a_field_of_a_3d_model(tmp_path):
    model, table = dipping_model(), write_tab(tmp_path / "rock.tab", plane)
    geocrust.temperature(model, table=[table], porosity=False, output=tmp_path / "out")
    lon, lat, depth = np.random.default_rng(0).uniform((15, 44, 2), (17, 45.5, 24), (100, 3)).T
    points = pd.DataFrame({"lon": lon, "lat": lat, "depth": depth})
    found = geocrust.sample(tmp_path / "out", at=points)
    assert_allclose(plane(found["temperature"], 9.81 * 2.7 * depth), found["vs"], atol=1e-5)
    assert np.isnan(geocrust.sample(tmp_path / "out", at=points.assign(depth=45))["temperature"]).all()
    column = geocrust.temperature(model, at=(lon[0], lat[0]), table=[table], porosity=False).tables["model"]
    assert np.interp(depth[0], column["depth"], column["temperature"]) == pytest.approx(
        found["temperature"][0], abs=0.1
    )


def test_a_third_partys_table(data):
    table = load_rock_table(data / "thermo/in17a_1.tab")
    assert_allclose(
        [table.temperature[0], table.pressure[-1], table.vs[0, 1]], [399.8508, 7999.995, 4.402347]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("|6.6.6", "depth", "no WERAMI table"),
        ("P(bar)", "X(C1)", "line 8: the variable is X"),
        ("vs,km/s melt", "Name Counter", "line 13: this lists each phase"),
        ("vs,km/s", "vp,km/s", "no column is called vs"),
        ("\n81\n", "\n82\n", "announces 902 rows, and it has 891"),
    ],
)
def test_faulty_tables_are_named(tmp_path, old, new, message):
    path = write_tab(tmp_path / "rock.tab", plane)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(GeocrustError, match=message):
        load_rock_table(path)


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_ground_beneath_sea_level_is_not_filled_up_with_rock():
    def draws(*values):
        return np.tile(values, (4, 1))

    sunken = Ensemble(
        draws(2.0, 32), draws(3.6, 4.5), draws(1.75, 1.75), draws(2.7, 3.3), np.full(4, 32.0), elevation=-2000
    )
    layers = Profile.layered([2, 32], ["crust", "mantle"], vs=[3.6, 4.5], density=[2.7, 3.3])
    model = layers.to_model(geocrust.Region(15, 16, 44, 45), 2, 50)
    for source, options in ((sunken, {}), (model, {"at": (15.5, 44.5)})):
        summary = geocrust.temperature(source, quartz_depth=22, **options).summary
        pressure = 9.81 * 2.7 * 20
        found = [summary[name] for name in ("ground", "pressure", "gradient")]
        assert_allclose(found, [2, pressure, (575 + 0.256 * pressure - 18) / 20], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
def test_well_fitted_stations_are_compared_with_another_model(tmp_path):
    places = {
        "A": (15.2, 18, 1.0),
        "B": (16, 22, 1.5),
        "C": (16.8, 26, 0.8),
        "FAR": (30, 20, 1.0),
        "POOR": (16, 20, 7),
    }
    for name, (lon, depth, misfit) in places.items():
        write_posterior(tmp_path / name, ensemble(depth=depth), lon=lon, lat=45.0, converged=1, misfit=misfit)
    depth = np.array([0.0, 30])
    other = Profile(
        depth, {"vs": plane(18 + 25 * depth, 9.81 * 2.8 * depth), "density": [2.8, 2.8]}
    ).split_at(30)
    options = {"table": [write_tab(tmp_path / "rock.tab", plane)], "porosity": False, "max_misfit": 2}
    model = replace(other.to_model(geocrust.Region(15, 17, 44, 46), 0, 50), endless=False)
    result = geocrust.temperature(tmp_path, vs_model=model, **options)
    stations = result.tables["stations"].set_index("station")
    assert stations["vs_status"].to_dict() == dict.fromkeys("ABC", "fitted") | {"FAR": "outside the model"}
    assert_allclose(stations["vs_gradient"][:3], 25, rtol=1e-4)
    quartz = [(575 + 0.256 * 9.81 * (4 * 2.4 + (z - 4) * 2.7) - 18) / z for z in (18, 22, 26)]
    assert result.summary["gradient_difference"] == pytest.approx(np.mean(quartz) - 25, abs=0.1)
    assert (result.summary["compared"], result.summary["independent"]) == (3, True)
    result.figures["FAR/temperature"]()
    with pytest.raises(GeocrustError, match=r"The least is 0\.80"):
        geocrust.temperature(tmp_path, max_misfit=0.5)


@pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
@pytest.mark.parametrize("in_file", [True, False])
def test_an_unconverged_posterior_is_warned_of(tmp_path, in_file):
    write_posterior(tmp_path / "run", ensemble(), **({"converged": 0, "misfit": 1.0} if in_file else {}))
    if not in_file:
        (tmp_path / "run/summary.json").write_text('{"converged": false, "misfit": 1.0}')
    with pytest.warns(GeocrustWarning, match="have not converged"):
        geocrust.temperature(tmp_path / "run/posterior.nc")


@pytest.mark.parametrize("vs", [3.24, 3.2, 3.16])
def test_the_solidus_makes_a_bound_and_does_not_shrink_the_error(tmp_path, vs):
    """Vs falls by 0.001 km/s per degree to 3.2 at the solidus, so 0.05 km/s is 50 °C however near that is."""
    table = write_tab(
        tmp_path / "rock.tab", lambda t, p: 4 - 0.001 * t, lambda t, p: 5 if t > 800 else np.nan
    )
    with pytest.warns(GeocrustWarning, match="is a lower bound"):
        result = geocrust.temperature(uniform(vs), table=[table], porosity=False)
    assert_allclose(result.tables["temperature"].query("depth > 1")["temperature_sigma"], 50, atol=0.1)
    assert result.summary["vs_status"] == "lower bound"
    assert result.summary["vs_gradient_sigma"] == pytest.approx(50 / 24.75, rel=0.01)


def test_the_shipped_tables_are_no_inputs_of_a_result(tmp_path):
    geocrust.temperature(uniform(3.85), output=tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["geocrust"]["inputs"] == {}
