"""Interpolating a table's values at other points."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from geocrust.core.data.points import swap_hint
from geocrust.core.model.projection import Projection, Region
from geocrust.core.plugin import Interpolator
from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput, TableInput
from geocrust.core.runtime.output import staged, write_csv
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note, warn
from geocrust.io.inputs import load_table
from geocrust.io.tables import Table
from geocrust.io.tables.leftovers import account_for_rest, check_repeats
from geocrust.workflows import estimation
from geocrust.workflows.data_errors import table_sigma


@command
def interpolate(
    points: TableInput,
    *,
    value: str = "value",
    at: TableInput | None = None,
    sigma: float | str | None = None,
    method: str | Interpolator | type[Interpolator] = "kriging",
    crs: str | None = None,
    cross_validate: Annotated[int, Field(ge=2)] | None = None,
    seed: Annotated[int, Field(ge=0)] = 0,
    figure: PathInput | None = None,
    output: PathInput | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Interpolate scattered values, with their errors.

    Gives the targets in order, with COL, COL_sigma (the error of the estimate) and COL_sigma_new (that of a
    new measurement there). If both tables have a depth, the interpolation is 3-D.

    Args:
        points: The data: a table with lon and lat (or x and y, in km), perhaps depth, and values.
        value: The column to interpolate.
        at: The targets, placed like the data. Without them, the cross-validation score is the result.
        sigma: The data's errors: a column, a number or a percentage. Default: the column COL_sigma, if any.
        method: The interpolator's name; in Python, also its class or an instance.
        crs: The projection in which distances are measured. Default: one about the data's centre.
        cross_validate: Score the interpolator on this many folds.
        seed: Fixes the folds.
        figure: Draw the variogram to this file.
        output: Write the table to this file.
        options: The interpolator's own options.
    """
    if at is None and cross_validate is None:
        raise GeocrustError("there is nothing to do. Give --at TARGETS, or --cross-validate K.")
    interpolator = create(Interpolator, method, options)
    data = load_table(points, ("lon", "lat", value))
    if not data.headed and len(data.headings) > 3:
        raise data.error(
            f"there are {len(data.headings)} columns and no header. "
            f"Name them, as with {columns_option(data.path, ['lon', 'lat', 'depth', value])}."
        )
    values = _values(data, value)
    heights = data.names[data.index(value)] == "elevation"
    errors = table_sigma(data, value, sigma, values, "m" if heights else None)
    solid = "depth" in data and not (
        data.names[data.index(value)] == "depth" and data.names.count("depth") == 1
    )
    targets = None if at is None else load_table(at, ("lon", "lat", "depth") if solid else ("lon", "lat"))
    if solid and targets is not None and "depth" not in targets:
        raise targets.error("the data have depths, so the targets need a depth column too.")
    positions, places = _positions(data, targets, crs, solid)
    rows = data.complete_rows(*positions.T, values)
    check_repeats(data, positions, values, rows)
    account_for_rest(data, ["depth"] if not solid and targets is not None and "depth" in targets else [])
    samples = estimation.prepared(
        positions[rows], values[rows], None if errors is None else errors[rows], value
    )
    fit = interpolator.fit(samples)
    note(f"{value}: {len(samples):,} points; {fit.description or interpolator.name}")
    score = (
        estimation.cross_validate(interpolator, fit, samples, cross_validate, seed)
        if cross_validate
        else None
    )
    if score:
        note(f"{value}: {score}")
    if targets is None or places is None:
        assert score is not None
        table = pd.DataFrame([{"method": interpolator.name, **score._asdict()}])
    else:
        known = np.isfinite(places).all(axis=1)
        found = np.full((3, len(places)), np.nan)
        found[:, known] = estimation.estimate_at(interpolator, fit, samples, places[known], score)
        if np.isnan(found[0]).any():
            warn(
                f"{np.isnan(found[0]).sum()} targets have no position or lie outside the data, and get no value."
            )
        table = with_results(
            targets, dict(zip((value, f"{value}_sigma", f"{value}_sigma_new"), found, strict=True))
        )
    if figure is not None:
        from geocrust.figures.style import save_figure
        from geocrust.figures.variograms import variogram_figure

        with staged(figure) as path:
            save_figure(variogram_figure({} if fit.variogram is None else {value: fit.variogram}), path)
    if output is not None:
        write_csv(table, output)
    return table


def with_results(targets: Table, results: dict[str, np.ndarray]) -> pd.DataFrame:
    """The targets' table with more columns. One of its own that has such a name is kept as NAME_given."""
    return targets.as_written().rename(columns={name: f"{name}_given" for name in results}).assign(**results)


def _values(data: Table, name: str) -> np.ndarray:
    """A column asked for with its unit stays in that unit. Otherwise it is converted, and checked."""
    if data.headings[data.index(name)].lower() == name.lower() and data.unit(name):
        return data.raw_numbers(name)
    return data.numbers(
        name, "" if data.names[data.index(name)] == "elevation" and not data.unit(name) else None
    )


def _positions(
    data: Table, targets: Table | None, crs: str | None, solid: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """The data's and the targets' positions in km."""
    tables = [data] if targets is None else [data, targets]
    projection = None if crs is None else Projection(crs)
    if projection and projection.geographic:
        raise GeocrustError(
            f"--crs {crs} is in degrees, but distances need a projected CRS. Leave it out for a local one."
        )
    if projection is None and not all(
        "x" in table and "y" in table and ("lon" not in data or "lon" not in tables[-1]) for table in tables
    ):
        lon, lat = data.positions()
        placed = data.complete_rows(lon, lat)
        region = Region.around(lon[placed], lat[placed])
        if region.east - region.west > 60 or region.north - region.south > 90:
            warn(
                f"the data span {region}, more than a flat map can hold truly. Cut them to a region, or give --crs."
            )
            projection = Projection("+proj=laea +lon_0={} +lat_0={} +ellps=WGS84".format(*region.centre))
        projection = projection or Projection.local(*region.centre)
    if targets is not None and "lon" in data and "lon" in targets:
        near = Region.around(*data.positions(), margin=500)
        if not near.contains(*targets.positions()).any():
            warn(
                "all targets lie over 500 km from the data." + swap_hint(*targets.positions(), near.contains)
            )

    def place(table: Table) -> np.ndarray:
        if projection and ("lon" in table or "x" not in table):
            plane = projection.forward(*table.positions())
        else:
            plane = table.numbers("x"), table.numbers("y")
        return np.column_stack([*plane, *([table.numbers("depth")] if solid else [])])

    return place(data), None if targets is None else place(targets)
