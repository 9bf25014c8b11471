"""How often `invert hk` is right, with no options, over random crusts; and whether its errors can be believed.

    python benchmarks/hk_calibration.py [COUNT [FIRST_SEED]]

The crusts are not of the kind that it fits: the sediment follows a power law in ten steps with a Vp/Vs of its own,
the rock has gradients and any mean Vp, and the Moho may be spread over 3 km. Each earthquake has its own
wavelet and noise, with a microseism, and its records are deconvolved and checked as `geocrust rf` does.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import geocrust
from geocrust.forward import receiver_function
from geocrust.workflows.rf.deconvolution import Deconvolver

DELTA, BEFORE, COUNT, GAUSS = 0.1, 100, 1000, 2.0
TIME = DELTA * (np.arange(COUNT) - BEFORE)
FREQUENCY = np.fft.rfftfreq(2 * COUNT, DELTA)
UNSOLVED = "no_moho|no_direct_p|rival_maxima|edge"


def random_crust(random: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
    """Rows of thickness, Vp, Vs and density; and the truth."""
    moho = random.uniform(12, 75)
    sediment = random.uniform(0.2, min(6, moho / 3)) * (random.random() < 0.65)
    rows = []
    if sediment:
        surface, growth, power = random.uniform(0.4, 1.8), random.uniform(0.1, 0.8), random.uniform(0.5, 1)
        oddity = random.uniform(0.9, 1.15)
        for depth in sediment * (np.arange(10) + 0.5) / 10:
            vs = min(surface + growth * depth**power, 2.9)
            vp = max(oddity * (1.16 * vs + 1.36), 1.65 * vs)  # Castagna et al. (1985)
            rows.append((sediment / 10, vp, vs, 1.65 + 0.2 * vp))
    vp, vpvs = random.normal(6.35, 0.15), random.uniform(1.66, 1.88)
    step = random.uniform(0.2, 0.8) * (random.random() < 0.5)
    upper, gradient = random.integers(3, 7), random.uniform(0, 0.3)
    speeds = step * (np.arange(9) >= upper) + gradient * np.arange(9) / 8
    speeds += vp - speeds.mean()
    ratios = vpvs + random.normal(0, 0.03) * (np.arange(9) >= upper) * (step > 0)
    width = random.uniform(0, 3) * (random.random() < 0.4)
    rock = (moho - sediment - width / 2) / 9
    rows += [(rock, a, a / k, 0.32 * a + 0.77) for a, k in zip(speeds, ratios, strict=True)]
    mantle_vp = random.uniform(7.8, 8.25)
    base, mantle = np.array(rows[-1][1:]), np.array([mantle_vp, mantle_vp / random.uniform(1.74, 1.82), 3.32])
    rows += [(width / 3, *(base + share * (mantle - base))) for share in (0.25, 0.5, 0.75)]
    truth = {
        "true_moho": moho,
        "true_sediment": sediment,
        "true_vp": vp,
        "true_vpvs": ratios.mean(),
        "step": step,
    }
    return np.array([*rows, (0, *mantle)]), truth


def random_station(seed: int) -> tuple[geocrust.ReceiverFunctions, dict[str, float]]:
    random = np.random.default_rng(seed)
    layers, truth = random_crust(random)
    count, noise, decay = random.integers(15, 50), random.uniform(0.02, 0.08), random.uniform(0, 0.025)
    slowness = random.uniform(0.042, 0.078, count)
    source_band = np.exp(-((np.pi * FREQUENCY / 4) ** 2))
    noise_band = source_band * (0.4 + np.exp(-(((FREQUENCY - 0.2) / 0.1) ** 2))) * (FREQUENCY > 0.05)
    traces = []
    for ray in slowness:
        response = DELTA * receiver_function(*layers.T, slowness=ray, gauss=5.0, time=TIME)
        response *= np.exp(-decay * np.maximum(TIME, 0))
        wavelet = np.r_[1.5, 0.3 * random.standard_normal(119) * np.exp(-DELTA * np.arange(119) / 3)]
        spectrum = np.fft.rfft(wavelet, 2 * COUNT) * source_band
        records = np.fft.irfft(np.fft.rfft([TIME == 0, response], 2 * COUNT) * spectrum)[:, :COUNT]
        hum = np.fft.irfft(np.fft.rfft(random.standard_normal((2, 2 * COUNT))) * noise_band)[:, :COUNT]
        records += noise * random.lognormal(0, 0.4) * np.abs(records[0]).max() * hum / hum.std()
        traces.append(Deconvolver(records[0], DELTA, GAUSS, BEFORE).iterative(records[1]))
    kept = np.argsort([-trace.fit for trace in traces])[: max(sum(trace.fit >= 50 for trace in traces), 10)]
    table = {
        "station": f"S{seed}",
        "slowness": slowness,
        "gauss": GAUSS,
        "back_azimuth": random.uniform(0, 360, count),
    }
    return geocrust.ReceiverFunctions(TIME, [trace.data for trace in traces], table).take(kept), truth


def trials(seeds: range) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        rfs, truth = random_station(seed)
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            row = geocrust.invert("hk", rf=rfs, figures=0, jobs=1).tables["stations"].iloc[0]
        rows.append({**row, **truth, "seconds": time.process_time() - start})
    return pd.DataFrame(rows)


def report(table: pd.DataFrame) -> None:
    miss = (table["thickness"] - table["true_moho"]).abs()
    sigmas = miss / table["thickness_sigma"]
    flagged, unsolved = table["flags"] != "", table["flags"].str.contains(UNSOLVED)
    basins = table[(table["true_sediment"] > 0.5) & (table["sediment"] > 0)]
    basin_miss = (basins["sediment"] - basins["true_sediment"]).abs()
    shares = {
        "within 2 km": miss <= 2,
        "the plain stack within 2 km": (table["thickness_stack"] - table["true_moho"]).abs() <= 2,
        "within 2 km or flagged": (miss <= 2) | flagged,
        "within 2 km or flagged as unsolved": (miss <= 2) | unsolved,
        "flagged as unsolved": unsolved,
        "given no Moho": miss.isna(),
        "unflagged and over 3σ off": ~flagged & (sigmas > 3),
        "not flagged as unsolved, and over 3σ off": ~unsolved & (sigmas > 3),
        "of the Mohos, within 1σ": sigmas.dropna() <= 1,
        "of the Mohos, within 2σ": sigmas.dropna() <= 2,
        "of the Vp/Vs, within 1σ": ((table["vpvs"] - table["true_vpvs"]).abs() / table["vpvs_sigma"]).dropna()
        <= 1,
        "of sediments over 0.5 km, found": table["sediment"][table["true_sediment"] > 0.5] > 0,
        "of those, within 1σ": basin_miss <= basins["sediment_sigma"],
        "of bare crusts, given sediment": table["sediment"][table["true_sediment"] == 0] > 0,
    }
    for name, rows in shares.items():
        print(f"{name}: {rows.sum()} of {len(rows)}, {rows.mean():.1%}")
    print(f"median miss: Moho {miss.median():.2f} km, sediment {basin_miss.median():.2f} km")
    print(f"median CPU time: {table['seconds'].median():.2f} s")


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *(200, 1000)[len(sys.argv) - 1 :]]
    report(trials(range(first, first + count)))
