"""Models with closed-form values, and other things that several tests need."""

import io
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import Field, Grid, Layer, Model

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GEOCRUST_DATA", ROOT.parent / "shared" / "data"))


def needs(*programs):
    """Skips a test unless these programs are on PATH."""
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"not on PATH: {', '.join(missing)}")


def table_of(result):
    """The CSV table that a command printed."""
    return pd.read_csv(io.StringIO(result.stdout))


def dipping_model(region=(15, 17, 44, 45.5), spacing=10):
    """Linear in each layer. With x, y in km: Moho 30 + 0.05 x; crust Vp 5.8 + 0.02 z + 0.001 y; mantle Vp 8."""
    grid = Grid.covering(region, spacing)
    x, y = np.meshgrid(grid.x, grid.y)
    depth = np.array([-5.0, 60.0])
    vp = 5.8 + 0.02 * depth[:, None, None] + 0.001 * y
    crust = {"vp": Field(vp, depth), "vs": Field(vp / 1.75, depth), "density": Field(2.7)}
    mantle = {"vp": Field(8.0), "vs": Field(4.5), "density": Field(3.3)}
    layers = [Layer("crust", 30 + 0.05 * x, crust), Layer("mantle", 60, mantle)]
    return Model(grid, 0.0, layers, area=geocrust.Region.of(region))


def build_dinarides(data, folder):
    shutil.copytree(
        ROOT / "examples" / "dinarides", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("data")
    )
    (folder / "data").mkdir()
    for path in [
        *data.glob("moho-europe/seisCRUST*"),
        *data.glob("surfaces-alps/*.xyz"),
        data / "vp-profiles-alps",
    ]:
        (folder / "data" / path.name).symlink_to(path)
    with warnings.catch_warnings(action="ignore", category=geocrust.GeocrustWarning):
        geocrust.build(folder / "recipe.toml", output=folder / "model.nc")
    return folder / "model.nc"
