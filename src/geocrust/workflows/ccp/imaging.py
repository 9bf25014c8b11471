"""The image in two passes: one that finds the Moho, and one that migrates through it.

A model's own Moho would bias the picks: where it is too shallow, the lower crust is migrated at the speeds of
the mantle, and the Moho lands a fifth of the difference too deep. So the first pass continues the crust downward.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from geocrust.core.data.result import Result
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Projection, Region, wrap
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import warn
from geocrust.workflows.ccp.migration import Migrated, Velocities, migrate, without_reverberations
from geocrust.workflows.ccp.network import Receiver
from geocrust.workflows.ccp.settings import Settings
from geocrust.workflows.ccp.stacking import Gather, Pick, pick_moho

_SPACING = 5.0  # km
_MOST_COLUMNS = 150  # along either side, at the default spacing
_PICK_STEP = 0.5  # km
_USUAL_VPVS = 1.75
_CAPTIONS = {
    "section": "The stacked amplitude, red where Vs rises with depth, with the picked Moho; below it, its error. "
    "Grey has no rays.",
    "moho": "The picked Moho and its error. Triangles are stations.",
}
_CITATION = (
    "Dueker, K. G. and Sheehan, A. F. (1997). Mantle discontinuity structure from midpoint stacks of converted P "
    "to S waves across the Yellowstone hotspot track. J. Geophys. Res. 102, 8313–8327."
)


def image(network: list[Receiver], model: Medium, settings: Settings) -> Result:
    places = pd.DataFrame([station[:4] for station in network], columns=["station", "lon", "lat", "depth"])
    projection = Projection.local(*Region.around(places["lon"], places["lat"]).centre)
    first, last, step = settings.depths
    depth = first + step * np.arange(int((last - first) / step + 1e-6) + 1)
    traces = sum(len(station.rfs) for station in network)
    size = 4.0 * traces * (12 * max(len(depth), 150) + 4 * settings.bootstrap)
    require_memory(
        size, f"the rays of {traces:,} traces", "Use a longer step in --depths, or fewer stations."
    )
    if not settings.keep_reverberations:
        network = list(parallel_map(partial(without_reverberations, model=model), network))

    search = np.arange(settings.moho[0] - _PICK_STEP, settings.moho[1] + 1.5 * _PICK_STEP, _PICK_STEP)
    all_crust = Velocities(model, lambda lon, lat: np.full(lon.shape, np.inf))
    rays = _migrated(network, all_crust, search, projection, after_p=True)
    grid = _grid(rays, projection, settings, last)
    require_memory(36.0 * len(depth) * len(grid.x) * len(grid.y), "the volume", "Use a wider --spacing.")
    picks = _picks(_gather(rays, grid, settings), grid, search, model, places, settings)

    rays = _migrated(network, Velocities(model, _surface(picks, grid)), depth, projection)
    volume = _volume(_gather(rays, grid, settings), grid, depth, picks)
    if picks.empty:
        warn(
            "no Moho stands clear of the noise. Try a larger --width, another range in --moho, or fewer --min-hits."
        )
    summary = {"stations": len(network), "traces": traces, "spacing": grid.spacing[0], "picks": len(picks)}
    summary |= {"moho_least": picks["moho"].min(), "moho_most": picks["moho"].max()}
    figures = {"section": partial(_drawn, "section_figure", volume, places, settings.start, settings.end)}
    if len(picks):
        figures["moho"] = partial(_drawn, "moho_figure", volume, places)
    table = picks.drop(columns=["row", "column"]).round(5)
    result = Result(summary, {"moho": table}, {"model": volume}, figures, citations=[_CITATION])
    result.findings = _findings(picks, summary)
    result.captions.update(_CAPTIONS)
    result.labels.update(picks="Columns with a Moho", spacing="Spacing of the columns (km)")
    return result


def _findings(picks: pd.DataFrame, summary: dict[str, Any]) -> list[str]:
    stacked = f"{summary['traces']:,} traces were stacked."
    if picks.empty:
        return [stacked, "No Moho stands clear of the noise."]
    return [
        f"{stacked} They show a Moho from {summary['moho_least']:.0f} to {summary['moho_most']:.0f} km below sea "
        f"level, with a typical error of {picks['moho_sigma'].median():.1f} km.",
        "The depths are only as good as the model's Vp/Vs and sediment, and multiples can pass for interfaces.",
    ]


def _migrated(
    network: list[Receiver],
    velocities: Velocities,
    depth: np.ndarray,
    projection: Projection,
    after_p: bool = False,
) -> Migrated:
    each = partial(migrate, velocities=velocities, depth=depth, projection=projection, after_p=after_p)
    return Migrated(*map(np.vstack, zip(*parallel_map(each, network, label="Rays"), strict=True)))


def _gather(rays: Migrated, grid: Grid, settings: Settings) -> Gather:
    """A conversion always reaches the nearest columns, however small its Fresnel zone."""
    return Gather(rays, max(settings.width, grid.spacing[0]), settings.bootstrap, settings.seed)


def _grid(rays: Migrated, projection: Projection, settings: Settings, bottom: float) -> Grid:
    if settings.region:
        west, east, south, north = projection.bounds(Region.of(settings.region))
    else:
        # Below the depths of the `rays`, an S ray goes on by about a third of the depth.
        margin = max(float(rays.radius.max()), settings.width) + max(bottom - settings.moho[1], 0) / 3
        west, east = rays.x.min() - margin, rays.x.max() + margin
        south, north = rays.y.min() - margin, rays.y.max() + margin
    spacing = settings.spacing or max(_SPACING, np.ceil(max(east - west, north - south) / _MOST_COLUMNS))
    require_memory(64.0 * (east - west) * (north - south) / spacing**2, "the grid", "Use a wider --spacing.")
    x, y = (
        spacing * np.arange(np.floor(a / spacing), np.ceil(b / spacing) + 1)
        for a, b in ((west, east), (south, north))
    )
    return Grid(x, y, projection)


def _picks(
    gather: Gather, grid: Grid, depth: np.ndarray, model: Medium, places: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    """A row for each column of the grid that has a Moho."""
    lon, lat = grid.lonlat
    expected = model.sample_surfaces(lon, lat).get("moho", np.full(grid.shape, np.nan))

    def along(row: int) -> list[tuple[Any, ...]]:
        columns = {k: gather.column(x, grid.y[row]) for k, x in enumerate(grid.x)}
        picks = {k: pick_moho(c, depth, expected[row, k], settings.min_hits) for k, c in columns.items() if c}
        return [(row, k, *pick) for k, pick in picks.items() if pick]

    rows = [pick for picks in parallel_map(along, range(len(grid.y)), label="Moho") for pick in picks]
    found = pd.DataFrame(rows, columns=["row", "column", *Pick._fields]).astype({"row": int, "column": int})
    nodes = found["row"].to_numpy(), found["column"].to_numpy()
    # The delay of Ps is nearly proportional to the thickness times (Vp/Vs − 1).
    by_model = (found["depth"] - places["depth"].mean()) * settings.vpvs_sigma / (_USUAL_VPVS - 1)
    columns = {"lon": wrap(lon[nodes]), "lat": lat[nodes], "moho": found["depth"]}
    columns["moho_sigma"] = np.hypot(found["sigma"].astype(float), by_model.astype(float))
    columns["stack_error"] = found["sigma"]
    return pd.DataFrame(columns).join(found[["amplitude", "hits", "row", "column"]])


def _on_grid(picks: pd.DataFrame, grid: Grid, name: str) -> np.ndarray:
    values = np.full(grid.shape, np.nan)
    values[picks["row"].to_numpy(), picks["column"].to_numpy()] = picks[name].to_numpy(dtype=float)
    return values


def _surface(picks: pd.DataFrame, grid: Grid) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The picked Moho at any point: that of the nearest pick, without stray ones. NaN if there are none."""
    moho = _on_grid(picks, grid, "moho")
    if len(picks):
        nearest = ndimage.distance_transform_edt(np.isnan(moho), return_distances=False, return_indices=True)
        moho = ndimage.median_filter(moho[tuple(nearest)], 3, mode="nearest")

    def at(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        corner = grid.place(lon, lat).corner
        return np.maximum.reduce([moho[corner[:, j], corner[:, i]] for i in (0, 1) for j in (2, 3)]).reshape(
            lon.shape
        )

    return at


def _volume(gather: Gather, grid: Grid, depth: np.ndarray, picks: pd.DataFrame) -> Model:
    def along(y: float) -> np.ndarray:
        plane = np.full((3, len(depth), len(grid.x)), np.nan, np.float32)
        plane[2] = 0
        for k, x in enumerate(grid.x):
            if column := gather.column(x, y):
                plane[:, :, k] = column.amplitude, column.sigma, column.hits
        return plane

    amplitude, sigma, hits = np.stack(list(parallel_map(along, grid.y, label="Volume")), axis=2)
    if not hits.any():
        raise GeocrustError("no ray passes through the volume. Check --region and --depths.")
    fields = {
        "amplitude": Field(amplitude, depth),
        "amplitude_sigma": Field(sigma, depth),
        "hits": Field(hits, depth),
    }
    return Model(
        grid,
        depth[0],
        [Layer("volume", depth[-1], fields)],
        horizons={"moho": _on_grid(picks, grid, "moho")},
        maps={"moho_sigma": _on_grid(picks, grid, "moho_sigma")},
        units={"amplitude": "1/s", "hits": "1"},
    )


def _drawn(name: str, *arguments: Any) -> Any:
    from geocrust.workflows.ccp import figures

    return getattr(figures, name)(*arguments)
