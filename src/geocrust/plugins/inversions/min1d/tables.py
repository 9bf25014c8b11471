"""The tables of a minimum 1-D model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geocrust.inverse import LOCATED, Locations, catalogue
from geocrust.plugins.inversions.min1d.appraisal import Appraisal
from geocrust.plugins.inversions.min1d.inputs import TOO_FEW, Dataset, Inputs
from geocrust.plugins.inversions.min1d.iteration import relocated
from geocrust.plugins.inversions.min1d.layers import layer_names
from geocrust.plugins.inversions.min1d.problem import State
from geocrust.plugins.inversions.min1d.stability import moved_events

_VELOCITIES = ("vp", "vs")


def layer_table(
    inputs: Inputs,
    start: np.ndarray,
    state: State,
    found: Appraisal,
    ensemble: np.ndarray,
    others: dict[str, np.ndarray],
) -> pd.DataFrame:
    """Everything that is known of each layer."""
    problem = inputs.data.problem
    depths = state.hypocentres[moved_events(problem), 2]
    inside = np.searchsorted(problem.top[1:], depths, side="right")

    def both(pattern: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {pattern.format(wave): row for wave, row in zip("ps", values, strict=True)}

    columns = {
        "top": problem.top,
        **both("v{}", state.velocity),
        "vpvs": state.velocity[0] / state.velocity[1],
        **both("v{}_sigma", found.velocity_sigma),
        "vpvs_sigma": found.vpvs_sigma,
        **both("v{}_start", start),
        **both("v{}_resolution", found.resolution),
        **both("rays_{}", found.rays),
        **both("head_waves_{}", found.head_waves),
        "hypocentres": np.bincount(inside, minlength=len(problem.top)),
    }
    if len(ensemble) > 1:
        for name, percent in (("median", 50), ("p15", 15), ("p85", 85)):
            columns |= both(f"v{{}}_{name}", np.percentile(ensemble, percent, axis=0))
    for name, velocity in others.items():
        columns |= {f"{name}_{field}": row for field, row in zip(_VELOCITIES, velocity, strict=True)}
    words = np.where(found.rays == 0, "unsampled", np.where(found.resolved, "", "poorly resolved")).astype(
        object
    )
    words[[wave not in problem.waves for wave in (0, 1)]] = "not inverted"
    flags = [
        p if p == s else "; ".join(f"{n} {w}" for n, w in (("vp", p), ("vs", s)) if w) for p, s in words.T
    ]
    return pd.DataFrame(columns).round(5).assign(flags=flags)


def model_table(inputs: Inputs, layers: pd.DataFrame) -> pd.DataFrame:
    """The model alone. A velocity that was neither given nor inverted is left out."""
    inverted = [_VELOCITIES[wave] for wave in inputs.data.problem.waves]
    fields = [name for name in _VELOCITIES if name in inverted or name in inputs.models[0].field_names]
    table = layers[["top", *fields, *(f"{name}_sigma" for name in inverted)]]
    names = layer_names(inputs.models[0], inputs.top)
    return (table if names is None else table.assign(layer=names)).assign(flags=layers["flags"])


def delay_table(inputs: Inputs, state: State, found: Appraisal) -> pd.DataFrame:
    problem, stations = inputs.data.problem, inputs.stations.table
    counts = problem.per_station(problem.used).astype(int)
    table = stations[["station"]].assign(
        delay_p=state.delay[0].round(5),
        delay_s=state.delay[1].round(5),
        delay_p_sigma=found.delay_sigma[0].round(5),
        delay_s_sigma=found.delay_sigma[1].round(5),
        picks_p=counts[0],
        picks_s=counts[1],
        lon=stations["lon"],
        lat=stations["lat"],
        elevation_m=stations["elevation"],
    )
    return table.assign(network=stations["network"]) if (stations["network"] != "").any() else table


def event_tables(inputs: Inputs, state: State, found: Appraisal) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events and the residuals, as `locate` gives them."""
    picks, arrivals, problem, *_ = inputs.data
    located = problem.per_event(problem.used) > 0
    weight = np.where(problem.used, problem.weight, np.nan)
    residual = np.where(np.isin(problem.wave, problem.waves), found.linear.residual, np.nan)
    delay = state.delay[problem.wave, problem.station]
    fit = Locations(
        hypocentres=state.hypocentres,
        covariance=found.event_covariance,
        status=np.where(located, LOCATED, TOO_FEW),
        residual=residual,
        weight=np.where(problem.used, np.maximum(found.weight / weight, 1e-300), 0.0),
        time=problem.time - state.hypocentres[problem.event, 3] - delay - residual,
        gradient=found.linear.gradient[:, :3],
    )
    sigma = np.where(problem.used, np.sqrt(np.nan_to_num(found.variance) / weight), arrivals.sigma)
    events, residuals = catalogue(picks, inputs.stations, replace(arrivals, sigma=sigma), fit, inputs.frame)
    events.loc[located & (state.hypocentres[:, 2] <= problem.ceiling + 1e-3), "flags"] = "at the top"
    events.loc[problem.known, "flags"] = "shot"
    return events, residuals


def blast_table(inputs: Inputs, blasts: Dataset, start: State, state: State) -> pd.DataFrame:
    """How far from its known position each blast is located, km: in the final model, and in the start."""
    table, frame = blasts.picks.events[["event", "lon", "lat", "depth"]].copy(), inputs.frame
    known, lost = frame.points(table["lon"], table["lat"], table["depth"]), ~moved_events(blasts.problem)
    for ending, model in (("", state), ("_start", start)):
        found = relocated(blasts.problem, inputs.settings, model._replace(hypocentres=blasts.hypocentres))
        miss = np.where(lost[:, None], np.nan, found.hypocentres[:, :3] - known)
        for name, values in zip(("east", "north", "down"), miss.T, strict=True):
            table[name + ending] = values.round(4)
        table["epicentre" + ending] = np.linalg.norm(miss[:, :2], axis=1).round(4)
        table["hypocentre" + ending] = np.linalg.norm(miss, axis=1).round(4)
    return table.assign(status=np.where(lost, TOO_FEW, LOCATED))
