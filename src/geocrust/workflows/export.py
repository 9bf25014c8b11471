"""Writing anything in any format that holds it."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from geocrust.core.data.differential import DifferentialTimes
from geocrust.core.data.dispersion import Dispersion
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Points, Stations
from geocrust.core.data.receiver_functions import ReceiverFunctions
from geocrust.core.model.coverage import export_volume, filled_if_asked
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.model.quantities import unit_of
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.foreign import ForeignObject
from geocrust.core.runtime.inputs import (
    ModelInput,
    PathInput,
    PicksInput,
    RegionInput,
    StationsInput,
    TableInput,
    load_fill,
)
from geocrust.core.runtime.output import json_text, require_empty, staged
from geocrust.core.runtime.reading import detect, load, read_as
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import note, provenance, unrecorded, warn
from geocrust.io.inputs import read_stations

_PROBES = 4000


@command
def export(
    file: Medium
    | Stations
    | Picks
    | Points
    | ReceiverFunctions
    | Dispersion
    | DifferentialTimes
    | ForeignObject
    | str
    | Path,
    *,
    format: str | Format | type[Format],
    output: PathInput,
    region: RegionInput | None = None,
    depths: tuple[float, float] | None = None,
    spacing: PositiveFloat | None = None,
    stations: StationsInput | None = None,
    delays: TableInput | None = None,
    picks: PicksInput | None = None,
    events: PicksInput | None = None,
    fill: ModelInput | None = None,
    force: bool = False,
    **options: Any,
) -> dict[str, dict[str, float]]:
    """Write a model, picks or stations in another program's format.

    A model is then read back as that program would see it. The largest and the RMS difference from the
    source, at random points, are reported for each field.

    Args:
        file: What to export, in any readable format.
        format: The format to write; `geocrust plugins` lists them.
        output: The file or folder to write.
        region: West, east, south and north, in degrees. Default: the model's.
        depths: Top and bottom, in km below sea level. Default: the model's.
        spacing: The grid step, in km.
        stations: Stations to go with the model.
        delays: A table of station delays. Default: those of a result folder given as the model.
        picks: Picks to go with the model.
        events: Hypocentres to go with the model.
        fill: Where the model has no values, take them from this model, or from the `nearest` ones.
        force: Write into a folder that is not empty.
        options: The format's own options.
    """
    writer: Format = create(Format, format, options)
    if depths and depths[0] >= depths[1]:
        raise GeocrustError("--depths takes the top, then the bottom, in km and positive downwards.")
    if delays is not None and stations is None:
        raise GeocrustError("--delays needs --stations too.")
    if not writer.suffix:
        require_empty(output, force)
    item = _source(file, writer)
    request = Export(
        region=None if region is None else Region.of(region),
        depths=depths,
        spacing=spacing,
        stations=None if stations is None else read_stations(stations, delays, file),
        picks=None if picks is None else load(picks, Picks),
        events=None if events is None else load(events, Picks),
        fill=load_fill(fill),
    )
    with staged(output) as path:
        writer.write(item if writer.fills_gaps else _made_whole(item, request), path, request)
        with unrecorded():
            seen = writer.read_back(path) if isinstance(item, Medium) else None
            fidelity = _fidelity(item, seen, request) if seen else {}
        if path.is_dir():
            (path / "geocrust.json").write_text(
                json_text({**provenance(), "fidelity": fidelity}) + "\n", encoding="utf-8"
            )
    note(f"Wrote {output}")
    for name, difference in fidelity.items():
        unit = f" {unit_of(name)}".rstrip()
        note(
            f"  {name} read back: largest difference {difference['largest']:.3g}{unit}, RMS "
            f"{difference['rms']:.3g}{unit}"
        )
    return fidelity


def save(item: Any, output: PathInput) -> None:
    """Write a model as geocrust's netCDF, or as a table if the name ends in .csv."""
    with staged(output) as path:
        create(Format, "csv" if path.suffix.lower() == ".csv" else "netcdf").write(item, path, Export())


def _source(file: Any, writer: Format) -> Any:
    """What `file` mainly holds, or else something in it that the format can write."""
    if not writer.writes:
        raise GeocrustError(f"the {writer.name} format is read, but not written.")
    item: Any = file if isinstance(file, str | Path) else load(file, object)
    if isinstance(file, str | Path):
        wanted = writer.writes[0] if len(writer.writes) == 1 else object
        name = detect(file, wanted)
        readable = [kind for kind in registry().find(Format, name).reads if issubclass(kind, writer.writes)]
        item = read_as(Path(file), readable[0] if len(readable) == 1 else object, name, {})
        if readable and not isinstance(item, writer.writes):
            item = read_as(Path(file), Medium if issubclass(readable[-1], Medium) else readable[0], name, {})
    if not isinstance(item, writer.writes):
        kinds = listing([getattr(kind, "kind", kind.__name__) for kind in writer.writes])
        raise GeocrustError(
            f"the {writer.name} format holds {kinds}, not {item.kind}. Choose another --format."
        )
    return item


def _made_whole(item: Any, request: Export) -> Any:
    """For a format that leaves gaps to the framework: the model with `fill` applied, or else a warning of its gaps."""
    if not (isinstance(item, Model) and item.layers):
        return item
    region, top, bottom = export_volume(item, request)
    if request.fill is not None:
        return filled_if_asked(item, region, top, bottom, request)
    names = [name for name in ("vp", "vs", "density") if name in item.field_names]
    lon, lat, depth = _random_points(region, top, bottom)
    found = item.sample(lon, lat, depth, names, rock=True)
    if names and (share := np.isnan(list(found.values())).any(axis=0).mean()):
        warn(
            f"the model has no values in {share:.1%} of the volume. Choose a smaller --region or --depths, "
            "or add --fill MODEL or --fill nearest."
        )
    return item


def _random_points(region: Region, top: float, bottom: float) -> np.ndarray:
    """Longitudes, latitudes and depths throughout a volume, the same each time."""
    return np.random.default_rng(0).uniform((*region[::2], top), (*region[1::2], bottom), (_PROBES, 3)).T


def _fidelity(medium: Medium, seen: Readback, request: Export) -> dict[str, dict[str, float]]:
    try:
        region, top, bottom = export_volume(medium, request)
    except GeocrustError:  # a 1-D model that was given no place
        assert isinstance(medium, Profile)
        region, top, bottom = export_volume(medium, Export(Region(0, 1, 0, 1), request.depths))
    if isinstance(medium, Model) and not medium.layers:
        return {}
    region = seen.region or region
    lon, lat, depth = _random_points(region, top, bottom)
    fidelity: dict[str, dict[str, float]] = {}
    for name in (
        name
        for name in ("vp", "vs", "density", "temperature")
        if name in seen.fields and name in medium.field_names
    ):
        source = medium.sample(lon, lat, depth, [name])[name]
        # Targets that need rock replace water on purpose.
        solid = source == medium.sample(lon, lat, depth, [name], rock=True)[name]
        difference = np.abs(seen.sample(name, lon, lat, depth) - source)[solid]
        difference = difference[np.isfinite(difference)]
        if difference.size:
            fidelity[name] = {
                "largest": float(difference.max()),
                "rms": float(np.sqrt(np.mean(difference**2))),
            }
    return fidelity
