"""A model's values at points, and its site parameters as maps."""

from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from geocrust.core.data.points import swap_hint
from geocrust.core.model import site as sites
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.model.regridding import nodes_over
from geocrust.core.model.site import Crossing
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import ModelInput, PathInput, RegionInput, TableInput
from geocrust.core.runtime.output import write_csv
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import note, warn
from geocrust.io.inputs import load_table
from geocrust.io.tables.leftovers import account_for_rest
from geocrust.workflows.interpolate import with_results


@command
def sample(
    model: ModelInput,
    *,
    at: TableInput,
    site: bool = False,
    isosurface: tuple[str, float] | None = None,
    crossing: Crossing = "first",
    output: PathInput | None = None,
) -> pd.DataFrame:
    """Read a model's values at points.

    With a depth column, this gives the layer and the fields; without, the surfaces and the Moho. Cells
    outside the model are empty.

    Args:
        model: The model.
        at: A table with lon, lat and perhaps depth.
        site: Add Vs30, Z1.0 and Z2.5, counted from the ground or the sea floor.
        isosurface: Add the depth below the ground at which this field rises to this value.
        crossing: Which of several such depths to give.
        output: Write the table to this file.
    """
    medium, targets = load(model, Medium), load_table(at, ("lon", "lat", "depth"))
    placeless = not isinstance(medium, Model) and "lon" not in targets and "depth" in targets
    lon, lat = (np.zeros(len(targets)),) * 2 if placeless else targets.positions()
    if "depth" in targets and medium.field_names:
        found = medium.sample(lon, lat, targets.numbers("depth"))
    else:
        found = medium.sample_surfaces(lon, lat)
    found |= _site_values(medium, lon, lat, site, isosurface, crossing)
    if isinstance(medium, Model) and (outside := ~medium.grid.contains(lon, lat)).any():
        hint = swap_hint(lon, lat, medium.grid.contains)
        warn(
            f"{outside.sum()} of {len(lon)} points lie outside the model, which covers {medium.region}.{hint}"
        )
    if not targets.headed or (medium.field_names and "depth" not in targets):
        account_for_rest(targets, ["depth"] if medium.field_names else [])
    table = with_results(targets, found)
    if output is not None:
        write_csv(table, output)
    return table


@command
def site(
    model: ModelInput,
    *,
    isosurface: tuple[str, float] | None = None,
    crossing: Crossing = "first",
    region: RegionInput | None = None,
    spacing: PositiveFloat | None = None,
    output: PathInput | None = None,
) -> Model:
    """Map Vs30, Z1.0 and Z2.5, counted from the ground or the sea floor.

    Args:
        model: A 3-D model.
        isosurface: Also map the depth below the ground at which this field rises to this value.
        crossing: Which of several such depths to give.
        region: West, east, south and north. Default: the model's.
        spacing: km. Default: the model's own nodes.
        output: The file of maps to write, for `plot` and `sample`; or a table, if it ends in .csv.
    """
    from geocrust.workflows.export import save

    medium = load(model, Medium)
    if not isinstance(medium, Model):
        raise GeocrustError(
            "a 1-D model has the same site parameters everywhere. Use 'geocrust sample --site'."
        )
    area = Region.of(region) if region else medium.region
    grid = (
        Grid.covering(area, spacing) if spacing else nodes_over(medium.grid, area) if region else medium.grid
    )
    maps = _site_values(
        medium, *grid.lonlat, not isosurface or "vs" in medium.field_names, isosurface, crossing
    )
    units = {name: "m/s" if name.endswith("_m_s") else name.rpartition("_")[2] for name in maps}
    found = Model(grid, 0.0, [], maps=maps, units=units, area=area)
    if output is not None:
        if Path(output).suffix.lower() == ".csv":
            columns = {"lon": grid.lonlat[0], "lat": grid.lonlat[1], **maps}
            write_csv(pd.DataFrame({name: values.ravel() for name, values in columns.items()}), output)
        else:
            save(found, output)
        note(f"Wrote {output}")
    return found


def _site_values(
    medium: Medium,
    lon: np.ndarray,
    lat: np.ndarray,
    site: bool,
    isosurface: tuple[str, float] | None,
    crossing: Crossing,
) -> dict[str, np.ndarray]:
    found = sites.site_parameters(medium, lon, lat, crossing) if site else {}
    if isosurface:
        name, value = isosurface
        found[f"{name}_{value:g}_km"] = sites.isosurface(medium, name, value, lon, lat, crossing)
    return found
