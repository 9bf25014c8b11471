"""A result folder, which stands for the model or the events in it."""

from pathlib import Path
from typing import Any, ClassVar

from geocrust.core.data.ensemble import Ensemble
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Format
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.reading import read
from geocrust.core.runtime.text import Probe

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
                return read(path / name, held)
        raise GeocrustError("this result folder does not hold what is needed here. Name a file in it.", path)
