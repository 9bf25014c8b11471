"""The transdimensional inversion of the synthetic station, beside BayHunter.

BAYHUNTER_PYTHON names a Python that has BayHunter. Steps are proposals of a new model, in every tempered
replica, whether or not they are rejected early. `--full` runs three seeds of every station.
"""

import json
import os
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from common import DATA, measure

SYNTHETIC, REAL = DATA / "joint-synthetic", DATA / "joint-real"
STATIONS = {
    "synthetic": [
        *("--rf", SYNTHETIC / "rf.csv", "--slowness", "0.06", "--gauss", "2"),
        *("--dispersion", SYNTHETIC / "rayleigh_phase.csv"),
    ],
    "SNU, stacked": [
        *("--rf", REAL / "rf_stack_a2.5.csv", "--slowness", "0.0713", "--gauss", "2.5"),
        *("--dispersion", REAL / "rayleigh_phase_binned.csv"),
    ],
    "SNU": ["--rf", REAL / "rf", "--dispersion", REAL / "nnall.dsp"],
    "Q22A": [
        *("--rf", DATA / "joint-real-q22a" / "in.rf", "--onset", "0", "--normalisation", "peak"),
        *("--slowness", "0.06", "--gauss", "2.5", "--dispersion", DATA / "joint-real-q22a" / "Q22A.com.txt"),
    ],
}


def bayhunter_speed(iterations: int = 6000) -> float:
    """Steps per CPU second of one chain, with the same data and the nearest priors that it has."""
    from BayHunter import MCMC_Optimizer, Targets

    curve, trace, truth = (
        np.loadtxt(SYNTHETIC / f"{name}.csv", delimiter=",", skiprows=1).T
        for name in ("rayleigh_phase", "rf", "true_model")
    )
    reading = {"gauss": 2.0, "p": 0.06 * 111.195, "nsv": 1e-3}  # with so slow a surface, Q is the radial
    probe = Targets.PReceiverFunction(trace[0], trace[1]).moddata.plugin
    probe.set_modelparams(**reading)
    scale = probe.run_model(*map(np.ascontiguousarray, truth))[1].max() / trace[3].max()
    rf = Targets.PReceiverFunction(trace[0], scale * trace[1])
    rf.moddata.plugin.set_modelparams(**reading)
    targets = Targets.JointTarget([Targets.RayleighDispersionPhase(curve[0], curve[1]), rf])
    priors = {"vs": (1.5, 4.7), "vpvs": (1.6, 2.1), "z": (0, 75), "layers": (1, 19), "rfnoise_corr": 0.98}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"nchains": 1, "rcond": 1e-5, "savepath": folder, "acceptance": (40, 100)}
        settings |= {"iter_burnin": iterations // 2, "iter_main": iterations // 2}
        (chain,) = MCMC_Optimizer(targets, settings, priors, random_seed=1).chains
        start = time.process_time()
        chain.run_chain()
        return iterations / (time.process_time() - start)


def invert(folder: Path, station: str, *words: str) -> dict:
    """The command's summary, with its wall time, CPU time and memory: start-up and figures included."""
    command = [sys.executable, "-m", "geocrust", "invert", "rjmcmc", *STATIONS[station], *words]
    before = sum(os.times()[2:4])
    usage = measure([*command, "-o", folder, "--force"])
    cost = {"seconds": usage.seconds, "cpu": sum(os.times()[2:4]) - before, "gigabytes": usage.gigabytes}
    return json.loads((folder / "summary.json").read_text()) | cost


def coverage(folder: Path) -> float:
    """The share of the depths to 50 km at which the 5–95 % band holds the true Vs."""
    thickness, _, vs, _ = np.loadtxt(SYNTHETIC / "true_model.csv", delimiter=",", skiprows=1).T
    profile = np.genfromtxt(folder / "profile.csv", delimiter=",", names=True)
    truth = vs[np.searchsorted(np.cumsum(thickness[:-1]), profile["depth"], side="right")]
    return float(((profile["vs_p05"] <= truth) & (truth <= profile["vs_p95"]))[profile["depth"] <= 50].mean())


def main(folder: Path, full: bool) -> None:
    invert(folder, "synthetic", "--iterations", "20")  # compiles the kernels
    # Ten chains of 500,000 steps, as in the paper: an iteration has twelve.
    paper = invert(folder, "synthetic", "--chains", "10", "--iterations", "41667")
    speed = paper["steps"] / paper["cpu"]
    print(f"{paper['steps']:,} steps: geocrust {paper['seconds']:.0f} s, {paper['gigabytes']:.2f} GB")
    against = "BayHunter is not installed"
    if python := os.environ.get("BAYHUNTER_PYTHON"):
        theirs = float(measure([python, __file__, "--peer"]).output.split()[-1])
        against = f"BayHunter {theirs:.0f}; {speed / theirs:.0f} times"
    print(f"steps per second per core: geocrust {speed:,.0f}; {against}", flush=True)
    for station, seed in product(STATIONS, (1, 2, 3)) if full else [("synthetic", 1), ("Q22A", 1)]:
        found = invert(folder, station, "--seed", str(seed))
        held = (
            f", true Vs within the band at {coverage(folder):.0%} of depths" if station == "synthetic" else ""
        )
        print(
            f"to convergence, {station}, seed {seed}: {found['seconds']:.0f} s ({found['cpu']:.0f} s of CPU), "
            f"{found['steps']:,} steps, R-hat {found['rhat']:.3f}, effective size {found['ess']}, "
            f"Moho {found['moho']:.1f} ± {found['moho_sigma']:.1f} km{held}, "
            f"{found['ess'] / found['cpu']:.1f} effective draws per CPU second",
            flush=True,
        )


if __name__ == "__main__":
    if "--peer" in sys.argv:
        print(bayhunter_speed())
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), "--full" in sys.argv)
