"""The direction in which a ray leaves its source."""

import numpy as np

from geocrust.forward.timing.frame import Frame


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
