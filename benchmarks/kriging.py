"""Kriging with variance on one core, beside gstat (Rscript) and PyKrige. Reading and imports are not timed."""

import importlib.util
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from common import Usage, isolated, measure, row

VARIOGRAM = {"variogram": "spherical", "nugget": 0.05, "sill": 1.0, "range": 200.0}
GSTAT = """
suppressMessages(library(gstat))
d <- read.csv("points.csv"); t <- read.csv("targets.csv")
s <- system.time(k <- krige(v ~ z, ~x + y + z, d, t, vgm(1, "Sph", 200, 0.05), nmax = 32, debug.level = 0))
write.csv(k[1:1000, c("var1.pred", "var1.var")], "gstat.csv", row.names = FALSE)
cat(s[["elapsed"]])
"""


def case(count: int, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Random points in 550 × 550 km, and 450 km of depth as it is after scaling; values; a grid of targets."""
    random = np.random.default_rng(0)
    size = [550.0, 550.0, 450.0][: len(shape)]
    points = random.uniform(0, size, (count, len(shape)))
    values = np.sin(points / 60).sum(axis=1) + random.normal(0, 0.2, count)
    axes = [np.linspace(0, length, nodes) for length, nodes in zip(size, shape, strict=True)]
    return points, values, np.column_stack([a.ravel() for a in np.meshgrid(*axes, indexing="ij")])


def krige(points: np.ndarray, values: np.ndarray, targets: np.ndarray, **options: object) -> tuple:
    import geocrust
    from geocrust.core.runtime.run import Run, running
    from geocrust.plugins.interpolators.kriging import Kriging

    with running(Run(jobs=1)):
        return Kriging(**options).fit(geocrust.Samples(points, values)).predict(targets)


def ours(count: int, shape: tuple[int, ...], neighbours: int | None) -> float:
    points, values, targets = case(count, shape)
    options = VARIOGRAM | {"neighbours": neighbours} if neighbours is not None else {}
    krige(points[:200], values[:200], targets[:10], **options)
    start = time.perf_counter()
    krige(points, values, targets, **options)
    return time.perf_counter() - start


def pykrige() -> float:
    from pykrige import OrdinaryKriging

    points, values, targets = case(5000, (200, 200))
    start = time.perf_counter()
    parameters = {"psill": 1.0, "range": 200.0, "nugget": 0.05}
    OrdinaryKriging(*points.T, values, "spherical", parameters).execute("points", *targets.T)
    return time.perf_counter() - start


def gstat() -> Usage | None:
    if not shutil.which("Rscript"):
        return None
    points, values, targets = case(50_000, (110, 110, 45))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "points.csv", np.c_[points, values], delimiter=",", header="x,y,z,v", comments="")
        np.savetxt(folder / "targets.csv", targets, delimiter=",", header="x,y,z", comments="")
        usage = measure(["Rscript", "-e", GSTAT], folder)
        theirs = np.loadtxt(folder / "gstat.csv", delimiter=",", skiprows=1)
    value, _, sigma = krige(points, values, targets[:1000], **VARIOGRAM, neighbours=32)
    np.testing.assert_allclose(np.c_[value, sigma**2], theirs, atol=1e-6)
    return usage._replace(seconds=float(usage.output))


if __name__ == "__main__":
    row(
        "3-D, 50,000 points to 110 × 110 × 45, 32 neighbours",
        isolated(ours, 50_000, (110, 110, 45), 32),
        "gstat",
        gstat(),
    )
    flat = isolated(ours, 5000, (200, 200), 0)
    row(
        "2-D, 5,000 points to 200 × 200, global",
        flat,
        "PyKrige",
        isolated(pykrige) if importlib.util.find_spec("pykrige") else None,
    )
    for count in (125_000, 250_000, 500_000):
        row(f"3-D, {count:,} points, variogram fitted", isolated(ours, count, (110, 110, 45), None))
