"""NonLinLoc's grid files. A value fills the cell beyond its node, so the last plane on each axis is unused."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Readback
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import note, record_input, warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.nlloc.transform import Transform

WAVES = {"vp": "P", "vs": "S"}
_FIRST_LINE = re.compile(r"\s*(\d+\s+){3}([-+.\deE]+\s+){6}[A-Za-z][A-Za-z_0-9]+(\s+[A-Za-z]+)?\s*")
_TO_VELOCITY: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "SLOW_LEN": lambda a, step: step / a,
    "VELOCITY": lambda a, step: a,
    "VELOCITY_METERS": lambda a, step: a / 1000,
    "SLOWNESS": lambda a, step: 1 / a,
    "VEL2": lambda a, step: np.sqrt(a),
    "SLOW2": lambda a, step: 1 / np.sqrt(a),
    "SLOW2_METERS": lambda a, step: 1e-3 / np.sqrt(a),
}
_GAUSS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
_CELLS_AT_ONCE = 60_000


@dataclass(frozen=True)
class Header:
    """Node counts, the first node and the steps, each as x, y, z."""

    shape: tuple[int, ...]
    origin: tuple[float, ...]
    step: tuple[float, ...]
    transform: Transform | None
    quantity: str = "SLOW_LEN"
    dtype: str = "<f4"

    @property
    def geometry(self) -> str:
        return " ".join([*map(str, self.shape), *(f"{number:.6f}" for number in (*self.origin, *self.step))])

    @property
    def flat(self) -> bool:
        """Whether this is the 2-D grid of a 1-D model."""
        return self.shape[0] <= 2

    def nodes(self, axis: int) -> np.ndarray:
        return self.origin[axis] + self.step[axis] * np.arange(self.shape[axis])

    def centres(self, axis: int) -> np.ndarray:
        return self.nodes(axis)[:-1] + self.step[axis] / 2

    def covers(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Whether points lie over the grid's cells."""
        assert self.transform is not None
        x, y = self.transform.projection.forward(lon, lat)
        return (
            (x >= self.origin[0]) & (x < self.nodes(0)[-1]) & (y >= self.origin[1]) & (y < self.nodes(1)[-1])
        )


def header_of(path: Path) -> Path | None:
    """The grid header that a header, a buffer or a folder stands for."""
    if path.is_dir():
        found = sorted([*path.glob("*.mod.hdr"), *path.glob("model/*.mod.hdr")])
        roots = sorted({re.sub(r"(\.[PS])?\.mod\.hdr$", "", header.name) for header in found})
        return found[0] if len(roots) == 1 else None
    header = path.with_suffix(".hdr") if path.suffix == ".buf" else path
    lines = [line for line in Probe(header).lines if line.strip()] if header.is_file() else []
    return header if 0 < len(lines) < 6 and _FIRST_LINE.fullmatch(lines[0]) else None


def read_header(path: Path) -> Header:
    first, *rest = [line for line in read_lines(path) if line.strip()]
    words = first.upper().split()
    if words[9] not in _TO_VELOCITY:
        raise GeocrustError(
            f"this is a {words[9]} grid, not one of velocity ({listing(list(_TO_VELOCITY))}).", path
        )
    if any("CASCADING_GRID" in line.upper() for line in rest):
        raise GeocrustError("cascading grids are not read. Write the model as a plain grid.", path)
    stated = next((line for line in rest if line.split()[0].upper() == "TRANSFORM"), "NONE")
    transform = None if "NONE" in stated.upper().split()[:2] else Transform.parse(stated)
    account = Account.of(path)
    account.used("line 1", f"nodes, origin and steps of a {words[9]} grid, whose values fill cells", "km")
    if transform:
        account.used("TRANSFORM", transform.statement)
    numbers = tuple(float(word) for word in words[3:9])
    dtype = "<f8" if words[10:] == ["DOUBLE"] else "<f4"
    return Header(
        tuple(int(word) for word in words[:3]), numbers[:3], numbers[3:], transform, words[9], dtype
    )


def _buffer(path: Path, header: Header) -> np.ndarray:
    """The values beside a header, mapped from disk, in whichever byte order gives velocities."""
    buffer = path.with_suffix(".buf")
    if not buffer.is_file():
        raise GeocrustError(f"its values, {buffer.name}, are missing. Put that file beside it.", path)
    record_input(buffer)
    size, expected = buffer.stat().st_size, int(np.prod(header.shape, dtype=object)) * int(header.dtype[-1])
    if size != expected:
        raise GeocrustError(
            f"it has {size:,} bytes, but {path.name} describes {expected:,}. Copy both again.", buffer
        )
    for dtype in (header.dtype, header.dtype.replace("<", ">")):
        values = np.memmap(buffer, dtype, "r", shape=header.shape)
        some = _velocity(values[tuple(slice(None, None, max(n // 20, 1)) for n in header.shape)], header)
        if np.mean((some > 0.05) & (some < 20)) > 0.5:
            return values
    raise GeocrustError(
        f"its values are no velocities when read as {header.quantity}. Check the type in {path.name}.", buffer
    )


def _velocity(values: np.ndarray, header: Header) -> np.ndarray:
    with np.errstate(all="ignore"):
        velocity = _TO_VELOCITY[header.quantity](np.asarray(values, dtype=np.float32), header.step[0])
        return np.where((velocity > 0) & (velocity < 1e3), velocity, np.float32(np.nan))


def _waves(path: Path) -> dict[str, Path]:
    """The header of each wave, given that of one."""
    if not re.search(r"\.[PS]\.", path.name):
        note(f"{path.name} names no wave (.P. or .S.), and is read as Vp.")
        return {"vp": path}
    named = {
        name: path.with_name(re.sub(r"\.[PS]\.(?!.*\.[PS]\.)", f".{wave}.", path.name))
        for name, wave in WAVES.items()
    }
    return {name: header for name, header in named.items() if header.is_file()}


def read_model(path: Path, transform: Transform | None) -> Medium:
    header = read_header(path)
    paths = _waves(path)
    for name, other in list(paths.items()):
        if read_header(other).geometry != header.geometry:
            warn(f"{paths.pop(name)} has other nodes than {path.name}, and is not read with it.")
    require_memory(
        12.0 * len(paths) * np.prod(header.shape, dtype=float), f"the grid {path}", "Use a larger machine."
    )
    fields = {}
    for name, other in paths.items():
        own = read_header(other)
        values = _buffer(other, own)
        fields[name] = _velocity(values[:1, :-1, :-1] if header.flat else values[:-1, :-1, :-1], own).T
    if header.flat and all((values == values[:, :1]).all() for values in fields.values()):
        columns = {name: values[:, 0, 0] for name, values in fields.items()}
        starts = np.r_[True, np.any([np.diff(column) != 0 for column in columns.values()], axis=0)]
        tops = header.nodes(2)[:-1][starts]
        return Profile.layered(
            tops, None, **{name: column[starts] for name, column in columns.items()}
        ).with_mantle(path)
    transform = transform or header.transform
    if transform is None:
        raise GeocrustError(
            "the header does not say where the grid lies. Add the control file's TRANS statement to it as a "
            "second line, with TRANSFORM as the first word.",
            path,
        )
    grid = Grid(header.centres(0), header.centres(1), transform.projection, cells=True)
    layer = Layer(
        "volume", header.nodes(2)[-1], {name: Field(v, header.centres(2)) for name, v in fields.items()}
    )
    return Model(grid, header.origin[2], [layer], attrs={"nlloc_trans": transform.statement})


def read_cells(path: Path) -> Readback:
    """A grid as Grid2Time sees it: one velocity throughout each cell."""
    header, paths = read_header(path), _waves(path)

    def sample(name: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
        assert header.transform is not None
        xy = (0 * lon, 0 * lat) if header.flat else header.transform.projection.forward(lon, lat)
        index = np.floor((np.column_stack([*xy, depth]) - header.origin) / header.step).astype(int)
        inside = ((index >= 0) & (index < np.subtract(header.shape, 1))).all(axis=1)
        values = np.full(len(depth), np.nan, dtype=np.float32)
        with paths[name].with_suffix(".buf").open("rb") as stream:
            for row in np.flatnonzero(inside):
                stream.seek(4 * int(np.ravel_multi_index(index[row], header.shape)))
                values[row] = np.frombuffer(stream.read(4), header.dtype)[0]
        return _velocity(values, header)

    return Readback(list(paths), sample)


def write_grids(
    medium: Medium, names: list[str], header: Header, root: Path, *, unchanged: bool = False
) -> None:
    """Write a grid for each velocity, a few planes at a time. Each cell holds its mean slowness times its length.

    The mean is exact along depth, and taken over 2 × 2 Gauss points across.

    Args:
        unchanged: The model came from a grid of these very cells, whose values are kept.
    """
    assert header.transform is not None
    projection, step = header.transform.projection, header.step[0]
    y, edges = header.nodes(1)[:-1], header.nodes(2)
    offsets = step * np.array(_GAUSS)

    def cell_times(x: np.ndarray) -> list[np.ndarray]:
        """For each name, shaped (x, y, depth)."""
        shape = len(x), len(y), len(edges) - 1
        if not isinstance(medium, Model):
            return [np.broadcast_to(medium.vertical_times(name, 0, 0, edges), shape) for name in names]
        if unchanged:
            lon, lat = projection.inverse(x[:, None, None] + step / 2, y[:, None] + step / 2)
            return [step / medium.sample(lon, lat, header.centres(2), [name])[name] for name in names]
        columns = medium.columns(
            *projection.inverse(x[:, None] + offsets[:, None, None, None], y + offsets[:, None, None])
        )
        return [columns.vertical_times(name, edges).reshape(4, *shape).mean(axis=0) for name in names]

    def planes(x: np.ndarray) -> list[np.ndarray]:
        found = cell_times(x)
        for name, times in zip(names, found, strict=True):
            if not (solid := (times > 0) & (times < np.inf)).all():
                i, j, k = np.argwhere(~solid)[0]
                place = "" if header.flat else " near {:.2f}, {:.2f}".format(*projection.inverse(x[i], y[j]))
                raise GeocrustError(
                    f"{name} is zero or missing at {edges[k]:g} km{place}. NonLinLoc needs solid rock."
                )
        return [
            np.pad(times.astype(header.dtype, order="C"), ((0, 0), (0, 1), (0, 1)), mode="edge")
            for times in found
        ]

    x = header.nodes(0)[:-1]
    count = max(_CELLS_AT_ONCE // (len(y) * len(edges)), 1)
    stems = [f"{root}.{WAVES[name]}.mod" for name in names]
    with ExitStack() as files:
        streams = [files.enter_context(Path(f"{stem}.buf").open("wb")) for stem in stems]
        for slabs in parallel_map(planes, np.split(x, range(count, len(x), count)), label="Grids"):
            for stream, slab in zip(streams, slabs, strict=True):
                stream.write(slab.data)
        for stream, slab in zip(streams, slabs, strict=True):
            stream.write(slab[-1].data)
    for stem in stems:
        Path(f"{stem}.hdr").write_text(f"{header.geometry} SLOW_LEN FLOAT\n{header.transform.header_line}\n")
