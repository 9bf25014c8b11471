"""Whether the errors of `invert tomo` and `invert dd` hold. `--quick` tries fewer Earths."""

import sys
import warnings

import faults
import numpy as np
import pandas as pd

import geocrust

MAP = geocrust.Projection.local(20, 42)
START = geocrust.Profile([-2, 30], {"vp": [5.5, 6.9], "vs": [3.15, 3.95]})
EARTHS = [(6.0, 0.03, 0.04), (12.0, 0.04, 0.04), (4.0, 0.02, 0.08), (8.0, 0.05, 0.1)]
"""The anomalies' correlation length (km, half as much in depth) and size, and the picks' error (s)."""


def random_earth(random: np.random.Generator, length: float, size: float) -> geocrust.Model:
    """The start with a smooth Gaussian field, made of plane waves. Vs has one of its own, half of it shared."""
    axis, depth = np.arange(-44, 45, 1.5), np.arange(-2, 31.0)
    points = np.stack(np.meshgrid(2 * depth, axis, axis, indexing="ij"), axis=-1)
    one, other = (
        sum(np.cos(points @ random.normal(0, 1 / length, 3) + random.uniform(0, 7)) for _ in range(50)) / 5
        for _ in range(2)
    )
    fields = START.sample(0, 0, depth[:, None, None], ["vp", "vs"])
    vp, vs = fields["vp"] * np.exp(size * one), fields["vs"] * np.exp(size * (one + other) / np.sqrt(2))
    return geocrust.Model.gridded(geocrust.Grid(axis, axis, MAP), depth, vp=vp, vs=vs)


def tomography_holds(seed: int, length: float, size: float, noise: float) -> tuple[float, float, float]:
    """The share of resolved nodes within 1σ for Vp and for Vs, and of events within their ellipsoids."""
    random = np.random.default_rng(seed)
    true = random_earth(random, length, size)
    side = np.linspace(-24, 24, 4)
    lon, lat = MAP.inverse(*(a.ravel() + random.normal(0, 2.5, 16) for a in np.meshgrid(side, side)))
    stations = geocrust.Stations(
        pd.DataFrame({"station": [f"S{k}" for k in range(16)], "lon": lon, "lat": lat})
    )
    picks = geocrust.synth(
        "picks", true, stations=stations, count=200, depths=(2, 16), noise=noise, spacing=1.5, seed=seed
    )
    result = geocrust.invert(
        "tomo", picks=picks, stations=stations, model=START, spacing=5, vertical_spacing=2.5
    )
    model = result.datasets["model"]
    nodes = *(values[::2, ::2] for values in model.grid.lonlat), np.arange(0, 18, 2.5)[:, None, None]
    found, known = model.sample(*nodes), true.sample(*nodes)
    vp, vs = (
        np.mean(
            (np.abs(found[name] - known[name]) < found[f"{name}_sigma"])[found[f"{name}_resolved"] > 0.99]
        )
        for name in ("vp", "vs")
    )
    events, sources = result.tables["events"].dropna(subset="depth"), picks.events
    ours, theirs = (
        np.column_stack([*MAP.forward(table["lon"], table["lat"]), table["depth"]])
        for table in (events, sources.loc[events.index])
    )
    return float(vp), float(vs), float(faults.held(events, ours - theirs).mean())


def relocation_holds(seed: int, model: str, rough: float = 0.0, correlated: bool = True) -> float:
    """The share of a synthetic fault's events within their relative 68 % ellipsoids."""
    fault = faults.make_fault(seed, rough=rough)
    inputs = {
        "picks": fault.picks,
        "stations": fault.stations,
        "differential": [fault.correlation] * correlated,
    }
    events = geocrust.invert("dd", **inputs, model=faults.layers(model), flat=True).tables["events"]
    return float(
        faults.held(
            events, faults.relative_misses(fault, events["lon"], events["lat"], events["depth"])
        ).mean()
    )


def rows(quick: bool) -> list[dict]:
    def row(test: str, should_hold: str, shares: list[float]) -> dict:
        holds = f"{100 * np.mean(shares):.0f} % ({100 * min(shares):.0f}–{100 * max(shares):.0f} % in {len(shares)})"
        return {"test": test, "should_hold": should_hold, "holds": holds}

    earths = EARTHS[: 2 if quick else None]
    vp, vs, events = np.transpose([tomography_holds(k, *earth) for k, earth in enumerate(earths)])
    wrong = list(faults.MODELS)[1:] * (1 if quick else 2)
    cases = {
        "a wrong 1-D model and 5 % cycle skips": [
            relocation_holds(20 + k, name) for k, name in enumerate(wrong)
        ],
        "3-D anomalies of 2 % as well": [
            relocation_holds(40 + k, name, 0.02) for k, name in enumerate(wrong)
        ],
        "picks alone": [relocation_holds(60 + k, name, correlated=False) for k, name in enumerate(wrong)],
    }
    return [
        row("`invert tomo`: a smooth random Vp within 1σ, at resolved nodes", "68 %", vp),
        row("`invert tomo`: the same for Vs", "68 %", vs),
        row("`invert tomo`: its events within their ellipsoids", "68 %", events),
        *(
            row(f"`invert dd`: relative ellipsoids, with {case}", "68 %", shares)
            for case, shares in cases.items()
        ),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocrust.GeocrustWarning)
    for line in rows("--quick" in sys.argv):
        print(" | ".join(line.values()))
