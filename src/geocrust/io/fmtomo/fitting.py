"""The splines that pass through a model's interfaces and velocities."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from geocrust.core.model.grid import step_count
from geocrust.core.model.layered import Field, Model
from geocrust.core.model.projection import KM_PER_DEGREE, Region
from geocrust.core.model.rock import Rock
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import warn
from geocrust.io.fmtomo.grids import Propagation, SplineModel
from geocrust.io.fmtomo.splines import RADIUS, Spline, control_values, cushioned

Steps = tuple[float, float]  # km between nodes, across and down
Axes = tuple[np.ndarray, np.ndarray, np.ndarray]  # radii, latitudes and longitudes
_SLICES = 200  # of a layer, for its vertical time
_HARMLESS_ERROR = 0.05  # s
_MOST_LEVELS = 40  # of an inversion's unknowns in one layer, unless asked for


def cell_counts(region: Region, step: float) -> tuple[int, int]:
    """How many cells of `step` km at most span a region, northwards and eastwards. Two is the least."""
    width = (region.east - region.west) * math.cos(math.radians(region.centre[1]))
    north, east = (max(step_count(a * KM_PER_DEGREE, step), 2) for a in (region.north - region.south, width))
    return north, east


def nodes_over(region: Region, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes from edge to edge of a region."""
    north, east = cell_counts(region, step)
    require_memory(400.0 * north * east, f"a grid of {east:,} × {north:,} nodes")
    return np.linspace(*region[2:], north + 1), np.linspace(*region[:2], east + 1)


def fit_interfaces(rock: Rock, step: float, highest: float) -> list[Spline]:
    """The interfaces, with nodes `step` km apart. A flat surface is raised to the depth `highest`."""
    from scipy.ndimage import maximum_filter

    level = np.ptp(rock.surfaces(rock.survey()), axis=0).max() < 1e-9
    lat, lon = nodes_over(rock.region, math.inf if level else step)
    depths = rock.surfaces(rock.model.columns(lon, lat[:, None])).T.reshape(-1, len(lat), len(lon))
    if np.ptp(depths[0]) < 1e-9 and (depths[1] > depths[0]).all():
        depths[0] = min(depths[0].min(), max(highest, rock.top))
    controls = [control_values(depths[0])]
    for base, thickness in zip(depths[1:], np.diff(depths, axis=0), strict=True):
        through, plain = control_values(base), np.maximum(cushioned(thickness), 0)
        # A spline through a pinch-out rings, and fm3d's repair would keep the lobes that add rock.
        pinched = maximum_filter((plain <= 1e-9) | (through <= controls[-1]), size=3)
        controls.append(np.where(pinched, controls[-1] + plain, through))
    radii = RADIUS - np.minimum(controls, rock.bottom)
    radii[-1] = RADIUS - rock.bottom
    return [Spline.over(control.round(6), (lat, lon)) for control in radii]


def nodes_of_each(
    rock: Rock, fields: Sequence[str], interfaces: list[Spline], steps: Steps, asked: Steps | None
) -> dict[str, list[Axes]]:
    """For each wave and layer, nodes over all the depths that it reaches, as close as it needs or as `asked`.

    Args:
        steps: Those of the propagation grid.
    """
    nodes: dict[str, list[Axes]] = {field: [] for field in fields}
    for field, (k, layer) in product(fields, enumerate(rock.layers)):
        across, down = asked or _suited(rock.model, layer.fields[field], *steps)
        low = float(interfaces[k + 1].control.min())
        high = max(float(interfaces[k].control.max()), low + 0.01)
        radius = np.linspace(low, high, max(step_count(high - low, down), 2) + 1)
        nodes[field].append((radius, *nodes_over(rock.region, across)))
    return nodes


def nodes_of_one_shape(
    rock: Rock, fields: Sequence[str], interfaces: list[Spline], steps: Steps, widest: Steps, refine: bool
) -> dict[str, list[Axes]]:
    """As many nodes in every layer, since invert3d misreads grids that differ in shape.

    Args:
        widest: No layer's nodes are further apart than this.
        refine: Take more where the model has more detail, down to two steps of the propagation grid across.
    """
    radii, lats, lons = zip(*nodes_of_each(rock, fields, interfaces, steps, widest)[fields[0]], strict=True)
    levels = max(map(len, radii))
    lat, lon = lats[0], lons[0]
    if refine:
        own = nodes_of_each(rock, fields, interfaces, steps, None)
        levels = max(levels, min(max(len(axes[0]) for wave in own.values() for axes in wave), _MOST_LEVELS))
        if any(len(axes[1]) > 3 for wave in own.values() for axes in wave):
            lat, lon = nodes_over(
                rock.region, float(np.clip(min(rock.model.grid.spacing), 2 * steps[0], widest[0]))
            )
    return {field: [(np.linspace(r[0], r[-1], levels), lat, lon) for r in radii] for field in fields}


def fit_velocities(rock: Rock, k: int, field: str, axes: Axes) -> Spline:
    """A spline through the own values of layer `k`."""
    from scipy.ndimage import minimum_filter

    radius, lat, lon = axes
    count = len(radius) * len(lat) * len(lon)
    require_memory(48.0 * count, f"a grid of {count:,} nodes")
    samples = rock.model.columns(lon, lat[:, None]).values(field, RADIUS - radius, layer=rock.indices[k])
    samples = samples.T.reshape(len(radius), len(lat), len(lon))
    # Beside a jump a spline overshoots, and could reach zero.
    least = np.pad(minimum_filter(samples, size=3), 2, mode="edge") / 2
    return Spline.over(np.maximum(control_values(samples), least), axes)


def warn_of_steep_layers(rock: Rock, model: SplineModel, grid: Propagation) -> None:
    """Compare fm3d's vertical times with the model's. It crosses a cell at the mean velocity of its two ends."""
    lon, lat = (a.ravel() for a in rock.region.mesh(17))
    surfaces = np.maximum.accumulate(model.depths(lon, lat), axis=1)
    columns = rock.model.columns(lon, lat)
    own = rock.surfaces(columns)
    for field, splines in reversed(model.velocities.items()):
        error = np.zeros(len(lon))
        for k, spline in enumerate(splines):
            depths = np.clip(grid.depth, surfaces[:, k, None], surfaces[:, k + 1, None])
            ends = spline.at(RADIUS - depths, lat[:, None], lon[:, None])
            marched = (2 * np.diff(depths) / (ends[:, 1:] + ends[:, :-1])).sum(axis=1)
            # The spline rounds a basin's edge, so it is the layer's mean slowness that is compared.
            inner = own[:, k, None] + np.diff(own)[:, k, None] * (np.arange(_SLICES) + 0.5) / _SLICES
            slowness = (1 / columns.values(field, inner, layer=rock.indices[k])).mean(axis=1)
            thickness = np.diff(surfaces)[:, k]
            alike = np.isclose(thickness, np.diff(own)[:, k], rtol=0.1)
            error += np.where(alike, marched - slowness * thickness, 0.0)
        worst = float(error[np.abs(error).argmax()])
        if abs(worst) > _HARMLESS_ERROR:
            warn(
                f"where the velocity changes steeply with depth, fm3d's {field[1].upper()} times will be up to about "
                f"{abs(worst):.2f} s {'late' if worst > 0 else 'early'}, since it takes the velocity at nodes "
                f"{grid.depth_step:g} km apart. A closer --spacing lessens that."
            )
            return


def _suited(model: Model, item: Field, across: float, down: float) -> tuple[float, float]:
    """Steps near those of the propagation grid: wider for a smooth field, closer under the surface."""
    draped = item.datum == "top" and np.ptp(model.top) > 0
    uniform = item.values.shape[1] == 1 and not draped
    if not draped:
        across = math.inf if uniform else max(across, min(model.grid.spacing) / 4)
    if len(item.axis) == 1:
        return across, math.inf
    closest = down / 8 if uniform or item.datum == "top" else down
    return across, float(np.clip(np.diff(item.axis).min() / 4, closest, down if uniform else 2 * down))
