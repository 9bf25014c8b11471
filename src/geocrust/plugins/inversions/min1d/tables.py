"""The tables of a minimum 1-D model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust import Profile
from geocrust.forward import ProfileTimes
from geocrust.inverse import LOCATED, Arrivals, Locations, TimeErrors, catalogue, hypocentre_errors
from geocrust.plugins.inversions.min1d.appraisal import Appraisal
from geocrust.plugins.inversions.min1d.inputs import TOO_FEW, Dataset, Inputs
from geocrust.plugins.inversions.min1d.iteration import relocated
from geocrust.plugins.inversions.min1d.layers import crust_and_mantle, layer_names
from geocrust.plugins.inversions.min1d.problem import State
from geocrust.plugins.inversions.min1d.stability import moved_events

_VELOCITIES = ("vp", "vs")
_DRAWS = (16, 64)  # of the model, for the errors of the hypocentres: the least and the most
_MOST_CHANGES = 10_000_000  # picks times draws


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


def model_table(inputs: Inputs, layers: pd.DataFrame, found: Appraisal) -> pd.DataFrame:
    """The model alone. A velocity that was neither given nor inverted is left out."""
    inverted = [_VELOCITIES[wave] for wave in inputs.data.problem.waves]
    fields = [name for name in _VELOCITIES if name in inverted or name in inputs.models[0].field_names]
    table = layers[["top", *fields, *(f"{name}_sigma" for name in inverted)]]
    names = layer_names(inputs.models[0], inputs.top)
    if names is None and "vp" in fields:
        known = np.where(found.resolved[0], layers["vp"], inputs.velocities[0][0])
        names = crust_and_mantle(inputs.top, layers["vp"].to_numpy(), known)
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
    if (stations["network"] != "").any():
        table["network"] = stations["network"]
    return table.join(stations.filter(["sensor_codes"]))


def write_covariance(inputs: Inputs, found: Appraisal, path: Path) -> None:
    """A row for each velocity and delay that was solved for: what it is, and then its covariance with each row."""
    stations = inputs.stations.table.filter(["station", "network", "sensor_codes"])
    labels = pd.concat(
        [pd.DataFrame({"quantity": name, "top": inputs.top.round(5)}) for name in _VELOCITIES]
        + [stations.assign(quantity=name) for name in ("delay_p", "delay_s")]
    )
    free = np.diag(found.covariance) > 0
    starts = labels[free].to_csv(index=False, lineterminator="\n").splitlines()
    numbers = [",".join(map(str, range(1, free.sum() + 1)))]
    numbers += [",".join(["%.9g"] * len(row)) % tuple(row) for row in found.covariance[np.ix_(free, free)]]
    lines = (f"{start},{rest}\n" for start, rest in zip(starts, numbers, strict=True))
    path.write_text("".join(lines), encoding="utf-8")


def event_tables(
    inputs: Inputs, state: State, found: Appraisal
) -> tuple[pd.DataFrame, pd.DataFrame, TimeErrors]:
    """The events and the residuals, as `locate` gives them, and the errors of the times."""
    picks, arrivals, problem, *_ = inputs.data
    located = problem.per_event(problem.used) > 0
    weight = np.where(problem.used, problem.weight, np.nan)
    residual = np.where(np.isin(problem.wave, problem.waves), found.linear.residual, np.nan)
    arrivals = arrivals.with_delays(state.delay)
    origin = state.hypocentres[problem.event, 3] * problem.absolute
    fit = Locations(
        hypocentres=state.hypocentres,
        covariance=np.zeros((len(located), 4, 4)),
        status=np.where(located, LOCATED, TOO_FEW),
        residual=residual,
        weight=np.where(problem.used, np.maximum(found.weight / weight, 1e-300), 0.0),
        time=problem.time - origin - arrivals.delay - residual,
        gradient=found.linear.gradient[:, :3],
    )
    sigma = np.where(problem.used, np.sqrt(np.nan_to_num(found.variance) / weight), arrivals.sigma)
    covariance, errors = _event_errors(inputs, state, found, arrivals, fit)
    fit = replace(fit, covariance=covariance)
    events, residuals = catalogue(picks, inputs.stations, replace(arrivals, sigma=sigma), fit, inputs.frame)
    events.loc[located & (state.hypocentres[:, 2] <= problem.ceiling + 1e-3), "flags"] = "at the top"
    events.loc[problem.known, "flags"] = "shot"
    return events, residuals, errors


def _event_errors(
    inputs: Inputs, state: State, found: Appraisal, arrivals: Arrivals, fit: Locations
) -> tuple[np.ndarray, TimeErrors]:
    """The hypocentres' covariances, with the uncertainty of the velocities and delays in them."""
    problem = inputs.data.problem
    profile = Profile.layered(problem.top, vp=state.velocity[0], vs=state.velocity[1])
    times = ProfileTimes(profile, inputs.frame, inputs.sites)
    times.bounds[0, 2] = problem.ceiling
    draws = int(np.clip(_MOST_CHANGES // len(problem.time), *_DRAWS))
    random = np.random.default_rng(0)
    drawn = random.multivariate_normal(
        np.zeros(len(found.covariance)), found.covariance, draws, check_valid="ignore", method="eigh"
    )
    velocity, delay = (part.reshape(2, -1, draws) for part in np.split(drawn.T, [state.velocity.size]))

    variance = max(np.nan_to_num(found.variance, nan=inputs.options.pick_error**2), 1e-6)
    counted = (found.weight > 0) & ~problem.known[problem.event]
    sigma = np.where(counted, np.sqrt(variance / np.maximum(found.weight, 1e-30)), np.inf)
    free = replace(fit, status=np.where(problem.known, "shot", fit.status), weight=1.0 * counted)
    changes = found.equations.time_changes(velocity, delay)
    free, errors = hypocentre_errors(
        times, replace(arrivals, sigma=sigma), free, "l2", model_changes=changes, fitted=True
    )
    covariance = free.covariance.copy()
    covariance[problem.known] = 0.0
    covariance[problem.known, 3, 3] = variance / np.maximum(
        problem.per_event(found.weight)[problem.known], 1e-30
    )
    return covariance, errors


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
