"""NonLinLoc: model grids, LAYER lines, and a folder that is ready to run."""

from pathlib import Path
from typing import ClassVar, Literal

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.nlloc import grids, layers
from geocrust.io.nlloc.folder import write_folder
from geocrust.io.nlloc.observations import Observations
from geocrust.io.nlloc.sources import Sources
from geocrust.io.nlloc.transform import Transform

__all__ = ["NonLinLoc", "Observations", "Sources"]


class NonLinLoc(Format):
    """NonLinLoc model grids and LAYER lines, with control files to locate in them."""

    name: ClassVar[str] = "nlloc"
    reads: ClassVar[tuple[type, ...]] = (Model, Profile)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True

    projection: Literal["TRANS_MERC", "LAMBERT", "AZIMUTHAL_EQUIDIST", "SIMPLE", "SDC"] = "TRANS_MERC"
    """NonLinLoc's projection, about the centre of the region."""
    rotation: float = 0.0
    """NonLinLoc's rotation of the axes, in degrees."""
    trans: str | None = None
    """A whole TRANS statement, such as "LAMBERT WGS-84 61 -150 60 62 0". It also places a grid that has none."""
    skip_outside: bool = False
    """Leave out stations that lie outside the grid, instead of refusing."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return grids.header_of(probe.path) is not None or layers.has_layers(probe.lines)

    def read(self, path: Path, kind: type) -> Medium:
        header = grids.header_of(path)
        if header is not None:
            return grids.read_model(header, Transform.parse(self.trans) if self.trans else None)
        if path.is_dir() or path.suffix in (".hdr", ".buf"):
            raise GeocrustError(
                "no NonLinLoc grid header is here. A grid is NAME.P.mod.hdr beside NAME.P.mod.buf.", path
            )
        return layers.read_layers(path)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        stated = self.trans
        if (
            stated is None
            and not self.model_fields_set & {"projection", "rotation"}
            and isinstance(item, Model)
        ):
            stated = item.attrs.get("nlloc_trans") if export.region is None else None
        choice = Transform.parse(stated) if stated else (self.projection, self.rotation)
        write_folder(item, path, export, choice, self.skip_outside)

    def read_back(self, path: Path) -> Readback:
        header = grids.header_of(path)
        assert header is not None
        return grids.read_cells(header)
