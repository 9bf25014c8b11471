import json

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import GeocrustError, Profile, ReceiverFunctions
from geocrust.forward.waves.propagator import gaussian, synthetic
from geocrust.forward.waves.receiver_functions import delays_per_km
from geocrust.plugins.inversions.hk.estimate import Stacker, chi_square, estimate

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
TIME = np.arange(600) * 0.1 - 5
WEIGHTS = np.array([0.55, 0.27, 0.18])


def station(layers, count=24, noise=0.02, seed=0, **row):
    """Traces over layers of (thickness, Vp, Vs) and a mantle, with noise that has passed their Gaussian."""
    random, slowness = np.random.default_rng(seed), np.linspace(0.042, 0.078, count)
    thickness, vp, vs = np.array([*layers, (0, 8.1, 4.5)]).T
    clean = [synthetic(thickness, vp, vs, 0.32 * vp + 0.77, p, 2.0, TIME, period=100) for p in slowness]
    white = np.fft.rfft(random.standard_normal((count, len(TIME))))
    shaped = np.fft.irfft(white * gaussian(np.fft.rfftfreq(len(TIME), 0.1), 2.0))
    table = {
        "slowness": slowness,
        "gauss": 2.0,
        "back_azimuth": random.uniform(0, 360, count),
        "station": "A",
    }
    return ReceiverFunctions(TIME, clean + noise * shaped / shaped.std(), table | row)


def hk(*rfs, **options):
    return geocrust.invert("hk", rf=list(rfs), **options).tables["stations"]


@pytest.mark.parametrize(("folder", "files"), [("rf-z16a", "sac"), ("joint-real", "rf")])
def test_real_stations_agree_with_seispy(data, folder, files):
    expected = json.loads((data / folder / "hk_expected.json").read_text())
    peer = expected["seispy_1_3_11"]
    row = hk(data / folder / files, vp=expected["vp_km_s"], weights=peer["weights"]).iloc[0]
    assert (row["traces"], row["flags"]) == (expected["n_traces"], "")
    assert row["thickness"] == pytest.approx(peer["h_km"], abs=0.5)
    assert row["vpvs"] == pytest.approx(peer["kappa"], abs=0.02)
    for ours, theirs in (("thickness_sigma", "h_std"), ("vpvs_sigma", "kappa_std")):
        assert 1 / 1.5 < row[ours] / peer["bootstrap"][theirs] < 1.5


@pytest.mark.parametrize(("count", "noise"), [(12, 0.04), (30, 0.06)])
def test_one_sigma_holds_the_truth_two_times_in_three(count, noise):
    stacker = Stacker(np.linspace(28, 42, 141), np.linspace(1.6, 1.9, 31), np.array([6.3]), WEIGHTS, 200)
    random, held = np.random.default_rng(0), []
    for seed in range(200):
        truth = np.array([random.uniform(33, 37), random.uniform(1.72, 1.8)])
        row = estimate(station([(truth[0], 6.3, 6.3 / truth[1])], count, noise, seed), stacker, random).row
        held.append(
            np.abs([row["thickness"], row["vpvs"]] - truth) <= [row["thickness_sigma"], row["vpvs_sigma"]]
        )
    assert np.mean(held, axis=0) == pytest.approx(0.7, abs=0.1)


def test_doubtful_stations_are_flagged_with_large_errors():
    thin, thick = station([(28, 6.3, 3.6)], noise=0.005), station([(42, 6.3, 3.6)], noise=0.005, seed=1)
    table = hk(
        ReceiverFunctions(TIME, (thin.data + thick.data) / 2, thin.table.assign(station="two")),
        station([(35, 6.3, 3.6)], station="clean"),
        station([(35, 6.3, 3.6)], count=1, station="one"),
        station([(80.5, 6.3, 3.6)], station="deep"),
        station([(2, 3.2, 1.5), (33, 6.3, 3.6)], station="basin"),
        ReceiverFunctions(
            TIME, thin.data - station([(28, 6.3, 3.6)], noise=0.05).data, thin.table.assign(station="noise")
        ),
        vp=6.3,
    ).set_index("station")
    assert table["flags"]["clean"] == "" and table["moho_sigma"]["clean"] < 0.3
    assert "sediment" in table["flags"]["basin"]
    for name, flag in {
        "two": "rival_maxima",
        "one": "few_traces",
        "deep": "edge",
        "noise": "no_direct_p",
    }.items():
        assert flag in table["flags"][name] and table["moho_sigma"][name] > 4


def test_several_velocities_widen_the_error_and_elevation_lifts_the_moho():
    rfs = station([(40, 6.2, 3.5)], noise=0.002, elevation=1500.0)
    row = hk(rfs, vp=[6.0, 6.2, 6.4]).iloc[0]
    assert (row["thickness"], row["moho"]) == pytest.approx((40, 38.5), abs=0.05)
    # The multiples fix H times the vertical slowness of P.
    implied = 40 * np.sqrt(6.2**-2 - 0.06**2) / np.sqrt(np.array([6.0, 6.2, 6.4]) ** -2 - 0.06**2)
    assert row["thickness_sigma"] == pytest.approx(implied.std(), rel=0.05)


def test_chi_square_spans_the_models_within_the_scatter_of_the_picks():
    scatter, signs = np.array([0.1, 0.2, 0.3]), np.tile([1, -1], 10)
    times = 35 * delays_per_km(0.06, 6.3, 1.75) + signs[:, None] * scatter
    traces = (np.exp(-4 * (TIME[:, None, None] - times) ** 2) * [1, 1, -1]).sum(axis=2).T
    h, k = np.linspace(30, 40, 1001), np.linspace(1.6, 1.9, 601)
    rfs = ReceiverFunctions(TIME, traces, {"slowness": np.full(20, 0.06)})
    found = chi_square(rfs, Stacker(h, k, np.array([6.3]), WEIGHTS, 10), 35, 1.75)
    misses = h[:, None, None] * delays_per_km(0.06, 6.3, k) - times.mean(axis=0)
    rows, columns = np.nonzero((np.abs(misses) <= scatter * np.sqrt(20 / 19)).all(axis=2))
    assert found["thickness_chi2_sigma"] == pytest.approx(np.ptp(h[rows]) / 2, rel=0.03)
    assert found["vpvs_chi2_sigma"] == pytest.approx(np.ptp(k[columns]) / 2, rel=0.03)


def test_sectors_subsampling_and_figures(tmp_path):
    north = station([(30, 6.3, 3.6)], back_azimuth=np.linspace(-40, 40, 24) % 360, lon=179.9, lat=-17.0)
    south = station([(36, 6.3, 3.6)], back_azimuth=180.0, seed=1, lon=179.9, lat=-17.0)
    other = station([(33, 6.3, 3.6)], station="B", lon=-179.8, lat=-17.2)
    options = {"sectors": [270, 90], "subsample": True, "figures": 1, "bootstrap": 100, "waveforms": False}
    tables = geocrust.invert("hk", rf=[north, south, other], output=tmp_path, **options).tables
    sectors = tables["sectors"].query("station == 'A'").set_index("azimuth_from")["thickness"]
    assert sectors.to_dict() == pytest.approx({270: 30, 90: 36}, abs=0.4)
    scatter = tables["subsampling"].query("station == 'B'").set_index("traces")["thickness_sigma"]
    assert scatter[6] / scatter[24] == pytest.approx(2, rel=0.35)
    assert {path.stem for path in tmp_path.rglob("*.png")} == {"map", "stack", "sectors", "subsampling"}


def test_a_station_owes_nothing_to_jobs_to_others_or_to_copies():
    one, two = station([(30, 6.3, 3.6)], station="B"), station([(36, 6.3, 3.6)])
    alone = hk(one, jobs=1)
    pd.testing.assert_frame_equal(hk(two, one, one, jobs=2).iloc[1:].reset_index(drop=True), alone)
    assert hk(one, seed=1)["moho_sigma"][0] != alone["moho_sigma"][0]


@pytest.mark.parametrize(
    "options",
    [
        {"vp": 6300},
        {"weights": (1, 0, 0)},
        {"thickness": (60, 20, 1)},
        {"sectors": 0},
        {"slowness": 6.4},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(GeocrustError, match=next(iter(options))):
        hk(station([(30, 6.3, 3.6)], count=2), **options)


@pytest.mark.parametrize("component", ["R", "Q"])
def test_rf1d_finds_a_slow_top_layer(component):
    vs = np.array([2.9, 3.6, 4.5])
    truth = Profile.layered([0, 5, 30], vp=1.75 * vs, vs=vs, density=0.56 * vs + 0.77)
    start = Profile.layered([0, 30], vp=[6.3, 7.875], vs=[3.6, 4.5], density=[2.786, 3.29])
    trace = geocrust.synth("rf", truth, component=component)
    result = geocrust.invert("rf1d", rf=trace, model=start, spacing=2.5, damping=0.02, smoothing=0.02)
    model = result.tables["model"]
    assert result.summary["rms"] < 0.05 * result.summary["rms_start"]
    np.testing.assert_allclose(model["vs"], truth.sample(0, 0, model["top"] + 0.1)["vs"], atol=0.06)


def test_rf1d_starts_from_hk_and_its_folder_is_a_model(tmp_path):
    rfs = station([(34, 6.3, 3.5)], noise=0.005, elevation=1000.0)
    hk(rfs, output=tmp_path / "hk", figures=0)
    result = geocrust.invert("rf1d", rf=rfs, model=tmp_path / "hk", output=tmp_path / "vs")
    profile = geocrust.read(tmp_path / "vs", Profile)
    assert (profile.depth[0], profile.moho) == pytest.approx((-1, 33), abs=0.2)
    assert profile.sample(0, 0, 15.0)["vs"] == pytest.approx(3.5, abs=0.1)
    assert profile.sample(0, 0, 37.0)["vs"] == pytest.approx(4.5, abs=0.1)
    assert result.summary["fit"] > 99.5 and (tmp_path / "vs/fit.png").is_file()


def test_rf1d_finds_the_moho_of_snu_from_a_start_without_a_crust(data):
    folder = data / "joint-real"
    result = geocrust.invert("rf1d", rf=folder / "rf", gauss=1, model=folder / "start.mod")
    assert result.summary["fit"] > 98 and result.summary["moho"] == pytest.approx(29.5, abs=2)
