"""A folder in which fm3d runs with no edit."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.model.rock import Rock
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.fmtomo.acquisition import placed, write_rays
from geocrust.io.fmtomo.fitting import cell_counts, fit_interfaces, fit_velocities, nodes_over
from geocrust.io.fmtomo.grids import WAVES, Propagation, SplineModel
from geocrust.io.fmtomo.names import write_names
from geocrust.io.fmtomo.paths import Stack
from geocrust.io.fmtomo.sources import clear_of_interfaces, refined_cells
from geocrust.io.fmtomo.splines import RADIUS, Spline

_SPACINGS = (0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 10.0, 20.0, 50.0)
_DEFAULT_NODES = 8e5  # about a quarter of a minute for each source
_MOST_NODES = 2e8
# Results stay in memory, and no ray is reflected twice; no parallel run, display, ray files or time grids.
_MODES = "F\nT\nF\nF\nF\nF\n"


def write_folder(
    medium: Medium,
    folder: Path,
    export: Export,
    phases: list[str] | None,
    node_spacing: tuple[float, float] | None,
    skip_outside: bool,
) -> None:
    shear = "vs" in medium.field_names or any(phase.strip()[:1] in ("S", "s") for phase in phases or ())
    fields = WAVES[: 1 + shear]
    rock = Rock.of(medium, export, fields)
    if max(-rock.region.south, rock.region.north) > 89 or rock.region.east - rock.region.west > 359:
        raise GeocrustError(
            "fm3d's grid cannot reach a pole or go round the Earth. Choose a smaller --region."
        )
    stations, events = _tables(export)
    across, down = _steps(rock, export.spacing)
    interfaces = fit_interfaces(rock, across, float(stations["depth"].to_numpy().min(initial=np.inf)))
    velocities = {
        field: [
            fit_velocities(rock, k, field, interfaces, node_spacing or (across, down), not node_spacing)
            for k in range(len(rock.layers))
        ]
        for field in fields
    }
    model = SplineModel(interfaces, velocities)
    grid = _propagation(rock.region, interfaces, across, down)
    stack = Stack.of(rock.names, model.typical_vp())
    wanted = phases or (["Pg", "PmP", "Pn"] if stack.mantle > 1 else ["P1" if stack.mantle else "Pg"])
    wanted = list(dict.fromkeys(stack.checked(phase) for phase in wanted))
    stations = placed(stations, "station", model, grid, skip_outside)
    events = clear_of_interfaces(placed(events, "event", model, grid, skip_outside), model, grid)
    if stations[["delay_p", "delay_s"]].to_numpy().any():
        warn("FMTOMO has no station delays. Add them to its times yourself.")
    folder.mkdir()
    model.write(folder)
    grid.write(folder / "propgrid.in", refined_cells(events, model, grid))
    rays = write_rays(folder, stations, events, wanted, stack, model, grid)
    (folder / "frechet.in").write_text("0\n")
    (folder / "mode_set.in").write_text(_MODES)
    write_names(folder, rock.names, stations, events)
    advice = f"Run fm3d in the folder: arrivals.dat should get {rays:,} rows."
    note(
        f"FMTOMO: the layers {listing(rock.names, 20)}; a propagation grid of {len(grid.lon):,} × {len(grid.lat):,} × "
        f"{len(grid.depth):,} nodes, {across:g} km apart and {down:g} km in depth. "
        f"{advice if rays else 'For rays, give both --stations and --events.'}"
    )


def _tables(export: Export) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stations, with their depths, and the events. Either may be empty."""
    stations = export.stations or Stations(pd.DataFrame(columns=["station", "lon", "lat"]))
    catalogue = next((p for p in (export.events, export.picks) if p is not None), Picks(pd.DataFrame()))
    return stations.table.assign(depth=stations.depth), catalogue.events


def _steps(rock: Rock, spacing: float | None) -> tuple[float, float]:
    """The propagation grid's steps across and down, in km."""
    height = rock.bottom - float(rock.surfaces(rock.survey())[:, 0].min())

    def down(across: float) -> float:
        return min(max(across / 2, min(across, 1.0)), 5.0)

    def nodes(across: float) -> float:
        return math.prod(cell_counts(rock.region, across)) * height / down(across)

    across = spacing or next((step for step in _SPACINGS if nodes(step) <= _DEFAULT_NODES), _SPACINGS[-1])
    if nodes(across) > _MOST_NODES:
        raise GeocrustError(
            f"a grid of {nodes(across):,.0f} nodes is too large for fm3d, which needs about "
            f"{nodes(across) * 500 / 1e9:,.0f} GB of memory for it. Use a wider --spacing or a smaller --region."
        )
    if min(cell_counts(rock.region, across)) < 4:
        raise GeocrustError(f"the region is under four steps of {across:g} km wide. Use a closer --spacing.")
    return across, down(across)


def _propagation(region: Region, interfaces: list[Spline], across: float, down: float) -> Propagation:
    """A grid that reaches past every control value of the surface and of the bottom, cushions included."""
    top, bottom = RADIUS - interfaces[0].control.max(), RADIUS - interfaces[-1].control.min()
    # fm3d loses the head wave along a level interface that runs through nodes.
    level = np.array([RADIUS - s.control.max() for s in interfaces[1:-1] if np.ptp(s.control) == 0]) / down
    shifts = (0.5, 0.3, 0.7, 0.1, 0.9) if len(level) else (0.0,)
    shift = max(shifts, key=lambda shift: np.abs((level - shift + 0.5) % 1 - 0.5).min(initial=0.25).round(6))
    first, last = math.floor(top / down - shift - 0.01), math.ceil(bottom / down - shift + 0.01)
    return Propagation(down * (shift + np.arange(first, last + 1)), *nodes_over(region, across))
