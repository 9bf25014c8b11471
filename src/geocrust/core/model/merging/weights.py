"""How far a patch rules at each point: 0 outside it, rising evenly through the taper to 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geocrust.core.model.grid import Grid, step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.projection import Projection, Region

WAVES = ("vp", "vs")
_STEPS_IN_TAPER = 4
_MOST_COLUMNS, _MOST_LEVELS = 200, 80  # along each axis of the grid on which resolution is judged


@dataclass(frozen=True)
class Taper:
    """The km over which a patch takes over, sideways and vertically."""

    sideways: float
    vertical: float


class Weights:
    """A patch's weight: the product of ramps from its outline, from its top and bottom, and from where it is poor.

    Args:
        patch: With its own extent.
        grid: The nodes of the result.
        span: The depth (km) at which the patch starts, and at which it ends in each column; infinite for no edge.
        polygons: shapely polygons in degrees that confine it further.
        resolved_only: Leave out what it marks as not resolved.
    """

    def __init__(
        self,
        patch: Model,
        grid: Grid,
        taper: Taper,
        span: tuple[float, np.ndarray],
        polygons: Sequence[Any] = (),
        resolved_only: bool = True,
    ) -> None:
        self.grid, self.taper, self.span = grid, taper, span
        inside = np.full(grid.shape, np.inf) if patch.endless else _inside_grid(patch.grid, grid)
        if polygons:
            inside = np.minimum(inside, _inside_polygons(polygons, grid))
        self.sideways = np.clip(inside / taper.sideways, 0, 1).ravel()
        """The ramp from the outline, at each column of the grid."""
        self._sound = _soundness(patch, taper, resolved_only)

    @property
    def levels(self) -> np.ndarray:
        """The depths (km) between which the weight is linear."""
        top, bottom = self.span
        highest, lowest = bottom.min() - self.taper.vertical, bottom.max()
        knots = np.array([top, top + self.taper.vertical, highest, lowest])
        if bottom.min() < lowest < np.inf:  # an uneven bottom
            count = min(step_count(lowest - highest, self.taper.vertical / _STEPS_IN_TAPER), _MOST_LEVELS)
            knots = np.r_[knots, np.linspace(highest, lowest, count + 1)]
        return np.r_[knots[np.isfinite(knots)], [] if self._sound is None else self._sound.levels]

    def at(self, rows: np.ndarray, depth: np.ndarray) -> dict[str, np.ndarray]:
        """The weight for `vp` and for `vs`, in some columns of the grid, at depths shaped (columns, m)."""
        top, bottom = self.span
        vertical = np.clip(np.minimum(depth - top, bottom[rows, None] - depth) / self.taper.vertical, 0, 1)
        weight = self.sideways[rows, None] * vertical
        if self._sound is None:
            return dict.fromkeys(WAVES, weight)
        columns = self._sound.columns(*(values.ravel()[rows] for values in self.grid.lonlat))
        return {wave: weight * columns.values(wave, depth, layer=0) for wave in WAVES}


def _inside_grid(own: Grid, grid: Grid) -> np.ndarray:
    """km from each node of `grid` to the nearest edge of `own`; negative outside it."""
    x0, x1, y0, y1 = own.extent
    x, y = own.projection.forward(*grid.lonlat)
    if not own.projection.geographic:
        return np.nan_to_num(np.min([x - x0, x1 - x, y - y0, y1 - y], axis=0), nan=-1.0)
    geod, turned = own.projection.geod, (x - (x0 + x1) / 2 + 180) % 360 - 180
    km_east = geod.inv(x, y, x + 0.01, y)[2] / 10
    km_north = geod.inv(x, y, x, y - np.copysign(0.01, y))[2] / 10
    east_west = np.inf if own.periodic else ((x1 - x0) / 2 - np.abs(turned)) * km_east
    return np.minimum(east_west, np.minimum(y - y0, y1 - y) * km_north)


def _inside_polygons(polygons: Sequence[Any], grid: Grid) -> np.ndarray:
    """km from each node to the outline of the polygons; 0 outside them."""
    import shapely

    region = Region.around(*shapely.get_coordinates(polygons).T)
    plane = Projection.local(*region.centre)

    def projected(polygon: Any) -> Any:
        whole = shapely.transform(
            polygon, lambda p: np.column_stack([(p[:, 0] - region.west + 1) % 360 + region.west - 1, p[:, 1]])
        )
        short = shapely.segmentize(whole, 0.05)
        return shapely.make_valid(shapely.transform(short, lambda p: np.column_stack(plane.forward(*p.T))))

    area = shapely.union_all([projected(polygon) for polygon in polygons])
    x, y = plane.forward(*grid.lonlat)
    inside = shapely.contains_xy(area, x, y)
    distance = np.zeros(grid.shape)
    distance[inside] = shapely.distance(area.boundary, shapely.points(x[inside], y[inside]))
    return distance


def _soundness(patch: Model, taper: Taper, resolved_only: bool) -> Model | None:
    """For each wave, the ramp from the patch's holes and unresolved parts. None if it has neither."""
    from scipy.ndimage import distance_transform_edt

    names = [name for name in (*WAVES, "dvp", "dvs") if name in patch.field_names]
    marks = [
        f"{wave}_resolved" for wave in WAVES if resolved_only and f"{wave}_resolved" in patch.field_names
    ]
    on_map = patch.maps.get("resolved") if resolved_only and not marks else None
    fields = (layer.fields.get(name) for layer in patch.layers if layer.solid for name in names)
    holed = (
        any(item is not None and np.isnan(item.values).any() for item in fields)
        or np.isnan(patch.surfaces).any()
    )
    if not (holed or marks or (on_map is not None and (on_map < 0.5).any())):
        return None

    own = patch.grid
    counts = [
        min(step_count((len(axis) - 1) * step, min(step, taper.sideways / _STEPS_IN_TAPER)), _MOST_COLUMNS)
        for axis, step in zip((own.x, own.y), own.spacing, strict=True)
    ]
    x, y = (
        np.linspace(axis[0], axis[-1], count + 1) for axis, count in zip((own.x, own.y), counts, strict=True)
    )
    grid = Grid(x, y, own.projection)
    top, bottom = np.nanmin(patch.surfaces[0]), np.nanmax(patch.surfaces[-1])
    depth = np.linspace(
        top, bottom, min(step_count(bottom - top, taper.vertical / _STEPS_IN_TAPER), _MOST_LEVELS) + 1
    )
    columns = patch.columns(*grid.lonlat)
    # Rays end at the ground, so what lies above it is judged by the rock beneath.
    judged = np.maximum(depth, np.maximum(columns.surfaces[:, :1], 0.0))
    # The bottom has a ramp of its own, so what lies beneath the last values is judged by those.
    last = max(k for k, layer in enumerate(patch.layers) if set(names) & set(layer.fields))
    judged = np.minimum(judged, columns.surfaces[:, last + 1, None] - 1e-4)
    steps = (
        (depth[1] - depth[0]) / taper.vertical,
        grid.spacing[1] / taper.sideways,
        grid.spacing[0] / taper.sideways,
    )

    ramps = {}
    for wave in WAVES:
        name = next((name for name in names if name.endswith(wave)), names[0])
        sound = np.isfinite(columns.values(name, judged, rock=True))
        if mark := next((mark for mark in marks if mark.startswith(wave)), marks and marks[0]):
            sound &= columns.values(mark, judged, rock=True) >= 0.5
        if on_map is not None:
            sound &= columns.of_map(on_map)[:, None] >= 0.5
        sound = sound.T.reshape(len(depth), *grid.shape)
        ramps[wave] = (
            np.ones(sound.shape) if sound.all() else np.minimum(distance_transform_edt(sound, steps), 1)
        )
    return replace(Model.gridded(grid, depth, **ramps), endless=True)
