"""Choosing the volume, the mesh and the solver for a model and a set of stations."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.data.points import Stations, swap_hint
from geocrust.core.model.coverage import cover
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.outside import check_heights
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.caches import cache_folder
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, load_fill
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.mesh import Mesh, vertical_step
from geocrust.forward.timing.phases import PHASES, VELOCITIES
from geocrust.forward.timing.profile import DEEPEST, HIGHEST, ProfileTimes
from geocrust.forward.timing.tables import MeshTimes

_NODES, _NODES_EACH = 6e7, (1.5e5, 1.2e6)  # by default: in all tables, and the least and most in one
_FINEST = 0.1  # km
FARTHEST = 2000.0  # km from the middle of the frame
_PAPERS = [
    "Fomel, S., Luo, S. and Zhao, H. (2009). Fast sweeping method for the factored eikonal equation. "
    "Journal of Computational Physics 228, 6440–6455.",
    "Rawlinson, N. and Sambridge, M. (2004). Wave front evolution in strongly heterogeneous layered media "
    "using the fast marching method. Geophysical Journal International 156, 631–647.",
]


@dataclass(frozen=True)
class TravelTimeModel:
    """A model, and the options that say how times are computed in it.

    Args:
        medium: A 1-D or 3-D model.
        fill: What stands in where it has no values: another model, or "nearest".
        spacing: Of the mesh in a 3-D model, km. Default: by the size of the volume.
        flat: Ignore the Earth's curvature.
    """

    medium: Medium
    fill: Medium | Literal["nearest"] | None = None
    spacing: float | None = None
    flat: bool = False

    @classmethod
    def read(
        cls,
        model: ModelInput,
        fill: ModelInput | None = None,
        spacing: float | None = None,
        flat: bool = False,
    ) -> "TravelTimeModel":
        """From a user's options, in which the models may be paths."""
        return cls(load(model, Medium), load_fill(fill), spacing, flat)

    @property
    def has_moho(self) -> bool:
        medium = self.medium
        return (
            medium.moho if isinstance(medium, Profile) else getattr(medium, "moho_name", None)
        ) is not None

    @property
    def citations(self) -> list[str]:
        return [] if isinstance(self.medium, Profile) else _PAPERS

    def holds(self, lon: ArrayLike, lat: ArrayLike, depth: ArrayLike) -> np.ndarray:
        """Whether times can be computed to each point."""
        lon, lat, depth = np.broadcast_arrays(lon, lat, depth)
        known = np.isfinite(lon) & (np.abs(lat) <= 90) & (depth >= HIGHEST) & (depth <= DEEPEST)
        if isinstance(self.medium, Model) and self.fill is None:
            floor = self.medium.columns(np.where(known, lon, 0), np.where(known, lat, 0)).surfaces[:, -1]
            known &= depth <= floor.reshape(depth.shape) + 1e-6
        return known

    def reached(self, stations: Stations) -> np.ndarray:
        """Whether times can be computed to each station. Raises if they can to none."""
        lon, lat = stations.table["lon"].to_numpy(), stations.table["lat"].to_numpy()
        found = self.holds(lon, lat, stations.depth)
        if not found.any():
            hint = swap_hint(lon, lat, lambda lon, lat: self.holds(lon, lat, 0.0))
            raise GeocrustError(f"no station lies within the model.{hint or ' Check them, or add --fill.'}")
        self.check_heights(stations)
        return found

    def check_heights(self, stations: Stations) -> None:
        """Warn of stations that lie far from a 3-D model's ground."""
        if isinstance(self.medium, Model) and "vp" in self.medium.field_names:
            check_heights(self.medium, stations)

    def require_phases(self, waves: np.ndarray) -> None:
        """Raise if one of these phases needs a Moho that the model lacks."""
        if not self.has_moho and waves.max() >= PHASES.index("Pn"):
            raise GeocrustError(
                f"{PHASES[waves.max()]} needs a Moho, and the model has no layer named mantle. "
                "Ask for P or S, or say where a layered file's mantle starts with --mantle KM."
            )

    def frame(self, lon: np.ndarray, lat: np.ndarray) -> Frame:
        """The frame for these stations and events."""
        frame = Frame.about(lon, lat, self.medium, self.flat)
        if not (np.abs(frame.points(lon, lat, 0.0)) < FARTHEST).all():
            raise GeocrustError(
                f"the stations and events spread over {Region.around(lon, lat)}, too wide for a crustal model. "
                "Check that longitude comes first, and leave out distant stations."
            )
        return frame

    def times(
        self,
        frame: Frame,
        stations: np.ndarray,
        wanted: tuple[np.ndarray, np.ndarray],
        points: np.ndarray,
        *,
        margin: float = 0.0,
        keep: bool = True,
    ) -> MeshTimes | ProfileTimes:
        """Times between the `wanted` stations and a volume that holds them and `points`.

        Args:
            stations, points: Rows of x, y and depth in the frame.
            wanted: The station and the wave of each time that will be asked for.
            margin: km that the volume reaches further on each side, where the model allows.
            keep: Use the cache of tables.
        """
        kinds = np.unique(wanted[1] % 2)
        self.medium.require(*(VELOCITIES[kind] for kind in kinds))
        if isinstance(self.medium, Profile):
            return ProfileTimes(self.medium, frame, stations)
        assert isinstance(self.medium, Model)
        held = np.vstack([stations[np.unique(wanted[0])], points])
        low, high = held.min(axis=0), held.max(axis=0)
        margin = max(margin, 0.05 * (high - low).max(), 5.0)  # rays bend sideways
        region = Region.around(*frame.lonlat(held), margin)
        top, bottom = min(low[2], 0.0), self._bottom(region, high[2], math.hypot(*(high - low)[:2]))
        low, high = low[:2] - margin, high[:2] + margin
        if self.fill is None:
            region = _overlap(region, self.medium.region)
            inside = np.vstack([frame.points(*region.mesh(), 0.0), held])[:, :2]
            low, high = np.maximum(low, inside.min(axis=0)), np.minimum(high, inside.max(axis=0))
        model = cover(self.medium, region, top, bottom, [VELOCITIES[kind] for kind in kinds], self.fill)
        tables = len(np.unique(wanted[0] * len(PHASES) + wanted[1]))
        spacing = self.spacing or _default_spacing(float(np.prod(high - low)) * (bottom - top), tables)
        mesh = Mesh.of(model, frame, (low[0], high[0], low[1], high[1]), top, bottom, spacing)
        shape = " × ".join(map(str, mesh.depth.shape))
        note(f"Times are solved on {shape} nodes, {spacing:g} km apart, down to {bottom:.0f} km.")
        velocities = {PHASES[kind]: mesh.sample(model, VELOCITIES[kind]) for kind in kinds}
        return MeshTimes(mesh, velocities, stations, wanted, cache_folder() if keep else None)

    def _bottom(self, region: Region, deepest: float, width: float) -> float:
        """Deep enough for the points and for the rays between them, but within the model."""
        assert isinstance(self.medium, Model)
        moho = self.medium.sample_surfaces(*region.mesh()).get("moho", np.full(1, 50.0))
        needed = max(np.max(moho[np.isfinite(moho)], initial=30.0), deepest) + max(10.0, 0.06 * width)
        floor = self.medium.depth_range(region)[1]
        if self.fill is not None:
            return min(needed, max(floor, deepest + 1)) if self.fill == "nearest" else needed
        if floor <= 0:
            raise GeocrustError(f"the model ends at {floor:g} km, above sea level. Add --fill MODEL.")
        return min(needed, max(floor, deepest))


def _overlap(region: Region, own: Region) -> Region:
    """The part of `region` within the model's own, or all of that if they do not meet."""
    middle = (region.west + region.east) / 2
    turns = float(wrap(middle, (own.west + own.east) / 2)) - middle
    west, east = region.west + turns, region.east + turns
    if own.east - own.west < 360:
        west, east = max(west, own.west), min(east, own.east)
    south, north = max(region.south, own.south), min(region.north, own.north)
    return Region(west, east, south, north) if west < east and south < north else own


def _default_spacing(volume: float, tables: int) -> float:
    """The finest round spacing (km) at which a volume (km³) keeps within the usual number of nodes."""
    nodes = np.clip(_NODES / tables, *_NODES_EACH)
    choices = np.outer(_FINEST * 10.0 ** np.arange(4), [1, 1.5, 2, 2.5, 3, 4, 5, 7.5]).ravel().round(2)
    return float(next((h for h in choices if volume / (h * h * vertical_step(h)) <= nodes), choices[-1]))
