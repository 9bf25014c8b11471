"""Deconvolution and H–κ on one core, beside python-seispy; then the memory that a network needs.

SEISPY names a folder that holds the seispy package, if it is not installed. Times on one core are CPU times,
without imports. With --full, seispy stacks all 500 resamples and `rf` runs on a thousand stations too.
"""

import importlib.util
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import isolated, measure, row

TIME = np.arange(1500) * 0.1 - 10
CRUST = np.array([[35, 0], [6.3, 8.1], [3.6, 4.5], [2.8, 3.3]])
THICKNESS, VPVS, WEIGHTS = np.linspace(20, 60, 401), np.linspace(1.6, 2.1, 51), (0.7, 0.2, 0.1)
GEOCRUST = [sys.executable, "-m", "geocrust"]
sys.path += [os.environ["SEISPY"]] if "SEISPY" in os.environ else []


def per_call(function: Callable[[], object], calls: int) -> float:
    function()
    start = time.process_time()
    for _ in range(calls):
        function()
    return (time.process_time() - start) / calls


def pulses(slowness: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Noisy receiver functions of a 35 km crust, made without the compiler so that peers do not pay for it."""
    eta_p, eta_s = (np.sqrt(speed**-2 - slowness[:, None] ** 2) for speed in (6.3, 3.6))
    arrivals = [(0, 0.5), (eta_s - eta_p, 0.15), (eta_s + eta_p, 0.1), (2 * eta_s, -0.1)]
    clean = sum(size * np.exp(-4 * (time - 35 * delay) ** 2) for delay, size in arrivals)
    return clean + np.random.default_rng(0).normal(0, 0.03, clean.shape)


def deconvolution(peer: bool) -> float:
    """1,500 samples and 200 spikes, with no early stop."""
    source = np.random.default_rng(0).standard_normal(1500) * np.exp(-np.abs(TIME) / 10)
    record = np.convolve(source, pulses(np.array([0.06]), TIME)[0])[100:1600]
    if peer:
        from seispy.decon import deconit

        return per_call(lambda: deconit(record, source, 0.1, tshift=10, f0=2.0, itmax=200, minderr=0), 20)
    from geocrust.workflows.rf.deconvolution import Deconvolver

    return per_call(lambda: Deconvolver(source, 0.1, 2.0, 100).iterative(record, 200, 0.0), 1000)


def bootstrap(peer: bool, stacks: int) -> float:
    """56 traces at 40 Hz. seispy has no bootstrap, so its stack is repeated; geocrust also finds its flags."""
    slowness, time, random = (
        np.linspace(0.041, 0.076, 56),
        np.arange(8192) * 0.025 - 10,
        np.random.default_rng(0),
    )
    traces = pulses(slowness, time)
    if peer:
        from seispy.hk import hkstack

        def resample() -> None:
            rows = random.integers(0, 56, 56)
            hkstack(traces[rows], 10, 0.025, slowness[rows], THICKNESS, VPVS, 6.3, WEIGHTS)[2].argmax()

        return 500 * per_call(resample, stacks)
    from geocrust import ReceiverFunctions
    from geocrust.plugins.inversions.hk.estimate import Stacker, estimate

    rfs = ReceiverFunctions(time, traces, {"slowness": slowness})
    stacker = Stacker(THICKNESS, VPVS, np.array([6.3]), np.array(WEIGHTS), 500)
    return per_call(lambda: estimate(rfs, stacker, random), 30)


def propagator() -> float:
    """Ten layers at the 220 frequencies that a = 2 leaves of a 102 s transform, called from Python."""
    from geocrust.forward.waves.propagator import WORK, transfer

    vs = np.linspace(2.5, 4.5, 10)
    layers, out, work = (
        (np.full(10, 4.0), 1.75 * vs, vs, 0.56 * vs + 0.77),
        np.empty(220, complex),
        np.empty(WORK),
    )
    return per_call(lambda: transfer(*layers, 0.06, 0.0, 1 / 102.4, out, work), 50_000)


def network(count: int, from_records: bool) -> None:
    """Whole commands, on every core, with 20 traces at each station."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = [f"S{k},{10 + k % 40 / 10},{45 + k // 40 / 10},0\n" for k in range(count)]
        (folder / "stations.csv").write_text("station,lon,lat,elevation\n" + "".join(rows))
        np.savetxt(folder / "model.csv", CRUST.T, "%g", ",", header="thickness,vp,vs,density", comments="")
        synth = [*GEOCRUST, "synth", "rf", "model.csv", "--stations", "stations.csv", "--noise", "0.03"]
        if from_records:
            measure([*synth, "--records", "20", "-o", "in"], folder)
            inputs = ["in/waveforms", "--events", "in/events.xml", "--stations", "in/stations.xml"]
            row(
                f"rf, {count} stations",
                measure([*GEOCRUST, "rf", *inputs, "--figures", "0", "-o", "rf"], folder),
            )
        else:
            rays = [f"{p:.4f}" for p in np.linspace(0.042, 0.078, 20)]
            measure([*synth, "--slowness", *rays, "--step", "0.1", "-o", "rf"], folder)
        hk = [*GEOCRUST, "invert", "hk", "rf", "--figures", "0"]
        row(
            f"invert hk --no-waveforms, {count} stations",
            measure([*hk, "--no-waveforms", "-o", "stack"], folder),
        )
        if count <= 30:
            row(f"invert hk, {count} stations", measure([*hk, "-o", "hk"], folder))
            row(
                f"ccp, {count} stations",
                measure([*GEOCRUST, "ccp", "rf", "--model", "model.csv", "-o", "ccp"], folder),
            )


if __name__ == "__main__":
    full, peer = "--full" in sys.argv, importlib.util.find_spec("seispy")
    row(
        "Iterative deconvolution",
        isolated(deconvolution, False),
        "seispy",
        peer and isolated(deconvolution, True),
    )
    theirs = peer and isolated(bootstrap, True, 500 if full else 50)
    row(
        "H–κ with 500 resamples",
        isolated(bootstrap, False, 0),
        "seispy" if full else "seispy (from 50)",
        theirs,
    )
    row("Propagator, ten layers", isolated(propagator))
    network(30, True)
    network(100, False)
    network(1000, full)
