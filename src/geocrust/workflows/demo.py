"""The demo: an ordinary recipe, built, drawn and exported."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.result import Result
from geocrust.core.model.layered import Model
from geocrust.core.plugin import Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.inputs import PathInput
from geocrust.core.runtime.output import require_empty, staged, write_csv
from geocrust.core.runtime.registry import registry
from geocrust.core.runtime.run import current_run, log, note, provenance, warn
from geocrust.io.tables import read_table
from geocrust.workflows.background import drawing
from geocrust.workflows.export import export
from geocrust.workflows.plot import plot
from geocrust.workflows.recipe import build
from geocrust.workflows.report import report_html

_SHIPPED = {"recipe.toml": "demo.toml", "romania-moho.csv": "romania-moho.csv"}
_TABLE_SPACING = 10.0  # km; at the model's own, a table of every node fills tens of MB
_DIEHL = (
    "Diehl, T., Ritter, J. R. R. and the CALIXTO Group (2005). The crustal structure beneath SE Romania from "
    "teleseismic receiver functions. Geophys. J. Int. 163, 238–251."
)
# The options of `plot`, and the caption.
_FIGURES: dict[str, tuple[dict[str, Any], str]] = {
    "moho": ({"kind": "map"}, "The depth of the Moho, with the stations' own values as dots, and its error."),
    "vs-10km": (
        {"kind": "map", "field": "vs", "depth": 10},
        "Vs at 10 km, from the assumed Vp and the kriged Vp/Vs.",
    ),
    "section": (
        {"kind": "section", "field": "vs", "start": (24.5, 46.8), "end": (28.6, 44.2)},
        "Vs from the Transylvanian Basin across the Carpathians to the Black Sea.",
    ),
    "profile": ({"kind": "profile"}, "The model under the middle of the region, within its errors."),
    "variograms": (
        {"kind": "variogram"},
        "How fast the data change with distance, and the curves that kriging used.",
    ),
}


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
    with _without_notes():
        model = build(folder / "recipe.toml", output=folder / "model.nc")
        table = read_table(folder / "romania-moho.csv")
        lon, lat = table.positions()
        stations = pd.DataFrame({"station": table.text("station"), "lon": lon, "lat": lat, "elevation_m": 0})
        write_csv(stations[model.region.contains(lon, lat)], folder / "stations.csv")
        figures = {name: partial(plot, model, **options) for name, (options, _) in _FIGURES.items()}
        with staged(folder / "figures") as scratch:
            scratch.mkdir()
            with drawing({scratch / f"{name}.png": make for name, make in figures.items()}):
                exported = _export_all(model, folder)
    moho = model.sample_surfaces(*model.region.mesh())
    least, most = moho["moho"].min(), moho["moho"].max()
    found = (
        f"The Moho of SE Romania, kriged from {len(table)} stations, lies at {least:.0f} to {most:.0f} km."
    )
    _write_page(folder, found, moho, exported)
    return f"""\
{found}
Open {folder / "report.html"} to see it all. Beside it:
  model.nc      the 3-D model, with its errors
  recipe.toml   how it was built, for you to edit
  exports       {" ".join(exported)}

Try next:
  geocrust sample {folder / "model.nc"} --at {folder / "stations.csv"}
  geocrust view {folder / "model.nc"}
  geocrust build {folder / "recipe.toml"} -o {folder / "model.nc"}"""


@contextmanager
def _without_notes() -> Iterator[None]:
    """The steps' notes would bury the result. Their warnings still show."""
    note("Building, drawing and exporting a model of SE Romania.")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


def _write_page(folder: Path, found: str, surfaces: dict[str, np.ndarray], exported: list[str]) -> None:
    sigma = surfaces.get("moho_sigma")
    findings = [
        found,
        *(
            []
            if sigma is None
            else [f"Its error grows from {sigma.min():.1f} km among them to {sigma.max():.1f} km far away."]
        ),
        "The data are the H–κ results of Diehl et al. (2005).",
        "As the recipe comes, crustal Vp is assumed, with a mean near 6.2 km/s, and the stations stand at sea level.",
    ]
    captions = {name: caption for name, (_, caption) in _FIGURES.items()}
    result = Result(
        {"exports": ", ".join(exported)}, findings=findings, captions=captions, citations=[_DIEHL]
    )
    images = {name: folder / "figures" / f"{name}.png" for name in _FIGURES}
    with staged(folder / "report.html") as path:
        path.write_text(report_html(result, images, provenance(), current_run().warnings), encoding="utf-8")


def _export_all(model: Model, folder: Path) -> list[str]:
    made = []
    for name, writer in sorted(registry().all(Format).items()):
        if Model in writer.writes and name != "netcdf":
            path = folder / name / f"model{writer.suffix}" if writer.suffix else folder / name
            try:
                spacing = _TABLE_SPACING if writer.suffix == ".csv" else None
                export(
                    model,
                    format=name,
                    output=path,
                    spacing=spacing,
                    stations=folder / "stations.csv",
                    force=True,
                )
                made.append(name)
            except GeocrustError as error:
                if registry().package_of(writer) == "geocrust":
                    raise
                warn(f"the format {name} could not write the demo's model: {error}")
    return made
