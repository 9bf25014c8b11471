"""The files with which FMTOMO's script tomo3d inverts for velocities, with sources and interfaces held."""

from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.model.rock import Rock
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.fmtomo.grids import WAVES, SplineModel
from geocrust.io.fmtomo.records import row
from geocrust.io.fmtomo.splines import RADIUS, Spline

ITERATIONS = 6
SOURCE_ERROR = 2.0  # km; this and the next count only if invert3d.in is edited to free them
_INTERFACE_ERROR = 2.0  # km
_USUAL_ERROR = 0.05  # as a share of the velocity
_LEAST_ERROR = 0.005
_NO_PICK = -100.0  # s; invert3d passes over a ray with such a time
_MOST_GRIDS = 50  # in frechgen
_SMOOTHING = 10.0  # the weight of squared second differences of the change, per (km/s)²


def write_inversion(
    folder: Path,
    rock: Rock,
    model: SplineModel,
    rays: pd.DataFrame,
    events: pd.DataFrame,
    prior: float | None,
) -> None:
    """Write the observed times, the reference model with its errors, and the control files.

    Args:
        rays: In the order of arrivals.dat: `receiver`, `source`, `ray`, `wave`, and `time` and `sigma` or NaN.
        prior: The error of every velocity, as a share of it.
    """
    with (folder / "otimes.dat").open("w") as stream:
        stream.write(f"{len(rays)}\n")
        columns = rays[["receiver", "source", "ray", "time", "sigma"]].fillna(
            {"time": _NO_PICK, "sigma": 1.0}
        )
        for values in columns.itertuples(index=False):
            stream.write("{} {} {} 0 {:.5f} {:.5g}\n".format(*values))

    errors = {
        field: [_prior_errors(rock, k, field, spline, prior) for k, spline in enumerate(splines)]
        for field, splines in model.velocities.items()
    }
    model.write_interfaces(folder / "interfacesref.in", _INTERFACE_ERROR)
    model.write_velocities(folder / "vgridsref.in", errors)

    # invert3d stores its result by wave and then by layer, whatever the order of the derivatives.
    types = [1 + "PS".index(wave) for wave in sorted(rays["wave"][rays["time"].notna()].unique())]
    grids = [(layer + 1, wave_type) for wave_type in types for layer in range(len(rock.layers))]
    if len(grids) > _MOST_GRIDS:
        raise GeocrustError(
            f"FMTOMO inverts for {_MOST_GRIDS} grids at most, and the layers need {len(grids)}. "
            "Use a model with fewer layers."
        )
    slowest = min(
        spline.control.min() for wave_type in types for spline in model.velocities[WAVES[wave_type - 1]]
    )
    layers, waves = (row(numbers) for numbers in zip(*grids, strict=True))
    texts = {
        "frechet.in": f"1\n{len(grids)}\n{layers}\n{waves}\n0\n0\n",
        "frechgen.in": _frechgen(len(grids), layers, waves),
        "invert3d.in": _invert3d(min(slowest / 2, 0.5)),
        "inviter.in": "1\n",
        "residuals.in": "otimes.dat\nmtimes.dat\nsourcesref.in\nrtimes.dat\ninvert3d.in\n",
        "scorrect.in": _scorrect(model, events),
        "tomo3d.in": f"{ITERATIONS}\n0\n0\n\nIterations; 1 to go on from the last run; 1 to run fm3d first if so.\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)


def _prior_errors(rock: Rock, k: int, field: str, spline: Spline, share: float | None) -> np.ndarray:
    """The error of each node of layer `k`, km/s: a share of its velocity, or else the model's own error."""
    usual = (share or _USUAL_ERROR) * spline.control
    if share or f"{field}_sigma" not in rock.layers[k].fields:
        return usual
    radius, lat, lon = spline.axes
    stated = rock.model.columns(lon, lat[:, None]).values(
        f"{field}_sigma", RADIUS - radius, layer=rock.indices[k]
    )
    stated = stated.T.reshape(usual.shape)
    return np.where(np.isfinite(stated), np.maximum(stated, _LEAST_ERROR * spline.control), usual)


def _labelled(*lines: tuple[object, str]) -> str:
    """FMTOMO reads a file's name from the first 26 columns."""
    return "".join(f"{value!s:28}  c: {label}\n" for value, label in lines)


def _frechgen(count: int, layers: str, waves: str) -> str:
    return _labelled(
        ("invert3d.in", "what is inverted for"),
        ("frechet.in", "the file to write"),
        ("vgridsref.in", "starting velocities"),
        ("sourcesref.in", "starting sources"),
        (count, "how many velocity grids are free"),
        (1, "not used with a list of grids"),
        (layers, "their layers; all P grids must come before the S grids"),
        (waves, "their waves: 1 for P, 2 for S"),
        (-1, "interfaces, if freed: all the inner ones"),
        (0, "not used with all of them"),
        (-1, "sources, if freed: all"),
        ("sourcederivs.in", "not used with all of them"),
    )


def _invert3d(least_velocity: float) -> str:
    title = (
        "c\nc Written by geocrust. invert3d and frechgen find each setting by the number of its line.\nc\nc\n"
    )
    return title + _labelled(
        ("vgridsref.in", "starting velocities, with their errors"),
        ("vgrids.in", "latest velocities"),
        ("interfacesref.in", "starting interfaces, with their errors"),
        ("interfaces.in", "latest interfaces"),
        ("sourcesref.in", "starting sources, with their errors"),
        ("sources.in", "latest sources"),
        ("stimes.dat", "latest changes of origin time"),
        ("receivers.in", "stations"),
        ("otimes.dat", "picks, with their errors"),
        ("mtimes.dat", "times in the latest model"),
        ("rtimes.dat", "times in the starting model"),
        ("frechet.in", "which derivatives there are"),
        ("frechet.dat", "the derivatives"),
        ("inviter.in", "the iteration's number"),
        ("propgrid.in", "fm3d's grid"),
        (0.001, "km kept between interfaces that are free"),
        (f"{least_velocity:.4f}", "km/s to which slower nodes are raised"),
        (0, "1 to remove each teleseism's mean residual"),
        ("1 1.0 1.0", "velocities: 1 if free, damping, smoothing"),
        ("0 1.0 1.0", "interfaces: 1 if free, damping, smoothing"),
        ("0 1.0 1.0", "sources: 1 if free, damping of place and of time"),
        (20, "search directions in each iteration, 50 at most"),
        (1.0, "factor on all damping; 1 takes the errors as they are"),
        (1, "1 to smooth"),
        (_SMOOTHING, "factor on all smoothing"),
        (RADIUS, "the Earth's radius, km"),
    )


def _scorrect(model: SplineModel, events: pd.DataFrame) -> str:
    """scorrect takes the surface's south-west corner for all of it, and would push higher sources down."""
    corner, bottom = (RADIUS - model.interfaces[k].control[0, 0] for k in (0, -1))
    margin = min(0.1, events["depth"].min() - corner - 0.001, bottom - events["depth"].max() - 0.001)
    return "sources.in\npropgrid.in\ninterfaces.in\n" + _labelled(
        (f"{margin:.4f}", "km that sources keep from the top and the bottom"),
        (0.0001, "degrees that they keep from the sides"),
        (RADIUS, "the Earth's radius, km"),
    )
