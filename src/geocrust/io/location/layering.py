"""Any model as flat layers of constant velocity, with its vertical travel times and its Moho.

Unlike `Medium.flat_layers`, this gives the few layers that a location program holds, with one layer above sea
level as VELEST needs, and for the mean of a region too.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
from pydantic import field_validator

from geocrust.core.data.points import Stations
from geocrust.core.model.coverage import cover, export_volume
from geocrust.core.model.layered import Columns, Model
from geocrust.core.model.medium import MANTLE_VP, Medium
from geocrust.core.model.naming import in_mantle
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import current_run, note, warn

_VELOCITIES = ("vp", "vs")
_ACROSS = 24  # a regional mean is taken over this many columns each way
_SLICE = 0.25  # km; layers are made of slices about this thick
_MOST_SLICES = 400  # between two interfaces
_POINTS = 16  # in a slice, for the mean of a field that is no velocity
_THINNEST = 0.02  # km
_TOLERANCE = 0.005  # a layer is split while its slowness varies by more than this share (RMS)
_UPPER_CRUST = 10.0  # km
_UNLIKE = 0.2  # s of vertical time through it, between two stations
_USUAL_LAYERS = 24  # or until there are this many


class Layering(Format):
    """A format that holds a 1-D model of constant layers."""

    fills_gaps: ClassVar[bool] = True

    at: tuple[float, float] | None = None
    """Take a 3-D model under this longitude and latitude. Default: its mean over the region."""
    tops: list[float] = []  # noqa: RUF012
    """The layers' tops, in km; the Moho is added. Default: the interfaces, and more where velocity varies."""

    @field_validator("tops")
    @classmethod
    def _rising(cls, tops: list[float]) -> list[float]:
        if (np.diff(tops) <= 0).any():
            raise ValueError("the tops must grow downwards.")
        return tops

    def layers(
        self, medium: Medium, export: Export, most: int, fields: Sequence[str] = _VELOCITIES
    ) -> pd.DataFrame:
        """A row per layer: `top`, `layer`, and those of `fields` that the model has. The last is a half-space.

        Args:
            most: How many layers the target holds.
            fields: Velocities keep their vertical travel time, and any other field its mean.
        """
        medium.require("vp")
        fields = [name for name in fields if name in medium.field_names]
        if isinstance(medium, Profile):
            table = _profile_layers(medium, fields, self.tops, export.depths)
        else:
            assert isinstance(medium, Model)
            table = _model_layers(medium, fields, self.tops, self.at, export)
            if export.stations:
                _warn_of_unlike_stations(medium, export.stations)
            fast = in_mantle(table["vp"].to_numpy())
            if medium.moho_name is None and fast.any() and current_run().mantle != "none":
                table["layer"] = table["layer"].mask(fast, "mantle")
                note(f"The model has no Moho, so it is put where Vp first exceeds {MANTLE_VP} km/s.")
        if not (table[fields] > 0).all(axis=None):
            depth = table["top"][~(table[fields] > 0).all(axis=1)].iloc[0]
            raise GeocrustError(
                f"the model has no velocity, or a liquid, at {depth:g} km. Give --depths above it."
            )
        if len(table) > most:
            raise GeocrustError(
                f"the model has {len(table)} layers, and the program holds {most}. Give fewer with --tops."
            )
        return table

    def read_back(self, path: Path) -> Readback | None:
        seen = super().read_back(path)
        return seen._replace(region=_spot(*self.at)) if seen and self.at else seen


def _warn_of_unlike_stations(model: Model, stations: Stations) -> None:
    """One stack of layers cannot serve stations in a basin and stations on bedrock."""
    table = stations.table
    depths = [0.0, min(_UPPER_CRUST, model.depth_range()[1])]
    times = (
        model.vertical_times("vp", table["lon"], table["lat"], depths)[:, 0]
        if depths[1] > 0
        else np.full(1, np.nan)
    )
    if np.isfinite(times).any() and (spread := np.nanmax(times) - np.nanmin(times)) > _UNLIKE:
        slow, fast = table["station"].iloc[[np.nanargmax(times), np.nanargmin(times)]]
        warn(
            f"P takes {spread:.2f} s longer through the top {depths[1]:g} km under {slow} than under {fast}, which "
            "flat layers cannot hold. Events may be a km off, even with delays; nlloc keeps the 3-D model."
        )


def _spot(lon: float, lat: float) -> Region:
    """A point, as a region of about a centimetre."""
    return Region.of((lon - 1e-7, lon + 1e-7, max(lat - 1e-7, -90), min(lat + 1e-7, 90)))


def _profile_layers(
    profile: Profile, fields: list[str], tops: list[float], depths: tuple[float, float] | None
) -> pd.DataFrame:
    """Constant layers stay as they are, even equal ones: an inversion may need them."""
    top, bottom = depths or (min(profile.depth[0], 0.0), profile.depth[-1])
    pieces = profile.segments
    bases = np.append(pieces["top"][1:], np.inf)
    if not tops and not pieces[[f"{name}_gradient" for name in fields]].to_numpy().any():
        edges = np.maximum(pieces["top"][(bases > top) & (pieces["top"] <= bottom)], top).to_numpy()
        dry = pieces["top"][pieces["layer"] != "water"]
        dry = dry[pieces["vs"] != 0] if "vs" in pieces else dry
        found = profile.sample(0, 0, edges, rock=True)
        table = pd.DataFrame({"top": edges, **{name: found[name] for name in ("layer", *fields)}})
        # Rock is continued up through water, so the sea floor is no interface.
        return table[(table.index == 0) | (edges > dry.min())].reset_index(drop=True)
    # Below its last depth a profile is constant, which one more kilometre shows.
    bottom = bottom if depths else max([bottom, *tops]) + 1
    model = profile.to_model(Region(-1, 1, -1, 1), top, bottom)
    return _averaged(model, fields, np.zeros(1), np.zeros(1), top, bottom, tops)


def _model_layers(
    model: Model, fields: list[str], tops: list[float], at: tuple[float, float] | None, export: Export
) -> pd.DataFrame:
    if at:
        if export.region:
            raise GeocrustError("--at takes the model at a point, and --region its mean. Give one of them.")
        lon, lat = np.array(at[:1]), np.array(at[1:])
        if not (export.fill or model.grid.contains(lon, lat).all()):
            raise GeocrustError(
                f"--at (longitude, latitude) lies outside the model, which covers {model.region}."
            )
        region = _spot(*at)
        top, bottom = export.depths or model.depth_range(region)
    else:
        region, top, bottom = export_volume(model, export)
        shares = (np.arange(_ACROSS) + 0.5) / _ACROSS
        south, north = np.sin(np.radians([region.south, region.north]))
        rows = np.degrees(np.arcsin(south + shares * (north - south)))  # bands of equal area
        lon, lat = (a.ravel() for a in np.meshgrid(region.west + shares * (region.east - region.west), rows))
        note(f"The layers are the model's mean over {region}; --region or --at chooses another place.")
    return _averaged(
        cover(model, region, top, bottom, fields, export.fill), fields, lon, lat, top, bottom, tops
    )


def _averaged(
    model: Model,
    fields: list[str],
    lon: np.ndarray,
    lat: np.ndarray,
    top: float,
    bottom: float,
    tops: list[float],
) -> pd.DataFrame:
    """Each column is stretched until its interfaces lie at their mean depths. Then its times are averaged.

    So the Moho stays sharp, and the time down to it, or to the bottom, is the mean of the columns' times.
    """
    anchors, names = _anchors(model, lon, lat, top, bottom)
    means = anchors.mean(axis=0)
    edges = _slice_edges(means, tops)
    times = np.zeros((len(edges), len(fields)))
    for x, y, own in zip(lon, lat, anchors, strict=True):
        depths, order = np.unique(np.interp(edges, means, own).round(9), return_inverse=True)
        column = model.columns(x, y)
        for k, name in enumerate(fields):
            times[:, k] += np.append(0, _integrals(column, name, depths).cumsum())[order] / len(lon)
    slice_names = np.array(names)[np.searchsorted(means, (edges[1:] + edges[:-1]) / 2) - 1]

    if tops:
        moho = edges[:-1][slice_names == "mantle"][:1]
        wanted = np.array(
            [means[0], *(depth for depth in tops if depth > means[0] + _THINNEST), *moho, bottom]
        )
        if tops[-1] >= bottom:
            raise GeocrustError(f"--tops reaches below the model, which ends at {bottom:g} km.")
    else:
        wanted = means
    cuts = sorted(set(np.abs(edges[:, None] - wanted).argmin(axis=0).tolist()))
    cuts = cuts if tops else _refined(cuts, edges, times[:, np.isin(fields, _VELOCITIES)])
    with np.errstate(divide="ignore", invalid="ignore"):
        velocities = np.diff(edges[cuts])[:, None] / np.diff(times[cuts], axis=0)
    table = pd.DataFrame(velocities, columns=fields).assign(
        top=edges[cuts[:-1]], layer=slice_names[cuts[:-1]]
    )
    table = table.assign(**{name: 1 / table[name] for name in fields if name not in _VELOCITIES})
    if tops:
        # Layers asked for above the model repeat its first.
        above = [depth for depth in tops if depth <= means[0] + _THINNEST] or [means[0]]
        repeated = table.iloc[[0] * len(above)].assign(top=above)
        return pd.concat([repeated, table[1:]], ignore_index=True)
    shown = table[fields].round(3).assign(layer=table["layer"])
    return table[(shown != shown.shift()).any(axis=1)].reset_index(drop=True)


def _integrals(column: Columns, name: str, depths: np.ndarray) -> np.ndarray:
    """Between successive depths, the travel time of a velocity, or the integral of any other field."""
    if name in _VELOCITIES:
        return column.vertical_times(name, depths)[0]
    thickness = np.diff(depths)
    inner = depths[:-1, None] + thickness[:, None] * (np.arange(_POINTS) + 0.5) / _POINTS
    return thickness * column.values(name, inner.ravel(), rock=True).reshape(inner.shape).mean(axis=1)


def _anchors(
    model: Model, lon: np.ndarray, lat: np.ndarray, top: float, bottom: float
) -> tuple[np.ndarray, list[str]]:
    """The depths to be lined up, shaped (columns, anchors), and the name of the layer under each but the last.

    They are the ground, sea level, the interfaces below sea level, and the bottom.
    """
    surfaces = model.columns(lon, lat).surfaces
    level = min(max(top, 0.0), bottom)
    solid = [k for k, layer in enumerate(model.layers) if layer.solid]
    depths = [np.clip(surfaces[:, 0], top, level), np.full(len(surfaces), level)]
    # The first layer that has any thickness in a column reaches up through the water.
    buried = surfaces[:, solid[1:]] > surfaces[:, solid[:1]]
    depths += list(np.where(buried, surfaces[:, solid[1:]], level).clip(level, bottom).T)
    depths.append(np.full(len(surfaces), bottom))
    names = [model.layers[k].name for k in solid]
    thick = np.flatnonzero(np.diff(np.mean(depths, axis=1)) > _THINNEST)
    if not len(thick):
        raise GeocrustError("the model is too thin here to make layers of. Check --depths.")
    # What lies above sea level takes the name of the first layer below it.
    below = thick[thick > 0][0] - 1 if (thick > 0).any() else 0
    kept = [depths[0], *(depths[k] for k in thick[1:]), depths[-1]]
    if thick[0] == 0 and len(thick) > 1:
        kept[1] = depths[1]  # a sliver under sea level joins the layer beneath it
    return np.column_stack(kept), [names[k - 1 if k else below] for k in thick]


def _slice_edges(means: np.ndarray, tops: list[float]) -> np.ndarray:
    """The anchors, the tops asked for, and round depths between them."""
    edges = [means, np.array([depth for depth in tops if means[0] < depth < means[-1]])]
    for upper, lower in [] if tops else pairwise(means):
        step = _SLICE * np.ceil((lower - upper) / _SLICE / _MOST_SLICES)
        edges.append(step * np.arange(np.ceil(upper / step + 0.5), np.floor(lower / step - 0.5) + 1))
    return np.unique(np.concatenate(edges).round(6))


def _refined(cuts: list[int], edges: np.ndarray, times: np.ndarray) -> list[int]:
    """Split layers one at a time, each time where that best follows the slowness of the slices."""
    thickness = np.diff(edges)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.nan_to_num(np.log(np.diff(times, axis=0) / thickness[:, None]), posinf=0, neginf=0)
    start = np.zeros((1, values.shape[1]))
    sums, squares = (
        np.vstack([start, np.cumsum(thickness[:, None] * v, axis=0)]) for v in (values, values**2)
    )

    def spread(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
        """The variance of log slowness between two edges, times their distance."""
        total = ((sums[last] - sums[first]) ** 2).mean(axis=-1)
        return (squares[last] - squares[first]).mean(axis=-1) - total / (edges[last] - edges[first])

    while len(cuts) <= _USUAL_LAYERS:
        choices = []
        for first, last in pairwise(cuts):
            inner = np.arange(first + 1, last)
            inner = inner[edges[inner] > 0]  # VELEST needs the stations to stand in one layer
            if len(inner) and spread(first, last) > _TOLERANCE**2 * (edges[last] - edges[first]):
                gains = spread(first, last) - spread(first, inner) - spread(inner, last)
                choices.append((gains.max(), int(inner[gains.argmax()])))
        if not choices:
            break
        cuts = sorted([*cuts, max(choices)[1]])
    return cuts
