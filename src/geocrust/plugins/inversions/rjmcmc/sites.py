"""The inputs, sorted by station."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geocrust import Dispersion, GeocrustError, RfReading, Stations, listing, note, read, warn
from geocrust.inverse import Observed, read_observed

if TYPE_CHECKING:
    from geocrust.plugins.inversions.rjmcmc import Rjmcmc

USUAL_SIGMA = 0.03  # km/s, as in Diaferia et al. (2019)
_PLACEHOLDER = 5e-4  # as a share of the velocity: no measurement is this good
_MOST_PERIODS = 40  # a curve with more is averaged in bands
_BANDS = 24
_SECONDS_PER_KM = 0.8  # the longest period that is blind to rock beneath a depth
_LONGEST_PERIOD = 120.0  # s, where the deep mantle is allowed for
_SURELY_MANTLE = 60.0  # km: a shallower --max-depth may leave crust beneath it
_LOWEST_LAND = -450.0  # m


@dataclass
class Site:
    """A station and its data. Its `elevation` is in metres, and the `water` above it in km."""

    name: str
    lon: float = math.nan
    lat: float = math.nan
    elevation: float = math.nan
    water: float = 0.0
    traces: list[Observed] = field(default_factory=list)
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def data_sets(self) -> list[str]:
        numbered = [f"rf_{k + 1}" for k in range(len(self.traces))]
        return [*(["rf"] if len(numbered) == 1 else numbered), *self.curves]

    @property
    def prefix(self) -> str:
        """What a message about this station starts with."""
        return f"{self.name}: " if self.name else ""


def load_sites(options: "Rjmcmc", seed: int) -> list[Site]:
    """Each station with its receiver functions, and its curves: its own, and those that maps give there."""
    if not (options.rf or options.dispersion or options.prior_only):
        raise GeocrustError("there is nothing to invert. Give --rf, --dispersion or both.")
    traces = _traces(options, seed)
    dispersion = [read(source, Dispersion) for source in options.dispersion]
    maps = [part for part in dispersion if part.is_map]
    curves = [rows for part in dispersion if not part.is_map for _, rows in part.table.groupby("station")]
    stations = None if options.stations is None else read(options.stations, Stations)

    sites = _sites_named_in(traces, curves, stations, options)
    _attach_traces(sites, traces, options.window)
    own_curves = _curves_by_site(sites, curves)
    for key, site in sites.items():
        _locate(site, stations, options.at)
        _submerge(site, options.water)
        if parts := own_curves[key] + _from_maps(site, maps):
            site.curves = _curves(site, Dispersion(pd.concat(parts)), options)
    return _usable([sites[key] for key in sorted(sites)], options)


def _sites_named_in(
    traces: list[Observed], curves: list[pd.DataFrame], stations: Stations | None, options: "Rjmcmc"
) -> dict[str, Site]:
    """By their names in capitals. Data that name no station give one site, or those of --stations."""
    names = [*(trace.station for trace in traces), *(rows["station"].iloc[0] for rows in curves)]
    if stations is not None and not any(names):
        if names and len(stations) > 1:
            raise GeocrustError("the data name no station. Add a column 'station', or give --at LON LAT.")
        names += list(stations.table["station"])
    sites = {name.upper(): Site(name) for name in reversed(names) if name} or {"": Site("")}
    if len(sites) > 1 and ("" in names or options.at):
        raise GeocrustError(
            f"the data are of the stations {listing(sorted(sites))}, so each input must name its own. "
            "Add a column 'station', and give positions with --stations."
        )
    return sites


def _key_of(station: str, sites: dict[str, Site]) -> str:
    """Data that name no station belong to the only site."""
    return station.upper() or next(iter(sites))


def _attach_traces(sites: dict[str, Site], traces: list[Observed], window: tuple[float, float]) -> None:
    for trace in traces:
        site = sites[_key_of(trace.station, sites)]
        site.traces.append(trace.between(*window, min(0.25 / trace.gauss, 0.1)))
        if trace.sigma is None:
            note(f"{site.prefix}A receiver function has no errors; its misfit counts in 2 % of its peak.")
        _place(site, trace.lon, trace.lat, trace.elevation)


def _curves_by_site(sites: dict[str, Site], curves: list[pd.DataFrame]) -> dict[str, list[pd.DataFrame]]:
    """A site that has no receiver function takes its position from these."""
    own: dict[str, list[pd.DataFrame]] = {key: [] for key in sites}
    for rows in curves:
        key = _key_of(rows["station"].iloc[0], sites)
        own[key].append(rows)
        if not sites[key].traces:
            _place(sites[key], *rows[["lon", "lat"]].iloc[0])
    return own


def _usable(sites: list[Site], options: "Rjmcmc") -> list[Site]:
    """Those that have data, with a warning for each that lacks one of the kinds given."""
    for site in sites:
        if len(sites) > 1 and options.dispersion and site.traces and not site.curves:
            warn(f"{site.prefix}there is no dispersion curve, so receiver functions alone are inverted.")
        if options.rf and site.curves and not site.traces:
            warn(f"{site.prefix}there is no receiver function, so dispersion alone is inverted.")
    if options.dispersion and not any(site.curves for site in sites):
        raise GeocrustError("none of the dispersion data can be used. Check the positions and --periods.")
    if options.prior_only:
        return [replace(site, traces=[], curves={}) for site in sites]
    return [site for site in sites if site.data_sets]


def _traces(options: "Rjmcmc", seed: int) -> list[Observed]:
    given = {key: getattr(options, key) for key in RfReading.model_fields}
    lists = {key: given.pop(key) or [None] for key in ("slowness", "gauss")}
    for key, values in lists.items():
        if len(values) not in (1, len(options.rf)):
            raise GeocrustError(f"give one --{key}, or one for each of the {len(options.rf)} --rf.")
    readings = [
        RfReading.checked(given | {key: values[k % len(values)] for key, values in lists.items()})
        for k in range(len(options.rf))
    ]
    if not readings or all(reading == readings[0] for reading in readings):
        return read_observed(options.rf, readings[0], seed) if readings else []
    loaded = [reading.load(source) for source, reading in zip(options.rf, readings, strict=True)]
    for rfs, reading in zip(loaded, readings, strict=True):
        if reading.gauss and not np.allclose(rfs.column("gauss"), reading.gauss, rtol=0.01):
            raise GeocrustError(
                f"--gauss gives {reading.gauss:g} to a file that states another. Leave it out."
            )
    return read_observed(loaded, RfReading(gauss=None, onset=None, slowness_header=None), seed)


def _place(site: Site, lon: float, lat: float, elevation: float = math.nan) -> None:
    if abs((lon - site.lon + 180) % 360 - 180) > 0.05 or abs(lat - site.lat) > 0.05:
        raise GeocrustError(f"{site.prefix}the data are of two places. Give each station a name of its own.")
    if math.isfinite(lon + lat):
        site.lon, site.lat = float(lon), float(lat)
    if math.isfinite(elevation):
        site.elevation = float(elevation)


def _locate(site: Site, stations: Stations | None, at: tuple[float, float] | None) -> None:
    if stations is not None:
        if (row := stations.find([site.name])[0]) < 0:
            warn(f"{site.prefix}this station is not in --stations.")
        else:
            site.lon, site.lat, site.elevation = stations.table.loc[row, ["lon", "lat", "elevation"]]
    site.lon, site.lat = at or (site.lon, site.lat)


def _submerge(site: Site, water: float | None) -> None:
    """Settle the water above a site, and its elevation. Either one stands in for the other."""
    if water is None and site.elevation < _LOWEST_LAND:
        water = -site.elevation / 1000
        warn(
            f"{site.prefix}the station is {-site.elevation:g} m below sea level, so it is taken to be on the "
            "sea floor. For a borehole or a mine, give --water 0."
        )
    site.water = water or 0.0
    if math.isnan(site.elevation):
        site.elevation = -1000 * site.water + 0.0


def _from_maps(site: Site, maps: list[Dispersion]) -> list[pd.DataFrame]:
    if maps and math.isnan(site.lon):
        raise GeocrustError(f"{site.prefix}dispersion maps need a position. Give --stations or --at LON LAT.")
    found = [curves.table for part in maps if (curves := part.at(site.lon, site.lat))]
    offered = sum(len(part.table.drop_duplicates(["wave", "type", "period"])) for part in maps)
    if lacking := offered - sum(map(len, found)):
        warn(
            f"{site.prefix}{lacking} of the {offered} dispersion maps do not reach {site.lon:g}, {site.lat:g}."
        )
    return found


def _curves(site: Site, dispersion: Dispersion, options: "Rjmcmc") -> dict[str, pd.DataFrame]:
    longest = _SECONDS_PER_KM * options.max_depth
    if options.deep_mantle and options.max_depth >= _SURELY_MANTLE:
        longest = max(longest, _LONGEST_PERIOD)
    shortest, longest = options.periods or (0.0, longest)
    found = {}
    for name, rows in dispersion.curves().items():
        rows = rows.drop_duplicates(["period", "velocity", "sigma"])
        inside = rows["period"].between(shortest, longest)
        if not inside.all() and not options.periods:
            warn(
                f"{site.prefix}{(~inside).sum()} {name} velocities beyond {longest:g} s were left out, "
                "because they sense rock far below --max-depth. See --periods."
            )
        if inside.any():
            found[name] = _merged(_with_errors(rows[inside], name))
    return found


def _with_errors(curve: pd.DataFrame, name: str) -> pd.DataFrame:
    """A missing error, or a placeholder such as 0.001, becomes the median; none is less than half of that."""
    stated = curve["sigma"] > _PLACEHOLDER * curve["velocity"]
    usual = curve["sigma"][stated].median() if stated.any() else USUAL_SIGMA
    if not stated.all():
        note(f"{(~stated).sum()} {name} velocities have no credible error, and are given {usual:.2g} km/s.")
    return curve.assign(sigma=np.maximum(curve["sigma"].where(stated, usual), usual / 2), stated=stated.any())


def _merged(curve: pd.DataFrame) -> pd.DataFrame:
    """Many or repeated periods as weighted means in narrow bands, with errors that allow for their scatter."""
    if len(curve) <= _MOST_PERIODS and curve["period"].is_unique:
        return curve.reset_index(drop=True)
    period, velocity, sigma = curve[["period", "velocity", "sigma"]].to_numpy().T
    edges = np.geomspace(period[0], period[-1], _BANDS + 1)[1:-1]
    _, first, band = np.unique(np.searchsorted(edges, period), return_index=True, return_inverse=True)
    total = np.bincount(band, sigma**-2)
    share = sigma**-2 / total[band]
    mean = np.bincount(band, share * velocity)
    scatter = np.bincount(band, share * (velocity - mean[band]) ** 2) / np.maximum(np.bincount(band) - 1, 1)
    merged = curve.iloc[first].reset_index(drop=True)
    return merged.assign(
        period=np.bincount(band, share * period), velocity=mean, sigma=np.sqrt(np.maximum(1 / total, scatter))
    )
