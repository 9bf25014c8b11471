"""A network's receiver functions station by station, so that only a few stations' are ever in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geocrust.core.data.receiver_functions import RfReading, Trace, station_code
from geocrust.core.runtime.inputs import RfInput
from geocrust.core.runtime.rf_inputs import by_station, radial
from geocrust.core.runtime.run import Run, current_run, running
from geocrust.io.receiver_functions.sac import Sac, files_by_station


@dataclass(frozen=True, eq=False)
class StationTraces:
    """One station's receiver functions. Its SAC files are read only when its traces are asked for."""

    network: str
    name: str
    _files: list[str]
    _traces: list[Trace]
    _reader: Sac

    @classmethod
    def of(cls, sources: Sequence[RfInput], reading: RfReading) -> list["StationTraces"]:
        """The stations in files, folders and objects, in the order of their codes.

        Args:
            sources: Receiver functions in any format.
            reading: What the user says of them.
        """
        paths = [Path(source) for source in sources if isinstance(source, str | Path)]
        objects = [source for source in sources if not isinstance(source, str | Path)]
        files, others = files_by_station(paths)
        traces = by_station([*others, *objects], reading)
        reader = Sac(**reading.overrides())
        return [
            cls(*key, files.get(key, []), traces.get(key, []), reader) for key in sorted({*files, *traces})
        ]

    @property
    def code(self) -> str:
        """`NET.STA`, or what there is of it."""
        return station_code(self.network, self.name)

    def traces(self) -> list[Trace]:
        """Every trace, of any component. Files that cannot be read are named in a warning, unless all fail."""
        with running(Run(warnings=current_run().warnings)):  # the files are on record already
            return [*self._reader.read_traces(map(Path, self._files), f"files of {self.code}"), *self._traces]

    def radial(self) -> list[Trace]:
        """The R traces, or else the Q traces, each once and of the Gaussian asked for. Empty if all are flat."""
        traces = self.traces()
        if not any(trace.row["component"] in ("R", "Q") and np.ptp(trace.data) for trace in traces):
            return []
        return radial(traces, self._reader.gauss)
