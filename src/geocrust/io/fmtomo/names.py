"""names.json: what FMTOMO's own files have no room for."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.model.naming import name_layers
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.output import json_text
from geocrust.core.runtime.text import read_text
from geocrust.io.fmtomo.grids import SplineModel

_VERSION = 1
_SINGLE_PRECISION = 3e-5  # degrees; the inversion writes its sources again with no more


def write_names(folder: Path, layers: list[str], stations: pd.DataFrame, events: pd.DataFrame) -> None:
    times = [None if pd.isna(time) else time.isoformat() for time in events["time"]]
    names = {
        "geocrust_format_version": _VERSION,
        "layers": layers,
        "stations": stations.filter(["station", "network", "sensor_codes", "lon", "lat"]).to_dict("list"),
        "events": {**events[["event", "lon", "lat"]].to_dict("list"), "time": times},
    }
    (folder / "names.json").write_text(json_text(names) + "\n", encoding="utf-8")


def _stored(folder: Path, key: str) -> Any:
    path = folder / "names.json"
    names = json.loads(read_text(path)) if path.is_file() else {}
    if names.get("geocrust_format_version", _VERSION) > _VERSION:
        raise GeocrustError("a newer geocrust wrote this. Upgrade geocrust.", path)
    return names.get(key, [])


def with_names(table: pd.DataFrame, folder: Path, key: str) -> pd.DataFrame:
    """Stations or events with their stored names, unless they have been changed since."""
    stored = pd.DataFrame(_stored(folder, key))
    place = ["lon", "lat"]
    if (
        len(table)
        and len(stored) == len(table)
        and np.allclose(stored[place], table[place], 0, _SINGLE_PRECISION)
    ):
        return table.assign(**stored.drop(columns=place))
    return table


def layer_names(model: SplineModel, folder: Path) -> list[str]:
    tops = model.depths(*model.region.mesh(33)).mean(axis=(0, 1))[:-1]
    return name_layers([str(name) for name in _stored(folder, "layers")], model.typical_vp(), tops, folder)
