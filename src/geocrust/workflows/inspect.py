"""Looking into files, models and the installation."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.points import swap_hint
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.runtime.accounting import describe_reading
from geocrust.core.runtime.command import command
from geocrust.core.runtime.inputs import ModelInput, PathInput, TableInput
from geocrust.core.runtime.output import plain, write_csv
from geocrust.core.runtime.reading import detect, load, read
from geocrust.core.runtime.registry import KINDS, registry
from geocrust.core.runtime.run import warn
from geocrust.io.inputs import load_table
from geocrust.io.tables.leftovers import account_for_rest
from geocrust.workflows.interpolate import with_results


@command
def info(file: PathInput) -> dict[str, Any]:
    """Say what a file holds, and how it was understood.

    Args:
        file: A file or folder in any readable format.
    """
    name = detect(file)
    item = read(Path(file), format=name)
    return dict(plain({"kind": item.kind, "format": name, **item.describe(), **describe_reading(file)}))


@command
def sample(model: ModelInput, *, at: TableInput, output: PathInput | None = None) -> pd.DataFrame:
    """Read a model's values at points.

    With a depth column, this gives the layer and the fields; without, the surfaces and the Moho. Cells
    outside the model are empty.

    Args:
        model: The model.
        at: A table with lon, lat and perhaps depth.
        output: Write the table to this file.
    """
    medium, targets = load(model, Medium), load_table(at, ("lon", "lat", "depth"))
    placeless = not isinstance(medium, Model) and "lon" not in targets and "depth" in targets
    lon, lat = (np.zeros(len(targets)),) * 2 if placeless else targets.positions()
    if "depth" in targets and medium.field_names:
        found = medium.sample(lon, lat, targets.numbers("depth"))
    else:
        found = medium.sample_surfaces(lon, lat)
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
def list_plugins() -> list[dict[str, str]]:
    """List the installed interpolators, inversions, relations and formats."""
    return [
        {
            "name": name,
            "kind": kind.kind,
            "package": registry().package_of(plugin),
            "summary": plugin.summary(),
        }
        for kind in KINDS
        for name, plugin in sorted(registry().all(kind).items())
    ]
