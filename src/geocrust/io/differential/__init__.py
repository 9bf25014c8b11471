"""Differential times: the files of hypoDD and GrowClust, and tables."""

from pathlib import Path
from typing import ClassVar

from geocrust.core.data.differential import DifferentialTimes
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.text import Probe
from geocrust.io.differential import pairs, table


class HypoddCorrelation(Format):
    """hypoDD's dt.cc: differential times from the correlation of waveforms."""

    name: ClassVar[str] = "hypodd-cc"
    reads: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    writes: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    suffix: ClassVar[str] = ".cc"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return pairs.numbers_per_line(probe.lines) == 2

    def read(self, path: Path, kind: type) -> DifferentialTimes:
        return pairs.read_correlation(path, corrected=True)

    def write(self, item: DifferentialTimes, path: Path, export: Export) -> None:
        pairs.write_correlation(item, path, "hypoDD", pairs.HYPODD_STATION)


class HypoddCatalogue(Format):
    """hypoDD's dt.ct: pairs of travel times from a catalogue's picks."""

    name: ClassVar[str] = "hypodd-ct"
    reads: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    writes: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    suffix: ClassVar[str] = ".ct"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return pairs.numbers_per_line(probe.lines) == 3

    def read(self, path: Path, kind: type) -> DifferentialTimes:
        return pairs.read_catalogue(path)

    def write(self, item: DifferentialTimes, path: Path, export: Export) -> None:
        pairs.write_catalogue(item, path)


class GrowclustCorrelation(Format):
    """GrowClust's correlation file with tdif_fmt 12: the first event's time less the second's.

    It looks like a dt.cc, and is read as one unless its format is named.
    """

    name: ClassVar[str] = "growclust-cc"
    reads: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    writes: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    suffix: ClassVar[str] = ".txt"
    sign: ClassVar[int] = 1

    def read(self, path: Path, kind: type) -> DifferentialTimes:
        return pairs.read_correlation(path, corrected=False, sign=self.sign)

    def write(self, item: DifferentialTimes, path: Path, export: Export) -> None:
        pairs.write_correlation(item, path, "GrowClust", pairs.GROWCLUST_STATION, self.sign)


class GrowclustReversed(GrowclustCorrelation):
    """GrowClust's correlation file with tdif_fmt 21: the second event's time less the first's."""

    name: ClassVar[str] = "growclust-cc-21"
    sign: ClassVar[int] = -1


class DifferentialTable(Format):
    """A table of differential times: event_1, event_2, station, phase and dt."""

    name: ClassVar[str] = "differential-table"
    reads: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    writes: ClassVar[tuple[type, ...]] = (DifferentialTimes,)
    suffix: ClassVar[str] = ".csv"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return table.has_pairs(probe)

    def read(self, path: Path, kind: type) -> DifferentialTimes:
        return table.read_rows(path)

    def write(self, item: DifferentialTimes, path: Path, export: Export) -> None:
        table.write_rows(item, path)
