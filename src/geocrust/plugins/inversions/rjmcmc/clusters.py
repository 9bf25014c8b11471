"""k-medians: clusters that make the sum of absolute differences least."""

import numpy as np


def k_medians(points: np.ndarray, count: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Each point's cluster, and the clusters' medians, numbered by their first coordinate. The best of 20 starts."""
    rng = np.random.default_rng(0)
    distinct = np.unique(points, axis=0)
    tries = []
    for _ in range(20):
        centres = rng.choice(distinct, min(count, len(distinct)), replace=False)
        for _ in range(100):
            distances = np.abs(points[:, None] - centres).sum(axis=2)
            nearest = distances.argmin(axis=1)
            before = centres
            centres = np.array([np.median(points[nearest == k], axis=0) for k in np.unique(nearest)])
            if np.array_equal(centres, before):
                break
        tries.append((distances.min(axis=1).sum(), centres))
    centres = min(tries, key=lambda found: found[0])[1]
    centres = centres[np.argsort(centres[:, 0])]
    return np.abs(points[:, None] - centres).sum(axis=2).argmin(axis=1), centres
