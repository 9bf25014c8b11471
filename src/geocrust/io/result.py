"""A result folder, which stands for the model or the events in it."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.ensemble import Ensemble
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.layer_errors import VELOCITIES, LayerErrors
from geocrust.core.model.layered import Model
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Format
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.reading import read
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe, read_lines

_PARTS = {
    "model.nc": Model,
    "model.csv": Profile,
    "profile.csv": Profile,
    "picks.csv": Picks,
    "events.csv": Picks,
    "stations.csv": Stations,
    "posterior.nc": Ensemble,
}


class ResultFolder(Format):
    """The folder that an inversion or `locate` wrote."""

    name: ClassVar[str] = "result"
    reads: ClassVar[tuple[type, ...]] = (Model, Profile, Picks, Stations, Ensemble)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return (probe.path / "summary.json").is_file()

    def read(self, path: Path, kind: type) -> Any:
        for name, held in _PARTS.items():
            if issubclass(held, kind) and (path / name).is_file():
                found = read(path / name, held)
                return _with_errors(found, path / "covariance.csv") if name == "model.csv" else found
        raise GeocrustError("this result folder does not hold what is needed here. Name a file in it.", path)


def _with_errors(profile: Profile, path: Path) -> Profile:
    """A minimum 1-D model with its covariance, if the folder holds one that still fits it."""
    if not path.is_file():
        return profile
    try:
        errors = _read_covariance(path)
    except (KeyError, ValueError, IndexError, GeocrustError):
        warn(f"{path} is not as 'invert min1d' wrote it, so the model is taken as exact. Run that again.")
        return profile
    edges = profile.segments["top"].to_numpy()
    for name in VELOCITIES:
        tops = errors.labels["top"].to_numpy()[errors.rows(name)]
        if (np.abs(tops[:, None] - edges).min(axis=1) > 1e-4).any():
            warn(f"{path} is for other layers than those of model.csv, so the model is taken as exact.")
            return profile
    return replace(profile, uncertainty=errors)


def _read_covariance(path: Path) -> LayerErrors:
    heading, *rows = csv.reader(line for line in read_lines(path) if line.strip())
    first = heading.index("1")
    labels = pd.DataFrame([row[:first] for row in rows], columns=heading[:first])
    covariance = np.array([row[first:] for row in rows], dtype=float)
    if covariance.shape != (len(rows), len(rows)) or not np.isfinite(covariance).all():
        raise ValueError("not a square matrix of numbers")
    labels = labels.assign(top=pd.to_numeric(labels["top"]))
    return LayerErrors(labels[["quantity", "top", "station", "network", *labels.columns[4:]]], covariance)
