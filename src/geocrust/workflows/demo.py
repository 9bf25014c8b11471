"""The demo: an ordinary recipe, built, drawn and exported."""

from importlib import resources
from pathlib import Path

import pandas as pd

from geocrust.core.model.layered import Model
from geocrust.core.plugin import Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput
from geocrust.core.runtime.output import require_empty, staged, write_csv
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.run import note, warn
from geocrust.io.tables import read_table
from geocrust.workflows.export import export
from geocrust.workflows.plot import plot
from geocrust.workflows.recipe import build

_SHIPPED = {"recipe.toml": "demo.toml", "romania-moho.csv": "romania-moho.csv"}


@command
def demo(*, output: PathInput = "demo", force: bool = False) -> str:
    """Build a model of SE Romania from real data, draw it and export it to every format.

    Args:
        output: The folder to write. A recipe that you edited there is kept, and used.
        force: Write into a folder that holds something other than the demo.
    """
    folder = Path(output)
    require_empty(folder, force or (folder / "romania-moho.csv").is_file())
    for name, shipped in _SHIPPED.items():
        if not (folder / name).exists():
            with staged(folder / name) as path:
                path.write_bytes((resources.files("geocrust") / "data" / shipped).read_bytes())
    model = build(folder / "recipe.toml", output=folder / "model.nc")
    table = read_table(folder / "romania-moho.csv")
    lon, lat = table.positions()
    stations = pd.DataFrame({"station": table.text("station"), "lon": lon, "lat": lat, "elevation_m": 0})
    write_csv(stations[model.region.contains(lon, lat)], folder / "stations.csv")
    figures: dict[str, tuple[str, dict[str, object]]] = {
        "moho": ("map", {}),
        "vs-10km": ("map", {"field": "vs", "depth": 10}),
        "section": ("section", {"field": "vs", "start": (24.5, 46.8), "end": (28.6, 44.2)}),
        "profile": ("profile", {}),
        "variograms": ("variogram", {}),
    }
    for name, (kind, options) in figures.items():
        plot(model, kind, output=folder / "figures" / f"{name}.png", **options)
    exported = _export_all(model, folder)
    moho = model.all_maps["moho"]
    return f"""\
Made in {folder}:
  model.nc      SE Romania from {len(table)} stations, with the Moho at {moho.min():.0f} to {moho.max():.0f} km
  recipe.toml   how it was built, for you to edit
  figures/      {", ".join(figures)}
  exports       {", ".join(exported)}
Assumed: crustal Vp is a gradient with a mean near 6.2 km/s, and the stations are at sea level.

Try next:
  geocrust info {folder / "model.nc"}
  geocrust sample {folder / "model.nc"} --at {folder / "stations.csv"}
  geocrust view {folder / "model.nc"}
  geocrust build {folder / "recipe.toml"} -o {folder / "model.nc"}"""


def _export_all(model: Model, folder: Path) -> list[str]:
    made = []
    for name, writer in sorted(registry().all(Format).items()):
        if Model in writer.writes and name != "netcdf":
            note(f"Exporting to {name}")
            path = folder / name / f"model{writer.suffix}" if writer.suffix else folder / name
            try:
                export(model, format=name, output=path, stations=folder / "stations.csv", force=True)
                made.append(f"{name}/")
            except GeocrustError as error:
                if registry().package_of(writer) == "geocrust":
                    raise
                warn(f"the format {name} could not write the demo's model: {error}")
    return made
