import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import geocrust
from geocrust import Context, Ensemble, GeocrustError, Profile
from geocrust.forward.waves import modes
from geocrust.forward.waves.propagator import synthetic
from geocrust.plugins.inversions.rjmcmc import Rjmcmc, sampling
from geocrust.plugins.inversions.rjmcmc.clusters import k_medians
from geocrust.plugins.inversions.rjmcmc.diagnostics import effective_size, rhat
from geocrust.plugins.inversions.rjmcmc.likelihood import pack, trace_errors, whitener
from geocrust.plugins.inversions.rjmcmc.misfit import Scratch, measure
from geocrust.plugins.inversions.rjmcmc.moho import moho_depths
from geocrust.plugins.inversions.rjmcmc.sites import load_sites

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

TIME, PERIODS = np.arange(-50, 301) / 10, np.geomspace(5, 40, 8)
SHORT = {"chains": 2, "replicas": 3, "iterations": 400, "jobs": 1}


def velocities(layers, periods, love, group):
    return modes.velocities(np.array(layers, dtype=float), periods, love, group)


def crust(moho=32.0):
    return np.array([[moho, 0], [6.2, 8.0], [3.55, 4.5], [2.75, 3.3]])


def trace_table(layers, gauss=1.5, **columns):
    amplitude = synthetic(*layers, 0.06, gauss, TIME)
    facts = {"sigma": 0.02, "slowness": 0.06, "gauss": gauss} | columns
    return pd.DataFrame({"time": TIME, "amplitude": amplitude, **facts})


def curve_table(layers, wave="rayleigh", kind="phase", **columns):
    velocity = velocities(layers, PERIODS, wave == "love", kind == "group")
    return pd.DataFrame(
        {"period": PERIODS, "velocity": velocity, "sigma": 0.03, "wave": wave, "type": kind, **columns}
    )


def run(**options):
    chosen = Rjmcmc(**options)
    return sampling.sample(load_sites(chosen, 0), chosen, Context())[0]


@pytest.mark.parametrize("fixed", [{}, {"vpvs": 1.75, "density": "nafe-drake"}])
def test_without_data_the_chain_returns_its_prior(fixed):
    job = run(prior_only=True, plausible=False, layers=(1, 6), replicas=1, iterations=300_000, **fixed)
    found = job.ensemble(4.0)
    assert stats.chisquare(np.bincount(found.layers)[1:]).pvalue > 1e-3
    ranges = {"vs": (1.5, 4.7)} | ({} if fixed else {"vpvs": (1.6, 2.1), "density": (2, 3.4)})
    for name, (least, most) in ranges.items():
        for values in found.at([0, 30, 80], name).T:
            assert stats.kstest(values, "uniform", (least, most - least)).pvalue > 1e-3
    depths = found.top[:, 1:]
    assert stats.kstest(depths[np.isfinite(depths)], "uniform", (0, 75)).pvalue > 1e-3
    if fixed:
        vp = found.vp[:, 0]
        nafe_drake = 1.6612 * vp - 0.4721 * vp**2 + 0.0671 * vp**3 - 0.0043 * vp**4 + 0.000106 * vp**5
        np.testing.assert_allclose([vp, found.density[:, 0]], [1.75 * found.vs[:, 0], nafe_drake], atol=1e-4)


def test_the_plausibility_rules_hold():
    found = run(prior_only=True, vs=(1.5, 5.5), replicas=1, iterations=20_000).ensemble(4.0)
    assert np.nanmax(found.vp) <= 8.5
    assert np.nanmax(found.vs) <= 5
    for name in ("vs", "density"):
        assert (np.diff(found.at([0, 80], name)) >= 0).all()


def test_tempered_chains_with_sampled_noise_match_an_integral():
    """A Poisson half-space has one Rayleigh speed, so its posterior is a function of Vs and the noise."""
    observed = 3 + np.random.default_rng(0).normal(0, 0.06, len(PERIODS))
    curve = pd.DataFrame({"period": PERIODS, "velocity": observed, "sigma": 0.03})
    job = run(dispersion=curve, layers=1, vpvs=np.sqrt(3), noise=(0.5, 10), replicas=3, iterations=30_000)
    vs, noise = np.meshgrid(np.linspace(2.8, 3.8, 600), np.geomspace(0.5, 10, 600))
    misfit = ((0.919402 * vs[..., None] - observed) ** 2).sum(axis=-1) / 0.03**2
    weight = np.exp(-misfit / (2 * noise**2)) / noise ** len(PERIODS)
    for drawn, grid in ((job.ensemble(4.0).vs, vs), (job.draws("noise"), noise)):
        mean = np.average(grid, weights=weight)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
        assert drawn.mean() == pytest.approx(mean, abs=0.07 * spread)
        assert drawn.std() == pytest.approx(spread, rel=0.08)


def test_the_compiled_misfit_is_that_of_the_full_covariance():
    curves = [
        curve_table(crust(), wave, kind) for wave in ("love", "rayleigh") for kind in ("group", "phase")
    ]
    options = Rjmcmc(rf=[trace_table(crust(), 1.0), trace_table(crust(), 2.5)], dispersion=curves)
    site, other = (
        load_sites(options, 0)[0],
        np.array([[3, 28, 0], [5, 6.3, 8], [2.9, 3.6, 4.4], [2.5, 2.8, 3.3]]),
    )
    expected = []
    for trace in site.traces:
        correlation = 0.99 * np.exp(-((trace.gauss * (TIME - TIME[:, None])) ** 2) / 2) + 0.01 * np.eye(
            len(TIME)
        )
        residual = synthetic(*other, 0.06, trace.gauss, TIME) - trace.amplitude
        expected.append(residual @ np.linalg.solve(0.02**2 * correlation, residual))
    for name, curve in site.curves.items():
        residual = velocities(other, PERIODS, "love" in name, "group" in name) - curve["velocity"]
        expected.append((residual**2).sum() / 0.03**2)
    data, misfits = pack(site, options), np.empty(6)
    for allowance, passes in ((0.99, False), (1.01, True)):
        roots, most = np.full(len(data.omega), np.nan), allowance * sum(expected)
        assert measure(other, 3, data, np.ones(6), most, misfits, roots, Scratch.of(data)) == passes
    np.testing.assert_allclose(misfits, expected, rtol=1e-3)


def test_the_reference_noise_has_its_published_misfit(data):
    path = data / "joint-synthetic" / "rf.csv"
    trace, table = load_sites(Rjmcmc(rf=path, slowness=0.06, gauss=2), 0)[0].traces[0], pd.read_csv(path)
    residual = table["observed"] - table["noise_free"]
    assert ((whitener(trace) @ residual) ** 2).sum() == pytest.approx(419.72, abs=0.02)


def test_errors_of_zero_and_a_singular_correlation_stay_well_conditioned():
    trace = load_sites(Rjmcmc(rf=trace_table(crust(), sigma=0.02 * (TIME > -1))), 0)[0].traces[0]
    assert trace_errors(trace).min() == pytest.approx(0.01)
    assert np.linalg.cond(whitener(replace(trace, correlation=np.sinc(TIME - TIME[0])))) < 100


def test_placeholder_errors_and_repeated_periods_do_not_rule_a_curve(data):
    curves = load_sites(Rjmcmc(dispersion=data / "joint-real" / "nnall.dsp"), 0)[0].curves
    phase, binned = curves["rayleigh_phase"], pd.read_csv(data / "joint-real" / "rayleigh_phase_binned.csv")
    assert len(phase) <= 40
    assert phase["period"].max() <= 60
    assert min(curve["sigma"].min() for curve in curves.values()) > 0.003
    difference = np.interp(binned["period_s"], phase["period"], phase["velocity"]) - binned["phase_km_s"]
    assert np.abs(difference).mean() < 0.03


def test_diagnostics_of_an_autoregression():
    draws = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000, 3)), axis=1)
    np.testing.assert_allclose(effective_size(draws), 20_000 * 0.2 / 1.8, rtol=0.2)
    draws[0, :, 1] += 3
    draws[0, :, 2] *= 4
    assert list(rhat(draws) < [1.01, 1.1, 1.1]) == [True, False, False]


@pytest.mark.parametrize(
    ("top", "vs", "moho"),
    [
        ([0, 2, 35], [1.8, 3.6, 4.5], 35),
        ([0, 20, 42], [3.2, 4.05, 4.6], 42),  # a fast lower crust
        ([0, 10, 11, 30], [3.4, 4.6, 3.6, 4.3], 30),  # a sill
        ([0, 25, 45, 65], [3.9, 4.4, 3.9, 4.7], 25),  # a slow zone in the mantle
        ([0, 20], [3.2, 3.8], np.nan),
        ([0], [4.5], np.nan),
    ],
)
def test_the_moho_of_a_draw(top, vs, moho):
    padded = [np.array([[*values, np.nan]]) for values in (top, vs)]
    np.testing.assert_equal(moho_depths(*padded, 4.0), [moho])


def test_interfaces_and_their_discontinuity_factor():
    depth = np.random.default_rng(0).normal(20, 1, 4000)
    top, ones = np.column_stack([0 * depth, depth]), np.ones((4000, 2))
    (found,) = Ensemble(top, ones * [3.2, 3.7], ones, ones, depth).interfaces().itertuples()
    assert (found.depth, found.depth_sigma) == pytest.approx((20, 1), abs=0.06)
    assert found.discontinuity_factor == pytest.approx(0.6827**2 * 0.5, abs=0.015)


def test_k_medians_ignores_a_stray_point():
    centres = np.array([[2.5, 1.8], [3.5, 1.95], [4.4, 1.78]])
    points = np.repeat(centres, 100, axis=0) + np.random.default_rng(0).normal(0, 0.05, (300, 2))
    cluster, found = k_medians(np.vstack([points, [[6, 3]]]))
    np.testing.assert_allclose(found, centres, atol=0.02)
    assert np.bincount(cluster).tolist() == [100, 100, 101]


def test_a_station_from_end_to_end(cli, tmp_path):
    trace_table(crust(), station="HILL", lon=170, lat=-44, elevation=1200).to_csv("rf.csv", index=False)
    curve_table(crust()).to_csv("curve.csv", index=False)
    words = ["--chains", 2, "--replicas", 4, "--iterations", 10_000, "--density", "nafe-drake", "-j", 1]
    cli("invert", "rjmcmc", "--rf", "rf.csv", "--dispersion", "curve.csv", *words, "-o", "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["moho"] == pytest.approx(32 - 1.2, abs=0.5)
    assert (summary["converged"], summary["steps"], summary["layers"]) == (True, 2 * 8 * 10_000, 2)
    profile = pd.read_csv("out/profile.csv").set_index("depth")
    assert profile.index[0] == -1.2
    assert profile.loc[15, "vs_p05"] < 3.55 < profile.loc[15, "vs_p95"]
    assert geocrust.read("out", Profile).moho == pytest.approx(summary["moho"], abs=1e-3)
    assert geocrust.read("out", Ensemble).moho_range()[0] == summary["moho"]
    with xr.open_dataset("out/posterior.nc", group="posterior") as posterior:
        assert posterior["vs"].dims == ("chain", "draw", "depth")
        np.testing.assert_allclose(posterior["vs"].mean(["chain", "draw"]), profile["vs"], atol=1e-3)


def test_many_stations_take_their_curves_from_maps_and_are_ranked():
    traces = [trace_table(crust(), station="A"), trace_table(crust(), station="B", sigma=0.002)]
    traces[1]["amplitude"] += 0.05 * np.sin(3 * TIME)
    maps = pd.concat(curve_table(crust(), lon=lon, lat=lat) for lon in (179, 181) for lat in (-1, 1))
    stations = geocrust.Stations({"station": ["B", "A"], "lon": [-179.5, 179.5], "lat": [0, 0.5]})
    both = geocrust.invert("rjmcmc", rf=traces[::-1], dispersion=maps, stations=stations, **SHORT)
    assert both.tables["stations"][["station", "lon"]].to_numpy().tolist() == [["A", 179.5], ["B", -179.5]]
    assert set(both.tables["B/fits"]["data"]) == {"rf", "rayleigh_phase"}
    alone = geocrust.invert("rjmcmc", rf=traces[0], dispersion=maps, at=(179.5, 0.5), **SHORT | {"jobs": 2})
    pd.testing.assert_frame_equal(alone.tables["profile"], both.tables["A/profile"])


def test_chains_that_disagree_say_so():
    with pytest.warns(geocrust.GeocrustWarning, match="have not converged"):
        result = geocrust.invert("rjmcmc", rf=trace_table(crust()), **SHORT | {"iterations": 40})
    assert result.summary["converged"] is False


def test_a_run_resumes_from_any_checkpoint_to_the_same_draws(tmp_path, monkeypatch):
    for name, value in {"_FIRST": 1000, "_LAST": 2000, "_LEG": 300}.items():
        monkeypatch.setattr(sampling, name, value)
    options = Rjmcmc(rf=trace_table(crust()), dispersion=curve_table(crust()), chains=2, replicas=3)
    sites, save, folders = load_sites(options, 0), sampling.save_chains, []

    def save_and_copy(path, *arguments):
        save(path, *arguments)
        folders.append(shutil.copytree(tmp_path / "whole", tmp_path / str(len(folders))))

    monkeypatch.setattr(sampling, "save_chains", save_and_copy)
    (whole,) = sampling.sample(sites, options, Context(1, tmp_path / "whole"))
    monkeypatch.setattr(sampling, "save_chains", save)
    monkeypatch.setattr(sampling, "start_chain", None)
    assert (whole.end, len(folders)) == (2000, 8)
    for folder in folders:
        (resumed,) = sampling.sample(sites, options, Context(1, folder, resume=True))
        np.testing.assert_array_equal(resumed.draws("models"), whole.draws("models"))
    with pytest.raises(GeocrustError, match="other data, options or seed"):
        sampling.sample(sites, options, Context(2, folders[0], resume=True))
    (folders[0] / "checkpoints" / "chains.npz").write_bytes(b"PK")
    with pytest.raises(GeocrustError, match="damaged"):
        sampling.sample(sites, options, Context(1, folders[0], resume=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rf": []}, "nothing to invert"),
        ({"vs": (4, 3)}, "vs: give values from"),
        ({"density": 2700}, "density: give values from"),
        ({"density": "brocer"}, "Did you mean 'brocher2005'"),
        ({"noise": "sampled"}, "noise"),
        ({"slowness": 6.4}, "s/deg"),
        ({"gauss": [1, 2]}, "one for each"),
        ({"vs": (5.5, 6)}, "no model within these ranges"),
        ({"window": (40, 50)}, "too few samples"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(GeocrustError, match=message):
        geocrust.invert("rjmcmc", **{"rf": trace_table(crust())} | SHORT | options)
