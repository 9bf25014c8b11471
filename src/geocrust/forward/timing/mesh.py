"""The nodes on which the eikonal equation is solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geocrust.core.model.grid import step_count
from geocrust.core.model.layered import Model
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_memory
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.levels import AIR, level_fractions, level_velocities


@dataclass(frozen=True, eq=False)
class Mesh:
    """Evenly spaced columns of levels. Each layer has its own levels, so an interface has two.

    Args:
        x, y: km in the frame.
        depth: True depths, km, shaped (x, y, level).
        layer: For each level, the index of its layer in the model; -1 above the ground.
        crust: How many levels lie above the Moho; 0 if there is none.
    """

    frame: Frame
    x: np.ndarray
    y: np.ndarray
    depth: np.ndarray
    layer: np.ndarray
    crust: int = 0

    @classmethod
    def box(cls, frame: Frame, x: np.ndarray, y: np.ndarray, depth: np.ndarray) -> "Mesh":
        """A mesh with flat levels and no interfaces."""
        levels = np.broadcast_to(np.asarray(depth, dtype=float), (len(x), len(y), len(depth)))
        return cls(frame, x, y, levels, np.zeros(len(depth), dtype=int))

    @classmethod
    def of(
        cls,
        model: Model,
        frame: Frame,
        bounds: tuple[float, float, float, float],
        top: float,
        bottom: float,
        spacing: float,
        vertical: float | None = None,
    ) -> "Mesh":
        """The mesh that follows the surfaces of a model that `cover` has made whole.

        Args:
            bounds: The least and greatest x, then y, km.
            spacing, vertical: The largest horizontal and vertical steps, km.
        """
        vertical = vertical or vertical_step(spacing)
        nx, ny = (step_count(high - low, spacing) + 1 for low, high in (bounds[:2], bounds[2:]))
        levels = (bottom - top) / vertical + 3 * len(model.layers)
        require_memory(80.0 * nx * ny * levels, f"a mesh of {nx:,} × {ny:,} × {levels:,.0f} nodes")
        x, y = np.linspace(*bounds[:2], nx), np.linspace(*bounds[2:], ny)
        lon, lat = (values.ravel() for values in frame.projection.inverse(x[:, None], y[None, :]))
        surfaces = np.clip(model.columns(lon, lat).surfaces, top, bottom)
        surfaces[:, -1] = bottom
        first = next(k for k, layer in enumerate(model.layers) if layer.solid)
        spans = {k: (surfaces[:, k], surfaces[:, k + 1]) for k in range(first, len(model.layers))}
        ceiling, (ground, base) = np.full(nx * ny, top), spans[first]
        # The first rock can reach up to the top itself, unless it pinches out or its velocity follows the ground.
        draped = any(item.datum == "top" for item in model.layers[first].fields.values())
        if (base > ground).all() and not draped:
            spans[first] = (ceiling, base)
        else:
            spans = {AIR: (ceiling, ground), **spans}
        depths, layer = [], []
        for k, (upper, lower) in spans.items():
            if (lower - upper).max() > 1e-3:
                fractions = level_fractions(model, k, lon, lat, upper, lower, vertical)
                depths.append(upper[:, None] + np.outer(lower - upper, fractions))
                layer += [k] * len(fractions)
        mantle = model.layer_index("mantle") if "mantle" in model.layer_names else None
        crust = layer.index(mantle) if mantle in layer else 0
        return cls(frame, x, y, np.hstack(depths).reshape(nx, ny, -1), np.array(layer), crust)

    @property
    def steps(self) -> tuple[float, float]:
        return float(self.x[1] - self.x[0]), float(self.y[1] - self.y[0])

    @property
    def bounds(self) -> np.ndarray:
        top, bottom = self.depth[:, :, 0].max(), self.depth[:, :, -1].min()
        return np.array([[self.x[0], self.y[0], top], [self.x[-1], self.y[-1], bottom]])

    @cached_property
    def z(self) -> np.ndarray:
        """The flattened depths."""
        return np.ascontiguousarray(self.frame.flattened(self.depth), dtype=np.float32)

    def inward(self, points: np.ndarray) -> np.ndarray:
        """Points of the frame as the solvers count them: from the first column, with flattened depths."""
        x, y, depth = points.T
        return np.column_stack([x - self.x[0], y - self.y[0], self.frame.flattened(depth)])

    def outward(self, points: np.ndarray) -> np.ndarray:
        x, y, z = points.T
        return np.column_stack([x + self.x[0], y + self.y[0], self.frame.unflattened(z)])

    def slowness(self, velocity: np.ndarray) -> np.ndarray:
        """True velocities at the nodes as the solvers' slowness."""
        scale = self.frame.scale(self.x[:, None, None], self.y[None, :, None])
        return np.ascontiguousarray(self.frame.shrinkage(self.depth) / (velocity * scale), dtype=np.float32)

    def sample(self, model: Model, name: str) -> np.ndarray:
        """A velocity (km/s) at the nodes, each from its own layer."""
        columns = model.columns(*self.frame.projection.inverse(self.x[:, None], self.y[None, :]))
        depth = self.depth.reshape(-1, len(self.layer))
        found = np.empty(depth.shape)
        for k in np.unique(self.layer):
            levels = np.flatnonzero(self.layer == k)
            own = depth[:, levels]
            if k == AIR or not model.layers[k].solid:
                found[:, levels] = columns.values(name, own, rock=True)
            else:
                found[:, levels] = level_velocities(columns, k, name, own)
        # Where a layer has pinched out, no wave may run along it.
        for k in np.unique(self.layer):
            levels = np.flatnonzero(self.layer == k)
            absent = depth[:, levels[-1]] - depth[:, levels[0]] < 1e-3
            slowest = np.where(found[absent] > 0, found[absent], np.inf).min(axis=1)
            found[np.ix_(absent, levels)] = slowest[:, None]
        if not (found > 0).all():
            raise GeocrustError(
                f"the model has no {name} above 0 at a depth of {depth[~(found > 0)].min():g} km. Give one."
            )
        return found.reshape(self.depth.shape)


def vertical_step(spacing: float) -> float:
    """The vertical step (km) that goes with a horizontal one: the crust changes faster downward."""
    return min(spacing, max(spacing / 2, 1.0))
