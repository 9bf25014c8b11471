"""Fitting a mesh to a model's interfaces, and filling each of its layers with values."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from geocrust.core.model.grid import step_count
from geocrust.core.model.layered import Columns
from geocrust.core.model.projection import Projection
from geocrust.core.model.rock import Rock
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import warn
from geocrust.io.specfem.mesh import Mesh
from geocrust.io.specfem.quadrature import WEIGHTS, cell_edges, cell_means
from geocrust.io.specfem.tomography import SCALES, Tomography

_THINNEST = 1.0  # km; the Moho is followed until the crust or the mantle is this thin
_SMALL_FILE = 3e5  # rows
_LARGE_FILE = 1e6
_MOST_ELEMENTS = 3e7


@dataclass(frozen=True, eq=False)
class Mesher:
    """A mesh's layers are the model's, but for thin ones, which are joined to the next.

    Args:
        size: The elements' greatest width and height, km.
        least: The height, km, that elements keep where their layer is thinner.
        means: Give each integration point the mean over the depths that it stands for.
    """

    rock: Rock
    projection: Projection
    size: float
    least: float
    means: bool = False

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of the nodes, in whole metres."""
        x0, x1, y0, y1 = (round(1000 * bound, 3) for bound in self.projection.bounds(self.rock.region))
        spans = [(math.floor(low), high - math.floor(low)) for low, high in ((x0, x1), (y0, y1))]
        counts = [max(step_count(length, 1000 * self.size), 2) for _, length in spans]
        height = self.rock.bottom - self.rock.surfaces(self.rock.survey())[:, 0].min()
        elements = math.prod(counts) * step_count(height, self.size)
        remedy = "Use a wider --spacing, a longer --min-period, --min-vs or a smaller --region."
        what = f"a mesh of {elements:,} elements, {self.size:.3g} km wide,"
        if elements > _MOST_ELEMENTS:
            raise GeocrustError(
                f"{what} is too large: SPECFEM needs {elements * 3e-5:,.0f} GB for it. {remedy}"
            )
        require_memory(600.0 * elements, what, remedy)
        x, y = (
            low + math.ceil(length / count) * np.arange(count + 1.0)
            for (low, length), count in zip(spans, counts, strict=True)
        )
        return x, y

    def columns(self, x: np.ndarray, y: np.ndarray) -> Columns:
        return self.rock.model.columns(*self.projection.inverse(x / 1000, y[:, None] / 1000))

    @cached_property
    def depths(self) -> np.ndarray:
        """The model's surfaces under the mesh's nodes, km."""
        return self.rock.surfaces(self.columns(*self.axes))

    @cached_property
    def moho(self) -> int:
        """Which of the model's surfaces is the Moho, or 0."""
        return self.rock.names.index("mantle") if "mantle" in self.rock.names else 0

    @cached_property
    def cuts(self) -> list[int]:
        """Which of the model's surfaces the mesh follows."""
        cuts = [0]
        for start, end in pairwise(sorted({0, self.moho, len(self.rock.layers)})):
            for k in range(start + 1, end):
                above, below = (self.depths[:, b] - self.depths[:, a] for a, b in ((cuts[-1], k), (k, end)))
                if min(above.max(), below.max()) >= self.least - 1e-9:
                    cuts.append(k)
            cuts.append(end)
        return cuts

    @cached_property
    def counts(self) -> list[int]:
        """How many elements each layer is high."""
        thickest = np.diff(self.depths[:, self.cuts], axis=1).max(axis=0)
        return [step_count(thickness, self.size) for thickness in thickest]

    @property
    def names(self) -> list[list[str]]:
        """The model's layers in each of the mesh's."""
        return [self.rock.names[first:after] for first, after in pairwise(self.cuts)]

    def followed(self, depths: np.ndarray) -> np.ndarray:
        """The mesh's surfaces for the model's: the same, but moved apart where they come too close."""
        found = depths[:, self.cuts]
        anchors = sorted({0, self.cuts.index(self.moho), len(self.cuts) - 1})
        if self.moho:
            gap = np.minimum(min(self.least, _THINNEST), (found[:, -1] - found[:, 0]) / 2)
            found[:, anchors[1]] = np.clip(found[:, anchors[1]], found[:, 0] + gap, found[:, -1] - gap)
        for start, end in pairwise(anchors):
            wanted = self.least * np.array(self.counts[start:end])
            # Where even that does not fit, the layers share what room there is.
            least = wanted * np.minimum((found[:, end] - found[:, start]) / wanted.sum(), 1)[:, None]
            for k in range(start + 1, end):
                lowest = found[:, end] - least[:, k - start :].sum(axis=1)
                found[:, k] = np.clip(found[:, k], found[:, k - 1] + least[:, k - start - 1], lowest)
        return found

    def mesh(self) -> Mesh:
        x, y = self.axes
        if not (self.depths[:, -1] > self.depths[:, 0] + 0.01).all():
            raise GeocrustError("in places the ground lies beneath the bottom. Reach deeper with --depths.")
        depths, mantle = self.followed(self.depths), self.cuts.index(self.moho) or None
        if mantle and (moved := np.abs(depths[:, mantle] - self.depths[:, self.moho]) > 1e-6).any():
            warn(
                f"under {moved.mean():.0%} of the mesh the Moho comes too near the surface or the bottom to be "
                "followed. There it runs through the elements, and the Moho faces are not on it."
            )
        surfaces = (-1000 * depths.T.reshape(-1, len(y), len(x))).round(3) + 0.0
        mesh = Mesh(x, y, surfaces, self.counts, mantle)
        mesh.check_jacobians()
        return mesh

    def material(self, mesh: Mesh, k: int, fields: list[str]) -> Tomography:
        """The values of the mesh's layer `k`, continued past its surfaces, on a grid that holds it."""
        x, y, z = self._grid(mesh, k, fields)
        require_memory(
            100.0 * len(x) * len(y) * len(z), f"a tomography file of {len(x) * len(y) * len(z):,} rows"
        )
        columns = self.columns(x, y)
        depths = self.rock.surfaces(columns)
        own = self.followed(depths)
        if self.means:
            edges = cell_edges(own[:, k], own[:, k + 1], self.counts[k])
            cell = np.zeros((len(edges), len(z)), dtype=int)
            for edge in edges.T[1:-1]:
                cell += -z / 1000 >= edge[:, None]
            means = {
                name: np.take_along_axis(cell_means(self.rock, columns, name, edges), cell, 1)
                for name in fields
            }
            shape = (len(z), len(y), len(x))
            return Tomography(x, y, z, {name: SCALES[name] * means[name].T.reshape(shape) for name in fields})
        inside = np.clip(-z / 1000, own[:, k, None] + 1e-6, own[:, k + 1, None] - 1e-6)
        layer = np.zeros(inside.shape, dtype=int)
        for surface in depths.T[1:-1]:
            layer += inside >= surface[:, None]
        layer = np.array(self.rock.indices)[layer]
        values = {
            name: SCALES[name]
            * columns.values(name, -z / 1000, layer=layer).T.reshape(len(z), len(y), len(x))
            for name in fields
        }
        return Tomography(x, y, z, values)

    def time_error(self, mesh: Mesh, materials: list[Tomography]) -> float:
        """By how much (s) an S wave from the bottom is late in SPECFEM, where it is furthest from the model's."""
        columns = self.columns(*self.axes)
        shares = np.linspace(0, 1, 9)[:-1] ** 2  # velocity bends most at a layer's top
        tops = self.depths[:, :-1, None] + np.diff(self.depths)[:, :, None] * shares
        edges = np.hstack([tops.reshape(len(tops), -1), self.depths[:, -1:]])
        with np.errstate(invalid="ignore"):
            exact = np.nansum(np.diff(edges) / cell_means(self.rock, columns, "vs", edges), axis=1)
        error = mesh.vertical_times(materials, "vs").ravel() - exact
        return float(error[np.abs(error).argmax()])

    def _grid(self, mesh: Mesh, k: int, fields: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Axes (m) as fine as the values need, and no finer than the integration points can tell."""
        top, base = -mesh.surfaces[k] / 1000, -mesh.surfaces[k + 1] / 1000
        overlap = np.minimum(self.depths[:, 1:], base.reshape(-1, 1)) - np.maximum(
            self.depths[:, :-1], top.reshape(-1, 1)
        )
        layers = [
            layer for layer, most in zip(self.rock.layers, overlap.max(axis=0), strict=True) if most > 1e-5
        ]
        items = [layer.fields[name] for layer in layers for name in fields]
        sharp = len(layers) > 1 or any(item.datum == "top" and len(item.axis) > 1 for item in items)
        relief = np.ptp(self.depths, axis=0).max() > 1e-9
        varies = any(item.values.shape[1] > 1 for item in items) or ((sharp or self.means) and relief)
        low, high = float(top.min()), float(base.max())
        levels = np.unique(np.concatenate([item.axis if len(item.axis) > 1 else [] for item in items]))
        closest = min(self.least, self.size / 4) / (4 if varies else 64)
        if self.means:
            step = float((base - top).min()) / self.counts[k] * WEIGHTS[0] * 0.9
        elif sharp:
            step = closest / 2
        else:
            low, high, step = _on_levels(levels, low, high, closest)
        x, y = mesh.x[[0, -1]], mesh.y[[0, -1]]
        if varies:
            nodes = len(mesh.x) * len(mesh.y)
            needed = self.size / min(self.rock.model.grid.spacing)
            affordable = math.sqrt(_SMALL_FILE / (nodes * ((high - low) / step + 1)))
            parts = 4 if needed > 3 or affordable >= 4 else 2 if needed > 1.4 or affordable >= 2 else 1
            x, y = (np.linspace(a[0], a[-1], parts * (len(a) - 1) + 1) for a in (mesh.x, mesh.y))
            most = max(_LARGE_FILE / (len(x) * len(y)), 4 * self.counts[k], 8)
            step *= math.ceil((high - low) / step / most)
        count = step_count(high - low, step)
        bottom = math.floor(round(-1e6 * high, 3))
        millimetres = math.ceil(round((-1e6 * low - bottom) / count, 3))
        return x, y, (bottom + millimetres * np.arange(count + 1)) / 1000


def _on_levels(levels: np.ndarray, low: float, high: float, closest: float) -> tuple[float, float, float]:
    """A depth range and a step (km) that keep a field's own levels, if they are even."""
    bends = levels[(levels > low) & (levels < high)]
    if not len(bends):
        return low, high, high - low
    gaps = np.diff(bends) if len(bends) > 1 else np.array([high - low])
    step, first = float(gaps.min()), float(bends[0])
    if step < closest or len(bends) < 3 or not np.allclose(gaps / step, np.rint(gaps / step)):
        step = max(step / 8, closest)
    return first - step * step_count(first - low, step), first + step * step_count(high - first, step), step
