"""The direction in which a ray leaves its source."""

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import VELOCITIES

_GRAZING = 0.35  # the sine of the angle to an interface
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
        if directions[ray, 2] > 0:
            sideways = directions[ray, :2] * _snell_factor(
                frame, model, path, VELOCITIES[wave[ray] % 2], cell
            )
            if (sine := np.linalg.norm(sideways)) < 1:
                directions[ray] = [*sideways, np.sqrt(1 - sine**2)]
    gradient = -directions * [level, level, 1.0]
    return angles_of_gradients(frame, source[None], gradient, np.zeros(len(paths), dtype=int))


def _snell_factor(frame: Frame, model: Model, path: np.ndarray, field: str, cell: float) -> float:
    """What mends the horizontal slowness of a ray that enters its deepest layer at a grazing angle; otherwise 1.

    A mesh blurs the point at which a head wave starts, by a few cells, and that tilts the leg that comes down to
    it. But the slowness along the interface must be the same on both sides, and is well known on the lower one.
    """
    middle = (path[1:] + path[:-1]) / 2
    columns = model.columns(*frame.lonlat(middle))
    layer = columns.layer_at(middle[:, 2:], rock=True)[:, 0]
    deepest = np.flatnonzero(layer == layer.max())
    if deepest[0] == 0 or layer.min() < 0:
        return 1.0
    steps = np.diff(path, axis=0)
    steps[:, :2] *= (frame.shrinkage(middle[:, 2]) / frame.scale(middle[:, 0], middle[:, 1]))[:, None]
    lengths = np.linalg.norm(steps, axis=1)
    run = np.cumsum(lengths[deepest])
    below = deepest[np.searchsorted(run, min(_CLEAR * cell, run[-1] / 2))]
    last_two = np.arange(max(deepest[0] - 2, 0), deepest[0])
    above = last_two[np.argmax(lengths[last_two])]

    around = path[deepest[0]] + cell * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    east, west, north, south = model.columns(*frame.lonlat(around)).surfaces[:, layer.max()]
    normal = np.array([west - east, south - north, 2 * cell])
    across = steps[[above, below]] @ normal / np.linalg.norm(normal) / lengths[[above, below]]
    speed = columns.values(field, middle[:, 2:], rock=True)[[above, below], 0]
    along = np.sqrt(1 - across**2) / speed * frame.shrinkage(middle[[above, below], 2])
    return float(along[1] / along[0]) if abs(across[1]) < _GRAZING and np.isfinite(along).all() else 1.0
