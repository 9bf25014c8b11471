"""Both routes to temperature under one place, or under each station of a run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geocrust.core.data.ensemble import DEPTH_STEP, Ensemble
from geocrust.core.data.result import Result
from geocrust.core.model.layered import Columns, Model
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.workflows.temperature import quartz
from geocrust.workflows.temperature.columns import (
    GRAVITY,
    crust_levels,
    ground_of,
    pressure_at,
    profile_of,
    profile_under,
)
from geocrust.workflows.temperature.settings import Settings
from geocrust.workflows.temperature.velocity import STATUSES, porosity_correction

_GRADIENT_KEYS = ("vs_gradient", "vs_gradient_sigma", "vs_gradient_low", "vs_gradient_high")
_DENSITY_SIGMA = 0.1  # g/cm³, of a density that is only assumed


def at_site(
    source: Ensemble | Profile | None,
    settings: Settings,
    *,
    from_top: bool = False,
    vs_model: Model | Profile | None = None,
) -> Result:
    """Both routes under one place.

    Args:
        from_top: A profile starts at the ground or the sea surface, as an ensemble does.
        vs_model: Its Vs under an ensemble's station is used, in place of the ensemble's own.
    """
    from geocrust.workflows.temperature.figures import geotherm_figure

    ensemble = source if isinstance(source, Ensemble) else None
    profile = profile_of(source) if isinstance(source, Ensemble) else source
    columns = _columns(profile or Profile([0.0], {}), settings, from_top or ensemble is not None)
    result = Result()
    where = f"{ensemble.station}: " if ensemble is not None and ensemble.station else ""
    if ensemble is not None and ensemble.converged is False:
        warn(f"{where}the chains have not converged, so do not use these temperatures.")
    _from_quartz(result, ensemble, columns, settings, where)
    if ensemble is not None and vs_model is not None:
        _from_other_model(result, ensemble, vs_model, settings, where)
    elif profile is not None and (settings.quartz_depth is None or "vs" in profile.fields):
        _from_vs(result, profile, columns, settings, where)
    result.summary |= {
        "surface_temperature": settings.surface_temperature,
        "ground": float(ground_of(columns)[0]),
    }
    result.figures["temperature"] = partial(geotherm_figure, result.tables.get("temperature"), result.summary)
    return result


def at_stations(
    ensembles: Mapping[str, Ensemble], settings: Settings, vs_model: Model | Profile | None
) -> Result:
    """Each station's result in a folder of its own, and the two routes compared."""
    from geocrust.workflows.temperature.figures import comparison_figure

    result = Result()
    rows = []
    for name, ensemble in ensembles.items():
        own = at_site(ensemble, settings, vs_model=vs_model)
        result.tables |= {f"{name}/{key}": table for key, table in own.tables.items()}
        result.figures |= {f"{name}/{key}": figure for key, figure in own.figures.items()}
        place = {"lon": ensemble.lon, "lat": ensemble.lat, "elevation_m": ensemble.elevation}
        fit = {"misfit": ensemble.misfit, "converged": ensemble.converged}
        rows.append({"station": ensemble.station or name, **place, **own.summary, **fit})
    table = pd.DataFrame(rows).drop(columns=["surface_temperature", "ground"])
    result.tables = {"stations": table} | result.tables
    result.figures = {"gradients": partial(comparison_figure, table)} | result.figures
    both = table[table["gradient"].notna() & (table["vs_status"] == "fitted")]
    varied = len(both) > 2 and both[["gradient", "vs_gradient"]].std().min() > 0
    result.summary = {
        "stations": len(table),
        "with_quartz": int(table["gradient"].notna().sum()),
        "with_vs_gradient": int(table["vs_gradient"].notna().sum()),
        "surface_temperature": settings.surface_temperature,
        "compared": len(both),
        "gradient_difference": (both["gradient"] - both["vs_gradient"]).mean(),
        "gradient_correlation": both["gradient"].corr(both["vs_gradient"]) if varied else math.nan,
        "independent": vs_model is not None,
    }
    return result


def _from_other_model(
    result: Result, station: Ensemble, model: Model | Profile, settings: Settings, where: str
) -> None:
    if isinstance(model, Profile):
        _from_vs(result, model, _columns(model, settings, False), settings, where)
    elif math.isnan(station.lon):
        raise GeocrustError(
            f"{where}--vs-model needs the station's position. Invert again with --stations or --at."
        )
    elif np.isnan(model.columns(station.lon, station.lat).surfaces).any():
        warn(f"{where}the station lies outside --vs-model, which covers {model.region}.")
        result.summary |= dict.fromkeys(_GRADIENT_KEYS, math.nan) | {
            "vs_status": "outside the model",
            "moho": math.nan,
        }
    else:
        profile = profile_under(model, station.lon, station.lat)
        _from_vs(result, profile, _columns(profile, settings, True), settings, where)


def _columns(profile: Profile, settings: Settings, from_top: bool) -> Columns:
    """A profile that starts beneath sea level goes on up to it, unless it is known to start at the ground."""
    top = profile.depth[0] if from_top else min(profile.depth[0], 0)
    bottom = max(
        profile.depth[-1], settings.moho or 0, settings.quartz_depth or 0, (profile.moho or 0) + 1, 1
    )
    return profile.to_model(Region(-1, 1, -1, 1), top, bottom).columns(0, 0)


def _from_quartz(
    result: Result, ensemble: Ensemble | None, columns: Columns, settings: Settings, where: str
) -> None:
    result.summary |= dict.fromkeys((*quartz.KEYS, "pressure"), math.nan)
    if settings.quartz_depth is not None:
        depth = (settings.quartz_depth, settings.quartz_sigma)
        status = "depth given"
    elif ensemble is None:
        result.summary["quartz_status"] = "needs an rj-MCMC result or --quartz-depth"
        return
    else:
        table = result.tables["interfaces"] = quartz.judged_interfaces(ensemble, settings.moho)
        chosen = table[table["verdict"] == "quartz"]
        if chosen.empty:
            result.summary["quartz_status"] = "no interface qualifies"
            warn(f"{where}no interface qualifies as the quartz transition; interfaces.csv says why.")
            return
        depth = (chosen["depth"].item(), chosen["depth_sigma"].item())
        status = "interface found"
    ground = float(ground_of(columns)[0])
    model = columns.model
    if "moho" in model.all_maps and depth[0] > (settings.moho or model.all_maps["moho"].max()):
        warn(f"{where}the quartz transition at {depth[0]:g} km would lie in the mantle, which has no quartz.")
    pressure = pressure_at(columns, np.linspace(model.top.min(), depth[0], 1000), settings.density)[0, -1]
    scatter = 0.0
    if settings.density is None and ensemble is not None:
        scatter = quartz.pressure_scatter(ensemble, depth[0])
    elif settings.density is None and "density" not in model.field_names:
        scatter = GRAVITY * _DENSITY_SIGMA * (depth[0] - ground)
    line = settings.quartz_line
    surface = settings.surface_temperature
    result.summary |= quartz.transition(depth, (float(pressure), scatter), ground, line, surface)
    result.summary["quartz_status"] = status


def _from_vs(result: Result, profile: Profile, columns: Columns, settings: Settings, where: str) -> None:
    profile.require("vs")
    crust, found, slopes = settings.from_vs(columns, crust_levels(columns.model, settings.moho, DEPTH_STEP))
    rows = crust.inside[0]
    if not rows.any():
        raise GeocrustError("the model has no crust. Give the depth of its base with --moho.")
    interval = {
        "temperature": found.best[0],
        "temperature_sigma": found.sigma[0],
        "temperature_low": found.low[0],
        "temperature_high": found.high[0],
    }
    table = pd.DataFrame({"depth": crust.depth, **interval}).assign(
        status=np.array(STATUSES)[found.status[0]],
        vs=crust.vs[0],
        vs_sigma=crust.vs_sigma[0],
        vs_correction=porosity_correction(crust.burial[0]) * settings.porosity,
        pressure=crust.pressure[0],
        table=np.array([*(table.name for table in settings.tables), ""])[found.table[0]],
    )[rows]
    whole = profile.refined(table["depth"])
    fields = {
        name: np.interp(whole.depth, table["depth"], table[name], np.nan, np.nan).round(1)
        for name in interval
    }
    result.tables["temperature"] = table.round(dict.fromkeys((*interval, "pressure"), 1)).round(4)
    result.tables["model"] = replace(whole, fields={**whole.fields, **fields}).to_table()
    best, low, high, sigma, bound = (values[0] for values in slopes)
    status = "lower bound" if bound else "fitted"
    if np.isnan(best):
        status = f"the lower crust is mostly {table['status'].iloc[2 * len(table) // 3 :].mode().iloc[0]}"
        warn(f"{where}Vs gives no gradient: {status}. Another composition may fit; see --table.")
    elif bound:
        warn(
            f"{where}the lower crust is near melting, where Vs says no more than how hot it is at least. The "
            f"gradient of {best:.1f} °C/km is a lower bound. Another composition may fit; see --table."
        )
    result.summary |= dict(zip(_GRADIENT_KEYS, (best, sigma, low, high), strict=True))
    result.summary |= {"vs_status": status, "moho": float(crust.moho[0, 0])}
