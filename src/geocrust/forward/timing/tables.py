"""Tables of travel times from each station to every node of a mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.limits import require_memory
from geocrust.forward.timing.cache import TableCache, prune
from geocrust.forward.timing.mesh import Mesh
from geocrust.forward.timing.phases import PHASES, Rays

_FIRST, _CRUST, _MANTLE, _REFLECTED = range(4)
_SOFTENING = 50.0  # km; keeps T / r finite at the station for the phases that take time to come back to it
_LEAD = 1e-4  # s for each km² of a cell; a head wave exists where it is this much ahead of the reflection


@dataclass(frozen=True, eq=False)
class _Task:
    """The tables of one station and wave type, in the solvers' coordinates."""

    slowness: np.ndarray
    z: np.ndarray
    steps: tuple[float, float]
    crust: int
    source: np.ndarray
    branches: tuple[int, ...]
    nest: int


class MeshTimes:
    """`Times` in a 3-D model. By reciprocity, each station is the source of its tables.

    Args:
        velocities: "P" and perhaps "S": true velocities at the nodes, km/s.
        stations: Rows of x, y and depth in the frame.
        wanted: The station and the wave of each time that will be asked for. Default: all first arrivals.
        cache: A folder in which tables are kept for later runs.
        nest: The most meshes, each finer than the last, round a station on a sharp contrast.
    """

    def __init__(
        self,
        mesh: Mesh,
        velocities: Mapping[str, np.ndarray],
        stations: np.ndarray,
        wanted: tuple[np.ndarray, np.ndarray] | None = None,
        cache: Path | None = None,
        nest: int = 3,
    ) -> None:
        self._nest = nest
        self.mesh, self.frame, self.stations, self.bounds = mesh, mesh.frame, stations, mesh.bounds
        self.reach, self.has_moho = mesh.bounds, mesh.crust > 0
        needed = np.zeros((len(stations), len(PHASES)), dtype=bool)
        needed[wanted or np.s_[:, [PHASES.index(name) for name in velocities]]] = True
        needed[:, 2 * _REFLECTED :] |= needed[:, 2 * _MANTLE : 2 * _REFLECTED]
        count = int(needed.sum())
        self._index = np.where(needed, np.cumsum(needed).reshape(needed.shape) - 1, -1)
        require_memory(4.0 * (count + 8) * mesh.z.size, f"{count:,} tables of {mesh.z.size:,} nodes")
        self._fields = np.empty((count, *mesh.z.shape), dtype=np.float32)
        station, wave = np.nonzero(needed)
        self._foci = np.column_stack(
            [mesh.inward(stations)[station], np.where(wave // 2 > _CRUST, _SOFTENING, 0)]
        )
        for kind in np.unique(wave % 2):
            self._slowness = mesh.slowness(velocities[PHASES[kind]])
            self._fill(self._slowness, self._index[:, kind::2], cache)

    def _fill(self, slowness: np.ndarray, index: np.ndarray, folder: Path | None) -> None:
        """Solve or fetch the tables of one wave type. `index` has a row per station and a column per branch."""
        mesh = self.mesh
        cache = folder and TableCache(
            folder, slowness, mesh.z, np.array([*mesh.steps, mesh.crust, self._nest])
        )
        missing = []
        for source, slots in zip(mesh.inward(self.stations), index, strict=True):
            if branches := tuple(np.flatnonzero(slots >= 0).tolist()):
                key, slots = np.r_[source, branches], slots[slots >= 0]
                if cache and (kept := cache.get(key)) is not None:
                    self._fields[slots] = kept
                else:
                    missing.append(
                        (
                            key,
                            slots,
                            _Task(slowness, mesh.z, mesh.steps, mesh.crust, source, branches, self._nest),
                        )
                    )
        solved = parallel_map(_solve, [task for *_, task in missing], label="Travel times", remote=True)
        for fields, (key, slots, _) in zip(solved, missing, strict=True):
            self._fields[slots] = fields
            if cache:
                cache.put(key, fields)
        if folder and missing:
            prune(folder)

    def _tables(self, station: np.ndarray, wave: np.ndarray) -> np.ndarray:
        which = self._index[station, wave]
        assert (which >= 0).all(), "a table was not among those wanted"
        return which

    def __call__(
        self, points: np.ndarray, station: np.ndarray, wave: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from geocrust.forward.timing.rays import interpolate

        mesh, which = self.mesh, self._tables(station, wave)
        found = interpolate(self._fields, mesh.z, *mesh.steps, self._foci, mesh.inward(points), which)
        found[:, 3] /= self.frame.shrinkage(points[:, 2])
        return found[:, 0], found[:, 1:]

    def exists(self, points: np.ndarray, station: np.ndarray, wave: np.ndarray) -> np.ndarray:
        """Whether each phase joins its point and station."""
        mesh, branch = self.mesh, wave // 2
        if not self.has_moho:
            return branch <= _CRUST
        moho = mesh.z[:, :, mesh.crust]
        ends = (mesh.inward(rows) for rows in (points, self.stations[station]))
        in_crust = np.logical_and(*(rows[:, 2] <= _at(moho, mesh.steps, rows) + 1e-4 for rows in ends))
        found = np.where(branch == _MANTLE, ~in_crust, in_crust | (branch == _FIRST))
        if (head := in_crust & (branch == _MANTLE)).any():
            refracted, reflected = (self(points[head], station[head], wave[head] + n)[0] for n in (0, 2))
            found[head] = refracted < reflected - _LEAD * np.prod(mesh.steps)
        return found

    def rays(
        self, points: np.ndarray, station: np.ndarray, wave: np.ndarray, step: float | None = None
    ) -> Rays:
        """The rays of first arrivals from points to stations, in steps of `step` km (default: half a cell)."""
        traced, offsets = self._trace(self.mesh.inward(points), self._tables(station, wave), step)
        return Rays(self.frame, self.mesh.outward(traced), offsets)

    def path(self, point: np.ndarray, station: int, wave: int) -> np.ndarray:
        """The points of a ray that exists, from `point` to the station.

        Pn needs the station's table for P too, and PmP that for Pg.
        """
        mesh, branch, slots = self.mesh, wave // 2, self._index[station, wave % 2 :: 2]
        legs = [mesh.inward(point[None])]
        if branch > _CRUST:
            moho = mesh.z[:, :, mesh.crust]
            if all(
                end[0, 2] < _at(moho, mesh.steps, end)[0]
                for end in (legs[0], self._foci[slots[branch], None])
            ):
                legs.append(self._trace(legs[0], slots[branch, None], crust=True, to_moho=True)[0][1:])
            branch = _FIRST if branch == _MANTLE else _CRUST
        legs.append(self._trace(legs[-1][-1:], slots[branch, None], crust=branch == _CRUST)[0][1:])
        return mesh.outward(np.vstack(legs))

    def _trace(
        self,
        starts: np.ndarray,
        which: np.ndarray,
        step: float | None = None,
        *,
        crust: bool = False,
        to_moho: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        from geocrust.forward.timing.rays import trace

        mesh, fields, z, foci = self.mesh, self._fields, self.mesh.z, self._foci
        if crust and self.has_moho:
            fields, z = (np.ascontiguousarray(array[..., : mesh.crust]) for array in (fields[which], z))
            foci, which = foci[which], np.arange(len(which))
        length = float(step or min(mesh.steps) / 2)
        return trace(fields, z, mesh.layer, self._slowness, *mesh.steps, foci, starts, which, length, to_moho)


def _at(surface: np.ndarray, steps: tuple[float, float], points: np.ndarray) -> np.ndarray:
    """A level's depth at points, all in the solvers' coordinates."""
    place = np.clip(points[:, :2] / steps, 0, np.array(surface.shape) - 1 - 1e-9)
    (i, j), (east, north) = place.astype(int).T, (place % 1).T
    south_side = surface[i, j] * (1 - east) + surface[i + 1, j] * east
    north_side = surface[i, j + 1] * (1 - east) + surface[i + 1, j + 1] * east
    return south_side * (1 - north) + north_side * north


def _solve(task: _Task) -> np.ndarray:
    """The fields of the branches, layer by layer (Rawlinson and Sambridge 2004).

    Pg is solved in the crust alone. PmP starts again from the Moho at the times of Pg, and Pn at those of the
    first arrival. Below the Moho, and for a station there, each field holds the first arrival.
    """
    from geocrust.forward.timing.eikonal import distances, solve, solve_upward

    source, steps, crust = task.source, task.steps, np.s_[:, :, : task.crust]
    first = solve(task.slowness, task.z, *steps, source, task.nest)
    if task.branches == (_FIRST,):
        return first[None]
    fields = np.repeat(first[None], len(task.branches), axis=0)
    r = distances(task.z, *steps, source)
    softened = np.hypot(r, _SOFTENING)
    fields[np.array(task.branches) > _CRUST] *= r / softened
    moho = _at(task.z[:, :, task.crust], steps, source[None])[0]
    if not task.crust or source[2] > moho or moho - task.z[0, 0, 0] < 1e-3:
        return fields
    direct = solve(task.slowness[crust], task.z[crust], *steps, source, task.nest)
    image = np.array([source[0], source[1], 2 * moho - source[2]])
    for field, branch in zip(fields, task.branches, strict=True):
        if branch == _CRUST:
            field[crust] = direct
        elif branch != _FIRST:
            level = task.crust - 1
            floor = (first if branch == _MANTLE else direct)[:, :, level] * r[:, :, level]
            upward = solve_upward(task.slowness[crust], task.z[crust], *steps, image, floor)
            field[crust] = upward * distances(task.z[crust], *steps, image) / softened[crust]
    return fields
