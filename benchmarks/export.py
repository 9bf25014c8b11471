"""A NonLinLoc grid of 100 million cells, on two cores: the whole command, from its start to its fidelity report."""

import math
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import Usage, measure, row

REGION = (13.0, 19.3, 42.5, 46.9)


def write_model(path: Path, fields: list[str]) -> None:
    """Sediments that pinch out, a crust that varies in 3-D, and a mantle, under a rough surface."""
    import geocrust
    from geocrust import Field, Grid, Layer, Model, Region

    grid, depth = Grid.covering(Region(*REGION).widened(40), 5), np.arange(-3, 61.0)
    x, y = np.meshgrid(grid.x, grid.y)
    top = -1 - np.sin(x / 30) * np.cos(y / 40)
    crust = 5.8 + 0.02 * depth[:, None, None] + 0.2 * np.sin(x / 50 + y / 70 + depth[:, None, None] / 9)

    def layer(name: str, base: np.ndarray | float, vp: np.ndarray) -> Layer:
        return Layer(name, base, {key: Field(vp / {"vp": 1, "vs": 1.75}[key], depth) for key in fields})

    layers = [
        layer("sediments", top + np.maximum(5 * np.sin(y / 60), 0), 3 + 0.03 * depth),
        layer("crust", 35 + 8 * np.sin(x / 90), crust),
        layer("mantle", 60.0, 8 + 0.002 * depth),
    ]
    geocrust.export(Model(grid, top, layers, area=Region(*REGION)), format="netcdf", output=path)


def export(model: Path, spacing: float, folder: Path) -> tuple[Usage, int]:
    """The command's usage, and the cells in each grid."""
    options = ["--depths", "-3", "48", "--spacing", str(spacing), "--jobs", "2", "-o", folder]
    usage = measure([sys.executable, "-m", "geocrust", "export", model, "--format", "nlloc", *options])
    shape = (folder / "model" / "model.P.mod.hdr").read_text().split()[:3]
    shutil.rmtree(folder)
    return usage, math.prod(int(count) - 1 for count in shape)


def plain_write(size: int, path: Path) -> float:
    """The seconds that the disk takes for as many bytes."""
    start, block = time.perf_counter(), bytes(4_000_000)
    with path.open("wb") as stream:
        for _ in range(size // len(block)):
            stream.write(block)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for fields in (["vp"], ["vp", "vs"]):
            write_model(scratch / "model.nc", fields)
            export(scratch / "model.nc", 20, scratch / "grid")  # compiles the kernels
            usage, cells = export(scratch / "model.nc", 0.5, scratch / "grid")
            row(f"NonLinLoc, {cells / 1e6:.0f} million cells of {' and of '.join(fields)}", usage)
        print(f"Writing the bytes of one grid alone takes {plain_write(4 * cells, scratch / 'bytes'):.2g} s")
