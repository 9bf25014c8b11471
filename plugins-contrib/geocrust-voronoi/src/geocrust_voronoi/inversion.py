"""One linear step of P tomography, as the mean of many solutions on random Voronoi cells (Fang et al. 2020).

With G the rays' lengths at the nodes, P the matrix that gives each node its cell's value, and δt the residuals,
each trial solves G P m = δt by least squares. The change in slowness is the mean of P m.
"""

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy import sparse
from scipy.spatial import KDTree

import geocrust
from geocrust import Context, Grid, Medium, Model, Region, Result
from geocrust.forward import Nodes, TravelTimes
from geocrust.inverse import HypocentreSeparation, lsqr_steps

CITATION = (
    "Fang, H., van der Hilst, R. D., de Hoop, M. V., Kothari, K., Gupta, S. and Dokmanić, I. (2020). Parsimonious "
    "seismic tomography with Poisson Voronoi projections. Seismological Research Letters 91, 343–355."
)
SLOWNESS_SIGMA = 0.02  # s/km; keeps a cell that few rays cross near the start
MODEL_ERROR = 0.05  # s; what the cells cannot fit, beside the picks' own errors
LSQR_STEPS = 40
FLATTENING = 2.0  # cells are so much wider than they are high


class Voronoi(geocrust.Inversion):
    """3-D P velocity from local earthquakes, on random Voronoi cells."""

    name: ClassVar[str] = "voronoi"

    picks: geocrust.PicksInput
    """Located events and their picks."""
    stations: geocrust.StationsInput
    """The stations."""
    model: geocrust.ModelInput
    """The starting model, 1-D or 3-D. A result folder brings its station delays."""
    spacing: PositiveFloat = 4.0
    """km between the nodes on which the cells are drawn; half of it in depth."""
    cells: PositiveInt = 200
    """Cells in each trial."""
    trials: PositiveInt = 50
    """Sets of cells."""

    def run(self, context: Context) -> Result:
        picks = geocrust.read_picks(self.picks)
        stations = geocrust.read_stations(self.stations, model=self.model)
        start = geocrust.read(self.model, Medium)

        # A row for each first P of a located event at a known station.
        station = picks.station_rows(stations)
        event = picks.table["event_index"].to_numpy()
        located = picks.events[["time", "lon", "lat", "depth"]].notna().all(axis=1).to_numpy()
        first_p = picks.first_arrivals() & (picks.waves == "P") & np.isfinite(picks.errors())
        used = first_p & located[event] & (station >= 0)
        if not used.any():
            raise geocrust.GeocrustError("no P pick has both a located event and a known station.")
        geocrust.note(f"{used.sum():,} of {len(picks):,} picks are first P arrivals that can be used.")
        station, event = station[used], event[used]
        origins = picks.events.iloc[event]
        sources = origins[["lon", "lat", "depth"]].to_numpy().T
        observed = (picks.table["time"].to_numpy()[used] - origins["time"].to_numpy()) / np.timedelta64(
            1, "s"
        )

        region = Region.around(
            np.r_[sources[0], stations.table["lon"]], np.r_[sources[1], stations.table["lat"]]
        )
        depth = np.arange(
            stations.depth.min(), sources[2].max() + 2 * self.spacing, self.spacing / FLATTENING
        )
        nodes = Nodes(Grid.covering(region, self.spacing), depth)

        # Tables on a mesh trace thousands of rays much faster than a 1-D model's exact ones.
        volume = start.cover(region.widened(self.spacing), depth[0], depth[-1], ["vp"], fill="nearest")
        times = TravelTimes(volume, stations, spacing=self.spacing / 2)
        delay = stations.table["delay_p"].to_numpy()[station]
        residual = observed - delay - times.times(*sources, station=station)
        by_hypocentre, by_slowness = times.jacobian(*sources, station=station, nodes=nodes)

        weight = np.isfinite(residual) / np.hypot(picks.errors()[used], MODEL_ERROR)
        separation = HypocentreSeparation(np.nan_to_num(by_hypocentre), event, weight)
        lengths = sparse.diags_array(weight) @ by_slowness
        data = separation.remove(weight * np.nan_to_num(residual))
        solve = partial(trial, nodes, lengths, data, separation, self.cells)
        changes = np.array(
            list(context.map(solve, np.random.SeedSequence(context.seed).spawn(self.trials), "Trials"))
        )

        left = data - separation.remove(lengths @ changes.mean(axis=0))
        slowness = nodes.mean_slowness(volume, "vp")
        percent = 100 * (slowness / (slowness + changes.reshape(-1, *nodes.shape)) - 1)
        model = Model.gridded(
            nodes.grid,
            nodes.depth,
            vp=(1 + percent.mean(axis=0) / 100) / slowness,
            dvp=percent.mean(axis=0),
            dvp_scatter=percent.std(axis=0),
            hits=np.bincount(lengths.indices, minlength=slowness.size).reshape(nodes.shape),
        )
        model = replace(model, units={"dvp_scatter": "%"})
        summary = {
            "picks_used": int((weight > 0).sum()),
            "variance_reduction": 1 - (left @ left) / (data @ data),
        }
        return Result(
            summary,
            datasets={"model": model},
            figures={"section": partial(section, model)},
            citations=[CITATION],
        )


def trial(
    nodes: Nodes,
    lengths: sparse.csr_array,
    data: np.ndarray,
    separation: HypocentreSeparation,
    cells: int,
    seed: np.random.SeedSequence,
) -> np.ndarray:
    """The change in slowness (s/km) at each node, from one set of cells."""
    depth, y, x = np.meshgrid(*nodes.axes, indexing="ij")
    places = np.column_stack([x.ravel(), y.ravel(), FLATTENING * depth.ravel()])
    centres = np.random.default_rng(seed).uniform(places.min(axis=0), places.max(axis=0), (cells, 3))
    cell = KDTree(centres).query(places)[1]
    matrix = lengths @ sparse.csr_array(
        (np.ones(len(cell)), (np.arange(len(cell)), cell)), (len(cell), cells)
    )
    steps = lsqr_steps(
        lambda slowness: separation.remove(matrix @ slowness),
        lambda residual: matrix.T @ separation.remove(residual),
        data,
        damping=1 / SLOWNESS_SIGMA,
    )
    solutions = [np.zeros(cells), *(solution for solution, _ in islice(steps, LSQR_STEPS))]
    return solutions[-1][cell]


def section(model: Model) -> Any:
    """From west to east, through the middle."""
    from geocrust.figures import draw_section, new_figure

    figure, (axes,) = new_figure(size=(9, 4))
    middle = model.region.centre[1]
    draw_section(axes, model, "dvp", (model.region.west, middle), (model.region.east, middle))
    return figure
