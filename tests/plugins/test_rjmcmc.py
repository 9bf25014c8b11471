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
from geocrust.forward import dispersion
from geocrust.forward.waves.propagator import synthetic
from geocrust.plugins.inversions.rjmcmc import Rjmcmc, chain, moves, sampling
from geocrust.plugins.inversions.rjmcmc.clusters import k_medians
from geocrust.plugins.inversions.rjmcmc.diagnostics import effective_size, rhat
from geocrust.plugins.inversions.rjmcmc.earth import real_earth
from geocrust.plugins.inversions.rjmcmc.likelihood import (
    independent_share,
    pack,
    shared_noise,
    trace_errors,
    whitener,
)
from geocrust.plugins.inversions.rjmcmc.misfit import Trial, measure
from geocrust.plugins.inversions.rjmcmc.moho import moho_depths
from geocrust.plugins.inversions.rjmcmc.sites import load_sites
from geocrust.plugins.inversions.rjmcmc.station import moho_summary

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

TIME, PERIODS = np.arange(-50, 301) / 10, np.geomspace(5, 40, 8)
SHORT = {"chains": 2, "replicas": 3, "iterations": 400, "jobs": 1}
FLAT = {"spherical": False, "attenuation": False, "deep_mantle": 0, "anisotropy": 0}


def velocities(layers, periods, love, group):
    wave, kind = "love" if love else "rayleigh", "group" if group else "phase"
    return dispersion(*layers, periods=periods, wave=wave, type=kind)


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


def assert_mean(values, expected, chains=4):
    """Within four standard errors, which allow for the likeness of a chain's successive draws."""
    size = effective_size(np.reshape(values, (chains, -1, 1)).astype(float))[0]
    assert size > 300
    assert abs(np.mean(values) - expected) < 4 * np.std(values) / np.sqrt(size)


def only(monkeypatch, *names):
    menu = {name: (share * (name in names), row) for name, (share, row) in moves.MOVES.items()}
    monkeypatch.setattr(chain, "MOVES", menu)


GUIDED = ("guided_birth", "guided_death", "guided_move", "glide")
PLAIN = tuple(name for name in moves.MOVES if name not in GUIDED)


@pytest.mark.parametrize("kind", [PLAIN, (*GUIDED, "move")])
@pytest.mark.parametrize("fixed", [{}, {"vpvs": 1.75, "density": "nafe-drake"}])
def test_without_data_the_chain_returns_its_prior(monkeypatch, fixed, kind):
    only(monkeypatch, *kind)
    count = 200_000 if kind == PLAIN else 40_000
    job = run(prior_only=True, plausible=False, layers=(1, 6), replicas=1, iterations=count, **fixed)
    found = job.ensemble(4.0)
    for layers in range(1, 7):
        assert_mean(found.layers == layers, 1 / 6)
    ranges = {"vs": (1.5, 4.7)} | ({} if fixed else {"vpvs": (1.6, 2.1), "density": (2, 3.4)})
    for name, (least, most) in ranges.items():
        for share in (found.at([0, 30, 80], name).T - least) / (most - least):
            assert_mean(share, 1 / 2)
            assert_mean((share - 1 / 2) ** 2, 1 / 12)
    for depth in (5, 25, 60):  # a draw has 2.5 interfaces on average
        assert_mean((found.top[:, 1:] < depth).sum(axis=1), 2.5 * depth / 75)
    if fixed:
        vp = found.vp[:, 0]
        nafe_drake = 1.6612 * vp - 0.4721 * vp**2 + 0.0671 * vp**3 - 0.0043 * vp**4 + 0.000106 * vp**5
        np.testing.assert_allclose([vp, found.density[:, 0]], [1.75 * found.vs[:, 0], nafe_drake], atol=1e-4)


def test_guided_and_plain_moves_sample_the_same_posterior(monkeypatch):
    """With data, the guide shifts every layer and the coordinates are delay times: the prior tests neither."""
    data = {"rf": trace_table(crust(), 0.6, sigma=0.03), "dispersion": curve_table(crust(), sigma=0.15)}
    found = []
    for kind, count in ((PLAIN, 80_000), ((*GUIDED, "vpvs_at_fixed_delay"), 60_000)):
        only(monkeypatch, *kind)
        drawn = run(**data, layers=(1, 4), replicas=1, iterations=count, window=(-2, 20)).ensemble(4.0)
        at_depths = [drawn.at([10, 60], name) for name in ("vs", "vpvs", "density")]
        values = np.column_stack([drawn.layers, drawn.top[:, 1] < 20, *at_depths])
        sizes = effective_size(values.reshape(4, -1, values.shape[1]))
        assert sizes.min() > 50
        found.append((values.mean(axis=0), values.var(axis=0) / sizes))
    (plain, plain_variance), (guided, guided_variance) = found
    np.testing.assert_array_less(np.abs(plain - guided), 4 * np.sqrt(plain_variance + guided_variance))


def test_the_plausibility_rules_hold():
    found = run(prior_only=True, vs=(1.5, 5.5), replicas=1, iterations=2000).ensemble(4.0)
    assert np.nanmax(found.vp) <= 8.5
    assert np.nanmax(found.vs) <= 5
    for name in ("vs", "density"):
        assert (np.diff(found.at([0, 80], name)) >= 0).all()


def test_tempered_chains_with_sampled_noise_match_an_integral():
    """A Poisson half-space has one Rayleigh speed, so its posterior is a function of Vs and the noise."""
    observed = 3 + np.random.default_rng(0).normal(0, 0.06, len(PERIODS))
    curve = pd.DataFrame({"period": PERIODS, "velocity": observed, "sigma": 0.03})
    options = {"layers": 1, "vpvs": np.sqrt(3), "noise": (0.5, 10), "theory_error": 1, **FLAT}
    job = run(dispersion=curve, replicas=3, iterations=10_000, **options)
    vs, noise = np.meshgrid(np.linspace(2.8, 3.8, 400), np.geomspace(0.5, 10, 200))
    theory = (
        np.outer(observed, observed) * 0.01**2 * np.exp(-np.abs(np.log(PERIODS / PERIODS[:, None])) / 0.5)
    )
    weight = np.array(
        [
            stats.multivariate_normal(observed, (0.03 * f) ** 2 * np.eye(8) + theory).pdf(
                0.919402 * vs[0, :, None] * np.ones(8)
            )
            for f in noise[:, 0]
        ]
    )
    for drawn, grid in ((job.ensemble(4.0).vs, vs), (job.draws("noise"), noise)):
        mean = np.average(grid, weights=weight)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
        assert drawn.mean() == pytest.approx(mean, abs=0.07 * spread)
        assert drawn.std() == pytest.approx(spread, rel=0.08)


def test_the_compiled_misfit_is_that_of_the_full_covariance():
    curves = [
        curve_table(crust(), wave, kind) for wave in ("love", "rayleigh") for kind in ("group", "phase")
    ]
    options = Rjmcmc(
        rf=[trace_table(crust(), 1.0), trace_table(crust(), 2.5)], dispersion=curves, noise=1, **FLAT
    )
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
    data, _ = pack(site, real_earth(site, options), options)
    trial = Trial.of(data, 3)
    trial.model[:4, :3] = other
    for allowance, passes in ((0.99, False), (1.01, True)):
        assert measure(trial, 3, data, np.ones(len(data.whitened)), allowance * sum(expected) / 2) == passes
    np.testing.assert_allclose(np.add.reduceat(trial.residuals**2, data.starts[:-1]), expected, rtol=1e-3)


def test_the_real_earth_is_allowed_for():
    """Curves of a sphere with attenuation, a slow asthenosphere and 5 % of radial anisotropy, to 100 s."""
    thickness, vs = np.array([35, 55, 110, 210, 0]), np.array([3.6, 4.55, 4.25, 4.65, 5.2])
    curves = []
    for wave, factor in (("rayleigh", 1), ("love", 1.05)):
        periods = np.geomspace(8, 100, 14)
        rock = (thickness, 1.76 * vs, factor * vs, 0.56 * vs + 0.77)
        velocity = dispersion(*rock, periods=periods, wave=wave, spherical=True, qs="prem")
        curves.append(pd.DataFrame({"period": periods, "velocity": velocity, "sigma": 0.005, "wave": wave}))
    options = {"chains": 2, "replicas": 2, "iterations": 3000, "vpvs": 1.76, "layers": (2, 4), "jobs": 1}
    tables = geocrust.invert("rjmcmc", dispersion=curves, **options).tables
    assert tables["fits"]["period"].max() == pytest.approx(100)
    np.testing.assert_allclose(tables["fits"]["predicted"], tables["fits"]["observed"], rtol=0.004)
    for table, column, name, depth, truth, most in (
        ("profile", "depth", "vs", 20, 3.6, 0.1),
        ("deep_mantle", "top", "vs", 140, 4.25, 0.2),
        ("anisotropy", "top", "anisotropy", 20, 5, 3),
    ):
        row = tables[table][tables[table][column] <= depth].iloc[-1]
        assert abs(row[name] - truth) < 2 * row[f"{name}_sigma"] < 2 * most


def test_the_correction_hardly_depends_on_the_model():
    periods, physics = np.geomspace(5, 100, 12), {"spherical": True, "qs": "prem"}
    rock = np.array([[2, 15, 25, 0], [4, 6.1, 6.8, 8.1], [2.2, 3.5, 3.8, 4.5], [2.3, 2.7, 2.9, 3.3]])
    real = dispersion(*rock, periods=periods, **physics)
    options = Rjmcmc(
        dispersion=pd.DataFrame({"period": periods, "velocity": real}), deep_mantle=0, periods=(1, 200)
    )
    correction = real_earth(load_sites(options, 0)[0], options).corrections["rayleigh_phase"]
    np.testing.assert_allclose(dispersion(*rock, periods=periods) * correction, real, rtol=5e-4)


def test_a_station_on_the_sea_floor_is_inverted_under_its_water():
    rock = np.array([[3, 7, 0], [1.5, 6.5, 7.9], [0, 3.7, 4.5], [1.03, 2.9, 3.3]])
    stations = geocrust.Stations({"station": ["OBS"], "lon": [-30], "lat": [20], "elevation": [-3000]})
    options = SHORT | FLAT | {"iterations": 2000, "layers": 2, "vpvs": 1.756, "max_depth": 50}
    with pytest.warns(geocrust.GeocrustWarning, match="sea floor"):
        result = geocrust.invert(
            "rjmcmc", dispersion=curve_table(rock, sigma=0.01), stations=stations, **options
        )
    assert result.summary["misfit"] < 1
    assert result.tables["profile"].set_index("depth").loc[30, "vs"] == pytest.approx(4.5, abs=0.06)


def test_a_curve_that_is_smoother_than_its_errors_has_correlated_ones():
    period = np.geomspace(8, 80, 25)
    curve = pd.DataFrame({"period": period, "velocity": 3 + 0.3 * np.log(period / 8), "sigma": 0.02})
    assert independent_share(curve) == pytest.approx(0.1)
    rng = np.random.default_rng(0)
    shares = [
        independent_share(curve.assign(velocity=rng.normal(curve["velocity"], 0.02))) for _ in range(200)
    ]
    assert np.mean(np.equal(shares, 1)) == pytest.approx(0.95, abs=0.04)


def test_two_gaussians_of_the_same_records_count_once():
    options = Rjmcmc(
        rf=[trace_table(crust(), 1.0), trace_table(crust(), 2.5), trace_table(crust(), 3, slowness=0.08)]
    )
    site = load_sites(options, 0)[0]
    narrow, wide, other = (
        np.diag(shared_noise(trace, site, options))[100] / 0.02**2 for trace in site.traces
    )
    # The wide trace's noise has a Gaussian spectrum, of which this much lies within the narrow one's band.
    assert wide == pytest.approx(2 * stats.norm.cdf(2 * np.sqrt(np.log(10)) / 2.5) - 1, abs=0.02)
    assert (narrow, other) == pytest.approx((1, 0), abs=0.02)


@pytest.mark.parametrize(
    ("mohos", "doubt", "least_sigma"),
    [([35], None, 0.4), ([35, 35, 35, 35, 35, 35, 35, 48], "only 88%", 7), ([74], "--max-depth", 0.4)],
)
def test_a_moho_that_the_draws_do_not_agree_on_is_unresolved(mohos, doubt, least_sigma):
    moho = np.repeat(mohos, 100) + np.random.default_rng(0).normal(0, 0.5, 100 * len(mohos))
    ones = np.ones((len(moho), 2))
    _, sigma, found = moho_summary(Ensemble(np.c_[0 * moho, moho], ones, ones, ones, moho), 75)
    assert found is None if doubt is None else doubt in found
    assert least_sigma < sigma < 1.5 * least_sigma


def test_a_draw_is_a_profile_with_its_own_moho():
    top = np.array([[-1, 30, np.nan], [-1, 10, 40]])
    vs = np.array([[3.5, 4.5, np.nan], [3.2, 3.7, 4.4]])
    ensemble = Ensemble(top, vs, 0 * vs + 1.75, 0 * vs + 3, np.array([30.0, 40]), lon=10, lat=45)
    drawn = [ensemble.draw(seed) for seed in range(10)]
    found = {(profile.moho, float(profile.sample(0, 0, 20)["vp"])) for profile in drawn}
    assert found == {(30, 1.75 * 3.5), (40, 1.75 * 3.7)}
    assert drawn[0].attrs == {"lon": 10, "lat": 45}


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
    assert phase["period"].max() <= 120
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
    words = ["--chains", 2, "--replicas", 4, "--iterations", 8000, "--density", "nafe-drake", "-j", 1]
    cli("invert", "rjmcmc", "--rf", "rf.csv", "--dispersion", "curve.csv", *words, "-o", "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["moho"] == pytest.approx(32 - 1.2, abs=0.5)
    assert (summary["converged"], summary["steps"], summary["layers"]) == (True, 2 * 8 * 8000, 2)
    profile = pd.read_csv("out/profile.csv").set_index("depth")
    assert profile.index[0] == -1.2
    assert profile.loc[15, "vs_p05"] < 3.55 < profile.loc[15, "vs_p95"]
    assert geocrust.read("out", Profile).moho == pytest.approx(summary["moho"], abs=1e-3)
    assert (summary["moho_resolved"], summary["stopped"]) == (True, None)
    assert geocrust.read("out", Ensemble).converged is True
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
    misfits = both.tables["stations"].set_index("station")
    assert misfits.loc["B", "rf_misfit"] > 10 * misfits.loc["A", "rf_misfit"]
    assert len(both.figures["misfit"]().axes) == 4
    alone = geocrust.invert("rjmcmc", rf=traces[0], dispersion=maps, at=(179.5, 0.5), **SHORT | {"jobs": 2})
    pd.testing.assert_frame_equal(alone.tables["profile"], both.tables["A/profile"])


def test_chains_that_disagree_say_so():
    with pytest.warns(geocrust.GeocrustWarning, match="have not converged"):
        result = geocrust.invert("rjmcmc", rf=trace_table(crust()), **SHORT | {"iterations": 40})
    assert result.summary["converged"] is False


SMALL = {
    "_BURN_IN": 200,
    "_FIRST": 400,
    "_LAST": 700,
    "_SHORTEST_LEG": 150,
    "_LONGEST_LEG": 150,
    "_SAVE_EVERY": -1,
}


@pytest.mark.parametrize("reason", ["max-time", "interrupted"])
def test_a_stopped_run_gives_the_result_so_far_and_goes_on(tmp_path, monkeypatch, reason):
    for name, value in SMALL.items():
        monkeypatch.setattr(sampling, name, value)
    options = {"dispersion": curve_table(crust()), "chains": 2, "replicas": 2}

    def interrupted(leg):
        if leg[0].iteration:
            raise KeyboardInterrupt
        return chain.advance(*leg)

    with monkeypatch.context() as patch, pytest.warns(geocrust.GeocrustWarning, match="the result so far"):
        patch.setattr(sampling, "_run_leg", interrupted)
        limit = {"max_time": 1e-9} if reason == "max-time" else {}
        summary = Rjmcmc(**options, **limit).run(Context(0, tmp_path)).summary
    assert (summary["stopped"], summary["converged"], summary["iterations"]) == (reason, False, 150)
    resumed = Rjmcmc(**options).run(Context(0, tmp_path, resume=True))
    assert resumed.summary["stopped"] is None
    pd.testing.assert_frame_equal(
        resumed.tables["profile"], Rjmcmc(**options).run(Context()).tables["profile"]
    )


def test_a_run_resumes_from_any_checkpoint_to_the_same_draws(tmp_path, monkeypatch):
    for name, value in SMALL.items():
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
    assert (whole.end, len(folders)) == (700, 6)
    for folder in folders[::2]:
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
