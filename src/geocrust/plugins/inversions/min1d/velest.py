"""A VELEST control file, as the options of this inversion and the few settings that only it has."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust import ControlFile, GeocrustError, Picks, Stations, read, warn
from geocrust.plugins.inversions.min1d.problem import Problem

_LEAST = {
    **dict.fromkeys(["othet", "xythet", "zthet", "vthet", "stathet", "swtfac", "dmax", "ittmax"], 0.0),
    **dict.fromkeys(["veladj", "zadj"], 1e-6),
}
_IGNORED = {
    "itopo": "topography does not limit depths; zmin does",
    "nshcor": "shots get no corrections of their own",
    "nshfix": "the origin times of shots are solved for",
}


class Run(NamedTuple):
    """`settings` go by VELEST's own names. `model` is the model file, unless another was given."""

    settings: dict[str, float]
    model: Path | None
    layers: Mapping[str, pd.DataFrame]


def read_run(path: str | Path, given: dict[str, Any]) -> tuple[dict[str, Any], Run]:
    """The options that the control file stands for, with those that were `given` in their place."""
    control = read(path, ControlFile, format="velest")
    settings = control.settings
    if settings["isingle"]:
        raise GeocrustError("isingle asks for single events to be located. Use 'geocrust locate'.", path)
    if settings["nsp"] not in (1, 2, 3):
        raise GeocrustError(f"nsp must be 1, 2 or 3, not {settings['nsp']:g}.", path)
    for name, least in _LEAST.items():
        if settings[name] < least:
            raise GeocrustError(f"{name} must be {least:g} or more, not {settings[name]:g}.", path)
    for name, instead in _IGNORED.items():
        if settings[name]:
            warn(f"{path}: {name} is not followed: {instead}.")
    frozen = settings["invertratio"] <= 0
    options: dict[str, Any] = {
        "phases": "P" if settings["nsp"] == 1 or not settings["swtfac"] else "both",
        "vpvs": settings["vpvs"] if settings["nsp"] == 3 or settings["vpvs"] >= 1.2 else 1.73,
        "s_weight": settings["swtfac"] or 1.0,
        "loss": "l2",
        "max_distance": settings["dmax"] or 150.0,
        "fix_delays": not settings["nsinv"],
        "low_velocity_layers": bool(settings["lowveloclay"]),
        "min_depth": settings["zmin"],
        "flat": True,
        "iterations": [settings["ittmax"]],
        "every": [10**9 if frozen else settings["invertratio"]],
        "velocity_damping": [settings["vthet"]],
        "hypocentre_damping": (settings["othet"], settings["xythet"], settings["zthet"]),
        "delay_damping": settings["stathet"],
        "prior": 0.0,
        "velocity_step": settings["veladj"],
        "depth_step": settings["zadj"],
    }
    model = None if "model" in given else _file(control, "model", path)
    if model:
        options["model"] = [model]
    if "stations" not in given:
        options["stations"] = _file(control, "stations", path)
    if "picks" not in given:
        options["picks"] = _first_events(_file(control, "events", path), "neqs", int(settings["neqs"]))
    if "shots" not in given and settings["nshot"] > 0:
        options["shots"] = _first_events(_file(control, "shots", path), "nshot", int(settings["nshot"]))
    return options | given, Run(dict(settings), model, control.layers)


def _file(control: ControlFile, role: str, path: str | Path) -> Path:
    if role not in control.files:
        raise GeocrustError(f"the control file names no file of {role}.", path)
    return control.files[role]


def _first_events(path: Path, name: str, count: int) -> Picks:
    picks = read(path, Picks)
    held = len(picks.events)
    if count < 1:
        raise GeocrustError(f"{name} is {count}, so no event is read. This file holds {held}.", path)
    if held != count:
        warn(f"{name} is {count}, but {path} holds {held} events. The first {min(held, count)} are used.")
    return picks.take_events(np.arange(min(held, count)))


def layer_settings(run: Run, top: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """For each wave and layer, `vdamp` and the unknown that it is: P and S may have tops of their own."""
    if run.model is None:
        return None
    waves = run.layers
    if run.settings["nsp"] == 2 and "vs" not in waves:
        raise GeocrustError("nsp is 2, but the model has no S layers. Add them, or set nsp to 3.", run.model)
    damping, groups = np.empty((2, len(top))), np.empty((2, len(top)), dtype=int)
    for wave, layers in enumerate([waves["vp"], waves["vs" if run.settings["nsp"] == 2 else "vp"]]):
        own = np.maximum(np.searchsorted(layers["top"], top, side="right") - 1, 0)
        damping[wave] = layers["damping"].to_numpy()[own]
        groups[wave] = np.searchsorted(own, own) + wave * len(top)
    return damping, groups


def delay_groups(stations: Stations, reference: int) -> np.ndarray:
    """The delay unknowns that `icc` numbers. 0 is held, and so is the P delay of the `reference` number."""
    icc = stations.table["icc"].to_numpy(dtype=int)
    groups = np.where(icc > 0, [icc, icc + reference], -1)
    groups[0, icc == reference] = -1
    return groups


def rms(problem: Problem, residual: np.ndarray) -> float:
    """What VELEST prints as the RMS residual: the standard deviation of weight times residual."""
    return float(np.std((problem.weight * residual)[problem.used]))
