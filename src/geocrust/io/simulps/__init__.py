"""The 3-D models of SIMULPS (Thurber 1983) and tomoDD (Zhang and Thurber 2003), which hypoDD reads too."""

import re
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from geocrust.core.model.coverage import cover, export_volume
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import KM_PER_DEGREE, Projection
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.format_choice import format_option
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.simulps.frame import Frame
from geocrust.io.simulps.nodes import Lines, Nodes, read_axes, read_nodes, text_of

__all__ = ["Simulps", "TomoDD"]

_CUSHION = 300.0  # km from the last node inside to the outermost, which rays must never reach
_HEADROOM = -5.0  # km; a model's top, where its outermost nodes lie far up in the air
_USUAL_NODES = (23, 23, 18)  # along x, y and z inside the cushion: what hypoDD holds as it comes
_RESULT = re.compile(r"V[ps]_model\.dat", re.IGNORECASE)


class _NodeModel(Format):
    reads: ClassVar[tuple[type, ...]] = (Model,)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True
    usual_x: ClassVar[Literal["west", "east"]]

    origin: tuple[float, float] | None = None
    """Longitude (east positive) and latitude of x = y = 0. Default on writing: the region's centre."""
    rotation: float | None = None
    """The angle in degrees, as the program is given it. Default: 0."""
    x_axis: Literal["west", "east"] | None = None
    """Where x points before the rotation: west in SIMULPS, east in hypoDD and tomoDD."""
    depth_step: PositiveFloat | None = None
    """km between the nodes along z, on writing. Default: whole km, for 18 nodes at most."""

    def _frame(self, origin: tuple[float, float], stated: Frame | None = None) -> Frame:
        """The options, over what the file states."""
        rotation = self.rotation if self.rotation is not None else stated.rotation if stated else 0.0
        return Frame(*origin, rotation, self.x_axis or (stated.x_axis if stated else self.usual_x))

    def _model_in_km(self, nodes: Nodes, path: Path) -> Model:
        stated = Frame.from_remark(nodes.remark)
        origin = self.origin or (stated and (stated.lon, stated.lat))
        if origin is None:
            option = format_option(path, self.name, origin=("LON", "LAT"), rotation="DEGREES")
            raise GeocrustError(
                f"this is a {self.name} model, whose file does not say where it lies. Give {option}, as the program "
                f"was given them, but with east positive. x is taken to point {self.usual_x}: see x_axis.",
                path,
            )
        frame = self._frame(origin, stated)
        note(f"{path}: {frame}.")
        Account.of(path).used("x and y", str(frame), "km")
        return _to_model(frame.turned_east(nodes), frame.projection)

    def _write_in_km(self, item: Medium, path: Path, export: Export, has_lists: bool) -> None:
        region = export_volume(item, export)[0]
        lon, lat = (round(degrees, 2) for degrees in region.centre)
        frame = self._frame(self.origin or (lon, lat))
        x0, x1, y0, y1 = frame.projection.bounds(region)
        step = export.spacing or float(np.ceil(max(x1 - x0, y1 - y0) / (_USUAL_NODES[0] - 3)))
        x, y = _axis(x0, x1, step, _CUSHION), _axis(y0, y1, step, _CUSHION)
        nodes = frame.turned_east(self._sampled(item, export, Grid(x, y, frame.projection)))
        remark = f" {1 + (nodes.vpvs is not None):2d}   {frame.remark}"
        whole = not (np.concatenate(nodes[:3]) % 1).any()
        _write(nodes._replace(remark=remark, has_lists=has_lists), 1.0 if whole else 0.1, path)
        note(f"Tell the program this origin, and a rotation of {frame.rotation:g}: {frame}.")

    def _sampled(self, item: Medium, export: Export, grid: Grid) -> Nodes:
        """The model at the nodes. Those of the cushion repeat their neighbours inside."""
        region, top, bottom = export_volume(item, export)
        names = ["vp", "vs"] if "vs" in item.field_names else ["vp"]
        model = cover(item, region, top, bottom, names, export.fill)
        step = self.depth_step or float(np.ceil((bottom - top) / (_USUAL_NODES[2] - 3)))
        z = _axis(top, bottom, step, _CUSHION / 3)
        require_memory(100.0 * len(z) * grid.shape[0] * grid.shape[1], "this grid of nodes")
        lon, lat = (degrees[1:-1, 1:-1] for degrees in grid.lonlat)
        found = model.sample(lon, lat, np.clip(z[1:-1], top, bottom)[:, None, None], names, rock=True)
        vp = np.pad(found["vp"], 1, "edge")
        if not all((values > 0).all() for values in found.values()):
            raise GeocrustError(
                "the model has no velocity, or a liquid, at some nodes. Give --depths above them."
            )
        return Nodes(grid.x, grid.y, z, vp, vp / np.pad(found["vs"], 1, "edge") if "vs" in found else None)


class Simulps(_NodeModel):
    """The 3-D model of SIMULPS, SIMUL2000 and hypoDD: Vp and Vp/Vs at nodes."""

    name: ClassVar[str] = "simulps"
    suffix: ClassVar[str] = ".vel"
    usual_x: ClassVar[Literal["west", "east"]] = "west"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return _has_lists(probe) is True

    def read(self, path: Path, kind: type) -> Model:
        return self._model_in_km(read_nodes(read_lines(path), path), path)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        self._write_in_km(item, path, export, has_lists=True)


class TomoDD(_NodeModel):
    """tomoDD's MOD: Vp and Vp/Vs at nodes in degrees, or with an origin in km. It also reads Vp_model.dat."""

    name: ClassVar[str] = "tomodd"
    suffix: ClassVar[str] = ".mod"
    usual_x: ClassVar[Literal["west", "east"]] = "east"

    degrees: bool | None = None
    """The nodes are longitudes and latitudes. Default: unless there is an origin, or they lie about zero."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return bool(_RESULT.fullmatch(probe.path.name)) or _has_lists(probe) is False

    def read(self, path: Path, kind: type) -> Model:
        nodes = _result(path) if _RESULT.fullmatch(path.name) else read_nodes(read_lines(path), path)
        about_zero = nodes.x[0] < 0 < nodes.x[-1] and nodes.y[0] < 0 < nodes.y[-1]
        possible = np.abs(nodes.x).max() <= 360 and np.abs(nodes.y).max() <= 90
        degrees = self.degrees
        if degrees is None:
            degrees = "degrees" in nodes.remark or (
                possible and not about_zero and not Frame.from_remark(nodes.remark)
            )
            if degrees and self.origin:
                warn(
                    f"{path}: its nodes are taken as degrees, which need no origin. "
                    "If they are km, add degrees=false."
                )
        if not degrees:
            return self._model_in_km(nodes, path)
        Account.of(path).used("x and y", "lon and lat", "deg")
        return _to_model(nodes, Projection())

    def write(self, item: Medium, path: Path, export: Export) -> None:
        if self.degrees is False or self.origin or self.rotation:
            self._write_in_km(item, path, export, has_lists=False)
            return
        west, east, south, north = export_volume(item, export)[0]
        wanted = export.spacing / KM_PER_DEGREE if export.spacing else max(east - west, north - south) / 20
        step = max(round(wanted, 1), 0.1)  # the program's nodes lie on tenths of a degree
        y = _axis(south, north, step, 3.0)
        if np.abs(y).max() > 90:
            raise GeocrustError("nodes in degrees cannot reach round a pole. Give --origin, for nodes in km.")
        nodes = self._sampled(item, export, Grid(_axis(west, east, step, 3.0), y))
        _write(nodes._replace(remark="   degrees"), 0.1, path)


def _has_lists(probe: Probe) -> bool | None:
    """Whether SIMULPS's lists follow the axes. None for a file of another kind."""
    lines = Lines(probe.lines[:400], probe.path)
    try:
        axes, _ = read_axes(lines)
        lists = lines.skip_lists()
    except GeocrustError:
        return None
    return bool(lists) if min(map(len, axes)) > 2 else None


def _result(path: Path) -> Nodes:
    """tomoDD's Vp_model.dat and Vs_model.dat, on the nodes of the MOD beside them or in the folder above."""
    folders = (path.parent, path.resolve().parent.parent)
    start = next((folder / "MOD" for folder in folders if (folder / "MOD").is_file()), None)
    if start is None:
        raise GeocrustError("this is tomoDD's result, which has no nodes. Put the run's MOD beside it.", path)
    (x, y, z), remark = read_axes(Lines(read_lines(start), start))
    files = {
        file.name[:2].lower(): file for file in (*path.parent.iterdir(), path) if _RESULT.fullmatch(file.name)
    }
    if "vp" not in files:
        raise GeocrustError("Vp_model.dat is needed too. Put it in the same folder.", path)
    speeds = {}
    for name, file in files.items():
        lines = Lines(read_lines(file), file)
        speeds[name] = lines.block((len(z), len(y), len(x)), name)
        if not lines.ended or speeds[name].min() <= 0:
            raise GeocrustError(f"these are not velocities on the nodes of {start}.", file)
        Account.of(path).used(file.name, f"{name} on the nodes of {start}", "km/s")
    return Nodes(x, y, z, speeds["vp"], speeds["vp"] / speeds["vs"] if "vs" in speeds else None, remark)


def _to_model(nodes: Nodes, projection: Projection) -> Model:
    """As in the programs, Vp and Vs are each linear between the nodes. The region leaves out the cushion."""
    fields = {"vp": nodes.vp} | ({} if nodes.vpvs is None else {"vs": nodes.vp / nodes.vpvs})
    x, y = (axis[1:-1] if len(axis) > 3 else axis for axis in (nodes.x, nodes.y))
    area = Grid(x, y, projection).region
    top = max(nodes.z[0], min(nodes.z[1], _HEADROOM))
    layer = Layer("volume", nodes.z[-1], {name: Field(values, nodes.z) for name, values in fields.items()})
    return Model(Grid(nodes.x, nodes.y, projection), top, [layer], area=area)


def _axis(first: float, last: float, step: float, cushion: float) -> np.ndarray:
    """Multiples of `step`, itself one of 0.1, that cover a range; and a node far beyond each end."""
    step = max(round(step, 1), 0.1)
    start, stop = np.floor(first / step + 1e-6), np.ceil(last / step - 1e-6)
    require_memory(1000.0 * (stop - start), "this grid of nodes")
    inside = step * np.arange(start, max(stop, start + 1) + 1)
    return np.r_[inside[0] - cushion, inside, inside[-1] + cushion].round(1) + 0.0


def _write(nodes: Nodes, bld: float, path: Path) -> None:
    counts = [len(axis) for axis in nodes[:3]]
    if any(count > usual + 2 for count, usual in zip(counts, _USUAL_NODES, strict=True)):
        note("The grid has {} × {} × {} nodes. Check that the program's arrays hold as many.".format(*counts))
    path.write_text("".join(text_of(nodes, bld)))
