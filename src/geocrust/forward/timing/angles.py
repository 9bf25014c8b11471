"""The direction in which a ray leaves its source."""

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import VELOCITIES

_GRAZING = 0.35  # radians from an interface
_CLEAR = 6.0  # cells beyond an interface
_CHORD = 0.75  # cells
_SMOOTH_BEND = 0.04  # radians


def angles_of_gradients(
    frame: Frame, sources: np.ndarray, gradient: np.ndarray, source: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and take-off angles, from the times' derivatives by the source: a ray leaves along −∇T.

    Args:
        frame: The axes.
        sources: Rows of x, y and depth.
        gradient: For each ray, by those three, s/km.
        source: Each ray's row of `sources`.

    Returns:
        Degrees clockwise from north, and degrees from straight down.
    """
    axes = np.stack([frame.on_the_ground(sources, np.tile(unit, (len(sources), 1))) for unit in np.eye(3)])
    east, north, down = -np.einsum("na,anb->bn", gradient, axes[:, source])
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(np.hypot(east, north), down))


def angles_of_paths(
    frame: Frame, model: Model, source: np.ndarray, paths: list[np.ndarray], wave: np.ndarray, cell: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same angles, from rays that were traced through a mesh.

    The chord of a ray that bends evenly has turned by half as much as the ray. So the direction at the source is
    twice that of one chord, less that of a chord twice as long. Where the two differ by more than a smooth bend
    would, an interface lies between them, and the shorter one stands.

    Args:
        frame: The axes.
        model: The model.
        source: Its x, y and depth.
        paths: Each ray's points, from the source on.
        wave: Each ray's.
        cell: The mesh's step, km.
    """
    level = frame.shrinkage(source[2]) / frame.scale(source[0], source[1])  # true km for each km of x or y
    directions = np.full((len(paths), 3), np.nan)
    for ray, path in enumerate(paths):
        offset = (path - source) * [level, level, 1.0]
        along = np.linalg.norm(offset, axis=1)
        if along[-1] < 1e-6:
            continue
        reach = min(_CHORD * cell, along[-1] / 2)
        chords = np.transpose([np.interp([reach, 2 * reach], along, axis) for axis in offset.T])
        short, long = chords / np.linalg.norm(chords, axis=1, keepdims=True)
        directions[ray] = 2 * short - long if np.linalg.norm(short - long) < _SMOOTH_BEND else short
        directions[ray] /= np.linalg.norm(directions[ray])
        sideways = np.linalg.norm(directions[ray, :2])
        if directions[ray, 2] > 0 and sideways > 0:
            heading = directions[ray, :2] / sideways
            sine = _sine_by_snell(frame, model, path, heading, VELOCITIES[wave[ray] % 2], cell)
            if 0 < sine < 1:
                directions[ray] = [*heading * sine, np.sqrt(1 - sine**2)]
    gradient = -directions * [level, level, 1.0]
    return angles_of_gradients(frame, source[None], gradient, np.zeros(len(paths), dtype=int))


def _sine_by_snell(
    frame: Frame, model: Model, path: np.ndarray, heading: np.ndarray, field: str, cell: float
) -> float:
    """The sine of the take-off angle of a ray that enters its deepest layer at a grazing angle; otherwise NaN.

    A mesh blurs the point at which a head wave starts, by a few cells, which tilts the leg that comes down to it
    by degrees. But the slowness along the interface, q, is well known on its lower side. With δ the interface's
    dip towards `heading`, x the distance that way, and s the slowness, the horizontal slowness at the source is

        p = q cos δ − √(s² − q²) sin δ − ∫ (∂s/∂x) dl

    The dips of other interfaces on the way down are left out.
    """
    middle = (path[1:] + path[:-1]) / 2
    steps = np.diff(path, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    columns = model.columns(*frame.lonlat(middle))
    layer = columns.layer_at(middle[:, 2:], rock=True)
    deepest = np.flatnonzero(layer[:, 0] == layer.max())
    run = np.cumsum(lengths[deepest])
    if deepest[0] == 0 or layer.min() < 0 or run[-1] < cell / 2:
        return np.nan
    entry = deepest[0]
    below = deepest[np.searchsorted(run, min(_CLEAR * cell, run[-1] / 2))]
    ahead, behind = (
        model.columns(*frame.lonlat(middle[:, :2] + way * cell * heading)) for way in (0.5, -0.5)
    )
    dip = np.arctan((ahead.surfaces - behind.surfaces)[:, layer.max()] / cell)
    grazing = np.arcsin(steps[below, 2] / lengths[below]) - dip[below]
    if not abs(grazing) < _GRAZING:
        return np.nan

    slowness = 1 / columns.values(field, middle[:, 2:], layer=layer)[:, 0]
    lateral = 1 / ahead.values(field, middle[:, 2:], layer=layer) - 1 / behind.values(
        field, middle[:, 2:], layer=layer
    )
    gained = np.cumsum(lateral[:, 0] / cell * lengths)
    along = slowness[below] * np.cos(grazing) - (gained[below] - gained[entry - 1])
    across = np.sqrt(max(slowness[entry - 1] ** 2 - along**2, 0.0))
    horizontal = along * np.cos(dip[entry]) - across * np.sin(dip[entry]) - gained[entry - 1]
    at_source = columns.values(field, path[:1, 2], layer=layer[0, 0])[0, 0]
    return float(horizontal * at_source * frame.shrinkage(middle[below, 2]) / frame.shrinkage(path[0, 2]))
