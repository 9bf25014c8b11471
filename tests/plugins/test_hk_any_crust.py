"""H–κ on crusts that are not one flat, bare layer."""

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Profile, ReceiverFunctions
from geocrust.forward import delays_per_km, receiver_function
from geocrust.plugins.inversions.hk import crust
from geocrust.plugins.inversions.hk.azimuth import pattern_of

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
TIME = np.arange(600) * 0.1 - 5
SLOWNESS = np.tile([0.045, 0.06, 0.075], 8)
AZIMUTH = np.arange(24) * 15.0
MANTLE = (0, 8.1, 4.5, 3.3)
BASIN = [(1.5, 2.2, 0.8, 2.0), (1.5, 3.2, 1.6, 2.3), (32, 6.3, 3.6, 2.8), MANTLE]


def pulse(at, gauss=2.0):
    return gauss / np.sqrt(np.pi) * np.exp(-((gauss * (TIME - np.reshape(at, (-1, 1)))) ** 2))


def traces(data, noise=0.02, seed=0, **row):
    white = np.random.default_rng(seed).standard_normal((24, len(TIME)))
    shaped = white @ pulse(TIME)
    table = {"slowness": SLOWNESS, "gauss": 2.0, "back_azimuth": AZIMUTH, "station": "A"}
    return ReceiverFunctions(TIME, data + noise * shaped / shaped.std(), table | row)


def over(layers, component="R", **options):
    tilts = np.degrees(np.arcsin(5.8 * SLOWNESS[:3])) * (component == "Q")
    clean = [
        receiver_function(*np.array(layers).T, slowness=slowness, time=TIME, incidence=tilt)
        for slowness, tilt in zip(SLOWNESS, tilts, strict=False)
    ]
    return traces(np.tile(clean, (8, 1)), component=component, **options)


def hk(rfs, **options):
    return geocrust.invert("hk", rf=rfs, bootstrap=50, **options).tables["stations"].iloc[0]


def test_a_basin_is_solved_and_starts_rf1d(tmp_path):
    rfs = over(BASIN, elevation=500.0)
    row = hk(rfs, output=tmp_path / "hk")
    assert (row["flags"], row["method"]) == ("sediment", "waveform")
    assert row["moho"] == pytest.approx(34.5, abs=0.7) and row["vpvs"] == pytest.approx(1.75, abs=0.03)
    assert abs(row["sediment"] - 3) < row["sediment_sigma"] < 1
    assert row["sediment"] / row["sediment_vs"] == pytest.approx(1.5 / 0.8 + 1.5 / 1.6, rel=0.1)
    assert row["basement"] == pytest.approx(row["sediment"] - 0.5, abs=1e-4)
    assert (tmp_path / "hk/A/stack.png").is_file()
    start = geocrust.invert("rf1d", rf=rfs, model=tmp_path / "hk", iterations=0).tables["start"]
    assert start["vs"][0] == pytest.approx(row["sediment_vs"], abs=1e-4)


@pytest.mark.parametrize(
    ("thickness", "component", "gauss"), [(9, "R", 2.0), (77, "R", np.nan), (40, "Q", 2.0)]
)
def test_thin_and_thick_crusts_need_no_options(thickness, component, gauss):
    row = hk(over([(thickness, 6.3, 3.6, 2.8), MANTLE], component, gauss=gauss))
    assert (row["thickness"], row["sediment"]) == pytest.approx((thickness, 0), abs=0.4) and row[
        "flags"
    ] == ""
    # With no --vp, the error is mostly that of 0.15 km/s in Vp, to which the thickness is nearly proportional.
    assert row["thickness_sigma"] == pytest.approx(thickness * 0.15 / 6.3 / (1 - (0.06 * 6.3) ** 2), rel=0.25)


def test_the_moho_is_not_a_stronger_interface_above_it():
    row = hk(over([(22, 5.9, 3.37, 2.65), (20, 6.9, 3.94, 2.95), (0, 7.9, 4.42, 3.3)]), vp=6.34)
    assert row["thickness"] == pytest.approx(42, abs=1) and "rival_maxima" in row["flags"]


def test_a_model_gives_vp_and_sediment():
    layers = [(2, 3.0, 1.4, 2.2), (38, 6.7, 3.8, 2.9), MANTLE]
    model = Profile.layered([0, 2.4, 35], vp=[3.0, 6.7, 8.1], vs=[1.4, 3.9, 4.5], density=[2.2, 2.9, 3.3])
    row = hk(over(layers), model=model)
    assert (row["vp"], row["thickness"], row["sediment"]) == pytest.approx((6.7, 40, 2), abs=0.3)


@pytest.mark.parametrize("layers", [[(0, 6.3, 3.6, 2.8)], [(70, 6.3, 3.6, 2.8), MANTLE]])
def test_no_moho_on_the_grid_gives_none(layers, tmp_path):
    row = hk(over(layers), thickness=(20, 50, 0.2), output=tmp_path, figures=0)
    assert "no_moho" in row["flags"] and np.isnan(row["moho"]) and np.isfinite(row["thickness_stack"])
    with pytest.raises(GeocrustError, match="found no Moho"):
        geocrust.invert("rf1d", rf=over(layers), model=tmp_path)


def test_no_direct_p_gives_no_moho():
    signs = np.random.default_rng(0).normal(0, 0.15, (24, 1))
    for rfs in (traces(signs * pulse(0) + 0.15 * pulse(2.5)), traces(-over(BASIN[2:]).data)):
        row = hk(rfs, waveforms=False)
        assert "no_direct_p" in row["flags"] and np.isnan(row["moho"])


def test_a_grid_for_ice_is_only_stacked():
    row = hk(
        over([(3, 3.87, 1.95, 0.92), (0, 6.3, 3.6, 2.8)]),
        vp=3.87,
        thickness=(2, 5, 0.02),
        vpvs=(1.7, 2.3, 0.01),
    )
    assert row["method"] == "stack" and row["thickness"] == pytest.approx(3, abs=0.2)


def test_real_basin(data):
    row = hk(data / "rf-basin-oplo/low-frequency.h5")
    assert 28 < row["moho"] < 34 and row["sediment"] == pytest.approx(1.4, abs=0.4)  # as rfsed finds


def test_dip_and_anisotropy_show_on_either_component():
    ps, phi = 35 * delays_per_km(SLOWNESS, 6.3, 1.75)[:, 0], np.radians(AZIMUTH)[:, None]
    direct, size = 7.5 * SLOWNESS[:, None] * pulse(0), 2.2 * SLOWNESS[:, None]
    flat = direct + size * pulse(ps)
    tilt = 2.2 * np.sin(np.radians(15)) / 8 * (pulse(ps) - pulse(0))
    fast, slow = size * pulse(ps - 0.35), size * pulse(ps + 0.35)
    cases = {
        (0, 0): (flat, 0 * flat),
        (15, 0): (flat + np.cos(phi) * tilt, 0 * flat),
        (15.1, 0): (flat, np.sin(phi) * tilt),
        (0, 0.7): (
            direct + np.cos(phi) ** 2 * fast + np.sin(phi) ** 2 * slow,
            np.sin(2 * phi) * (fast - slow) / 2,
        ),
    }
    for truth, (radial, transverse) in cases.items():
        found = pattern_of(traces(radial), traces(transverse, seed=1), ps[1], 2.0)
        assert (found.dip, found.splitting) == pytest.approx(truth, rel=0.35)
        assert (found.bias(35, 1.75, ps[1])[0] > 2) == any(truth)


def test_earthquakes_from_one_side_widen_the_error():
    rows = [hk(over(BASIN[2:], back_azimuth=AZIMUTH / k), waveforms=False) for k in (1, 4)]
    assert [row["flags"] for row in rows] == ["", "one_sided"]
    assert rows[1]["moho_sigma"] > 2.9 > 2 * rows[0]["moho_sigma"]  # Raysum gives 2.8 km for a dip of 10°


def test_one_bad_station_stops_no_other():
    good = over(BASIN[2:])
    short = ReceiverFunctions(TIME[:90], good.data[:, :90], good.table.assign(station="B"))
    with pytest.warns(GeocrustWarning, match="left out: B"):
        assert hk([good, short], waveforms=False)["thickness"] == pytest.approx(32, abs=0.3)


def test_layers_keep_the_stated_means():
    expected = crust.Expectations.of(np.array([20, 80]), np.array([1.6, 2.1]), None, True)
    crusts = np.random.default_rng(0).uniform(expected.least, expected.most, (50, crust.UNKNOWNS))
    crusts[:, crust.SEDIMENT_VS] = np.minimum(crusts[:, crust.SEDIMENT_VS], 0)
    thickness, vp, vs, _ = crust.layers_of(crusts, 6.4).transpose(1, 0, 2)
    rock = thickness[:, 4:6].sum(axis=1)
    np.testing.assert_allclose(thickness.sum(axis=1), crusts[:, crust.THICKNESS])
    np.testing.assert_allclose((thickness / vs)[:, :4].sum(axis=1), crusts[:, crust.SEDIMENT_TIME])
    np.testing.assert_allclose((thickness / vp)[:, 4:6].sum(axis=1), rock / 6.4)
    np.testing.assert_allclose((thickness / vs)[:, 4:6].sum(axis=1), rock / 6.4 * crusts[:, crust.VPVS])


def test_rf1d_gives_no_moho_from_a_model_worse_than_a_flat_line():
    weak = pd.DataFrame({"time": TIME, "amplitude": 0.08 * over(BASIN[2:], noise=0).data[1]})
    with pytest.warns(GeocrustWarning, match="worse than a flat line"):
        summary = geocrust.invert("rf1d", rf=weak, slowness=0.06, gauss=2, spacing=5, iterations=3).summary
    assert summary["fit"] < 0 and summary["moho"] is None
