"""One point source on 201 × 201 × 61 nodes, on one core, beside scikit-fmm, eikonalfm, pykonal and Grid2Time.

The velocity is 4 + 0.05 z km/s, the nodes are 1 km apart and the source is off them. The Python peers are taken
from the interpreter that EIKONAL_PYTHON names, or else from this one. Times are CPU time, the best of three.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

SOURCE, SURFACE, GRADIENT = np.array([100.3, 99.6, 10.4]), 4.0, 0.05
X, Y, Z = np.meshgrid(np.arange(201.0), np.arange(201.0), np.arange(61.0), indexing="ij")
VELOCITY = SURFACE + GRADIENT * Z
OFFSET = np.hypot(X - SOURCE[0], Y - SOURCE[1])
DISTANCE = np.hypot(OFFSET, Z - SOURCE[2])
EXACT = (
    np.arccosh(1 + (GRADIENT * DISTANCE) ** 2 / (2 * VELOCITY * (SURFACE + GRADIENT * SOURCE[2]))) / GRADIENT
)
CONTROL = """CONTROL 0 1
TRANS NONE
GTFILES model time P
GTMODE GRID3D ANGLES_NO
GTSRCE A XYZ {} {} {} 0
GT_PLFD 1.0e-3 0
"""


def geocrust() -> np.ndarray:
    from geocrust.forward.timing.eikonal import solve

    return solve(1 / VELOCITY, Z, 1.0, 1.0, SOURCE) * DISTANCE


def skfmm() -> np.ndarray:
    import skfmm

    start = 1.1  # s; the exact front about 5 km from the source
    return np.where(start < EXACT, start + skfmm.travel_time(EXACT - start, VELOCITY, order=2), EXACT)


def eikonalfm() -> np.ndarray:
    import eikonalfm

    node, steps = tuple(round(value) for value in SOURCE), (1.0, 1.0, 1.0)
    factor = eikonalfm.factored_fast_marching(VELOCITY, node, steps, 2)
    return factor * eikonalfm.distance(VELOCITY.shape, steps, node, indexing="ij")


def pykonal() -> np.ndarray:
    import pykonal

    solver = pykonal.EikonalSolver(coord_sys="cartesian")
    solver.velocity.min_coords, solver.velocity.node_intervals = (0, 0, 0), (1, 1, 1)
    solver.velocity.npts, solver.velocity.values = VELOCITY.shape, VELOCITY
    for node in map(tuple, np.argwhere(DISTANCE < 1.5)):
        solver.traveltime.values[node], solver.unknown[node] = EXACT[node], False
        solver.trial.push(*node)
    solver.solve()
    return solver.traveltime.values


def grid2time() -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.P.mod.hdr").write_text("201 201 61 0 0 0 1 1 1 SLOW_LEN FLOAT\nTRANSFORM  NONE\n")
        (1 / (VELOCITY + GRADIENT / 2)).astype("f4").tofile(folder / "model.P.mod.buf")
        (folder / "run.in").write_text(CONTROL.format(*SOURCE))
        subprocess.run(["Grid2Time", "run.in"], cwd=folder, check=True, capture_output=True)
        return np.fromfile(folder / "time.P.A.time.buf", "f4").reshape(VELOCITY.shape)


def score(solver: Callable[[], np.ndarray]) -> list[float]:
    """Seconds, and the RMS and largest error in ms. Of a separate program, only its own time counts."""
    clock = (lambda: sum(os.times()[2:4])) if solver is grid2time else time.process_time
    seconds = []
    for _ in range(3):
        start = clock()
        times = solver()
        seconds.append(clock() - start)
    # A ray is an arc about a point at the depth where the velocity would be 0. Some dip under the grid.
    above, below = SOURCE[2] + SURFACE / GRADIENT, Z + SURFACE / GRADIENT
    centre = (OFFSET**2 + below**2 - above**2) / (2 * OFFSET)
    inside = (centre >= OFFSET) | (np.hypot(centre, above) <= below.max())
    error = 1000 * (times - EXACT)[inside]
    return [min(seconds), float(np.sqrt(np.mean(error**2))), float(np.abs(error).max())]


def peer(name: str) -> list[float] | None:
    if name == "grid2time":
        return score(grid2time) if shutil.which("Grid2Time") else None
    python = os.environ.get("EIKONAL_PYTHON", sys.executable)
    if subprocess.run([python, "-c", f"import {name}"], capture_output=True, check=False).returncode:
        return None
    return json.loads(subprocess.run([python, __file__, name], capture_output=True, check=True).stdout)


if __name__ == "__main__":
    peers = {solver.__name__: solver for solver in (skfmm, eikonalfm, pykonal, grid2time)}
    if sys.argv[1:] and sys.argv[1] in peers:
        print(json.dumps(score(peers[sys.argv[1]])))
        sys.exit()
    line = "{}: {:.3g} s, {:.3g} ms RMS, {:.3g} ms at worst".format
    ours = score(geocrust)
    print(line("geocrust", *ours), flush=True)
    for name in peers:
        found = peer(name)
        text = (
            f"{line(name, *found)}; {found[0] / ours[0]:.1f} times" if found else f"{name} is not installed"
        )
        print(text, flush=True)
