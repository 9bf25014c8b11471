"""From the user's files and options to the arrays of a problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geocrust import (
    GeocrustError,
    Medium,
    Picks,
    PicksInput,
    Stations,
    listing,
    note,
    read,
    read_picks,
    read_stations,
    warn,
)
from geocrust.forward import Frame
from geocrust.inverse import Arrivals
from geocrust.plugins.inversions.min1d import layers, velest
from geocrust.plugins.inversions.min1d.problem import LEAST_PICKS, WAVES, Problem, Settings, Stage, State

if TYPE_CHECKING:
    from geocrust.plugins.inversions.min1d import Minimum1D

TOO_FEW = f"fewer than {LEAST_PICKS} picks or 3 stations"


class Dataset(NamedTuple):
    """Picks, the same as a problem, and the hypocentres to start from."""

    picks: Picks
    arrivals: Arrivals
    problem: Problem
    hypocentres: np.ndarray
    guessed: np.ndarray
    """The events that came without a whole origin."""


@dataclass(eq=False)
class Inputs:
    """Reads each input once. `control` is the VELEST run that the options came from, if any."""

    options: "Minimum1D"
    control: velest.Run | None

    def __post_init__(self) -> None:
        options = self.options
        if missing := [
            f"--{name}" for name in ("picks", "stations", "model") if getattr(options, name) in (None, [])
        ]:
            raise GeocrustError(f"give {listing(missing)}, or a run of VELEST with --velest.")
        assert options.picks is not None and options.stations is not None
        self.velest = self.control.settings if self.control else {}
        self.picks, self.shots = _with_shots(read_picks(options.picks, options.events), options.shots)
        self.catalogue = None if options.catalogue is None else read_picks(options.catalogue)
        self.blasts = None if options.blasts is None else _placed(read_picks(options.blasts), "blasts")
        self.models: list[Medium] = [read(model, Medium) for model in options.model]

        listed = read_stations(options.stations, options.delays, options.model[0])
        given = [picks for picks in (self.picks, self.catalogue, self.blasts) if picks is not None]
        heard = np.unique(np.concatenate([picks.station_rows(listed) for picks in given]))
        table = listed.table.iloc[heard[heard >= 0]] if heard.max() >= 0 else listed.table
        if not self.velest.get("iuseelev", 1):
            table = table.assign(elevation=0.0)
        if not self.velest.get("iusestacorr", 1) and options.delays is None:
            table = table.assign(delay_p=0.0, delay_s=0.0)
        self.stations = Stations(table)
        self.reference_icc = int(listed.table["icc"].max()) if self.control and "icc" in table else None
        self.frame = Frame.about(table["lon"], table["lat"], flat=options.flat)
        self.sites = self.frame.points(table["lon"], table["lat"], self.stations.depth)
        self.top = layers.layer_tops(self.models[0], options.tops, float(self.stations.depth.min()))
        self.layer_damping, self.layer_groups = self._layer_settings()
        self.data = self._with_delay_unknowns(self.dataset(self.picks, self.shots))

    def _layer_settings(self) -> tuple[np.ndarray, np.ndarray]:
        count, given = len(self.top), self.options.layer_damping
        stated = velest.layer_settings(self.control, self.top) if self.control else None
        damping, groups = stated or (np.ones((2, count)), np.arange(2 * count).reshape(2, count))
        if len(given) > count:
            raise GeocrustError(f"--layer-damping has {len(given)} numbers, but there are {count} layers.")
        damping[:, : len(given)] = given
        return damping, groups

    @property
    def tied_vpvs(self) -> float | None:
        return self.options.vpvs if self.velest.get("nsp") == 3 and self.options.phases == "both" else None

    def dataset(self, picks: Picks, known: np.ndarray | None = None) -> Dataset:
        """Any picks at these stations, weighted as the options say. `known` marks the shots."""
        options = self.options
        arrivals = Arrivals.of(
            picks, self.stations, pick_error=options.pick_error, intervals=options.phases == "both"
        )
        known = np.zeros(len(picks.events), dtype=bool) if known is None else known
        weight = np.minimum(options.pick_error / arrivals.pick_sigma, 1.0) ** 2
        weight *= np.where(arrivals.wave == 1, options.s_weight, 1.0)
        highest = min(float(self.sites[:, 2].min()), max(float(self.top[0]), 0.0))
        problem = Problem(
            event=arrivals.event,
            station=arrivals.station,
            wave=arrivals.wave,
            time=arrivals.time,
            weight=weight,
            stations=self.sites,
            known=known,
            top=self.top,
            radius=self.frame.radius,
            ceiling=highest if options.min_depth is None else options.min_depth,
            delay_groups=np.full((2, len(self.sites)), -1),
            layer_groups=self.layer_groups,
            tied_vpvs=self.tied_vpvs,
            minus=~arrivals.absolute,
        )
        hypocentres, guessed = self._starts(arrivals.start(picks, self.frame), problem)
        distance = self.frame.distances(hypocentres[arrivals.event], self.sites[arrivals.station])
        unwanted = {
            "other phase": np.array([options.phases not in (wave, "both") for wave in WAVES])[arrivals.wave],
            "too far": distance > (options.max_distance or np.inf),
        }
        for reason, rows in unwanted.items():
            arrivals.status[arrivals.row[rows & (weight > 0)]] = reason
            weight = weight * ~rows
        if count := int((arrivals.status == "too far").sum()):
            note(f"{count:,} picks lie beyond {options.max_distance:g} km, and are not used.")
        arrivals = replace(arrivals, sigma=np.where(weight > 0, arrivals.sigma, np.inf))
        problem = replace(problem, weight=weight).without_sparse_events()
        if not problem.used.any():
            waves = "P and S" if options.phases == "both" else options.phases
            raise GeocrustError(f"every event has {TOO_FEW}, counting {waves} picks. Check the picks.")
        mean = problem.weight[problem.used].mean()
        if self.control:  # VELEST scales each event's weights by themselves
            counts = np.maximum(problem.per_event(problem.used), 1)
            mean = np.maximum(problem.per_event(problem.weight) / counts, 1e-300)[problem.event]
        return Dataset(picks, arrivals, replace(problem, weight=problem.weight / mean), hypocentres, guessed)

    def _starts(self, stated: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        guesses, free = problem.below_first_stations(), ~problem.known
        if self.velest.get("itrial"):
            stated[free, :2], stated[free, 2] = np.nan, self.velest["ztrial"]
        hypocentres = np.where(np.isnan(stated), guesses, stated)
        hypocentres[free, 2] = np.maximum(
            hypocentres[free, 2] + self.velest.get("zshift", 0), problem.ceiling
        )
        return hypocentres, np.isnan(stated).any(axis=1)

    def _with_delay_unknowns(self, data: Dataset) -> Dataset:
        """Sets `reference`, the row of the station whose delay is held, too."""
        problem, options = data.problem, self.options
        wave, groups = problem.waves[0], np.arange(problem.delay_groups.size).reshape(2, -1)
        if options.phases == "both" and len(problem.waves) == 1:
            warn(f"there are no {WAVES[1 - wave]} picks, so only the {WAVES[wave]} model is inverted.")
        counts = problem.per_station(problem.used & problem.absolute)[wave]
        self.reference: int | None = None
        if options.fix_delays:
            return data
        if options.reference is None and self.reference_icc is not None:
            groups = velest.delay_groups(self.stations, self.reference_icc)
            held = np.flatnonzero((groups[wave] < 0) & (counts > 0))
            if len(held):
                self.reference = int(held[self.stations.table["icc"].to_numpy()[held].argmax()])
                return data._replace(problem=replace(problem, delay_groups=groups))
            warn("VELEST's reference station (the largest icc) has no picks, so another was chosen.")
        self.reference = self._reference(counts, WAVES[wave])
        groups[wave, groups[wave] == groups[wave, self.reference]] = -1
        return data._replace(problem=replace(problem, delay_groups=groups))

    def _reference(self, counts: np.ndarray, wave: str) -> int:
        name = self.options.reference
        if name is None:
            away = np.linalg.norm(self.sites[:, :2] - np.average(self.sites[:, :2], 0, counts), axis=1)
            return int(np.argmax(counts / (1 + (away / max(np.median(away), 1e-9)) ** 2)))
        row = int(self.stations.find([name])[0])
        if row < 0 or not counts[row]:
            named = self.stations.table["station"][counts > 0]
            raise GeocrustError(
                f"--reference needs {wave} picks, and {name} has none. These have: {listing(list(named), 40)}."
            )
        return row

    @cached_property
    def velocities(self) -> list[np.ndarray]:
        """Each starting model on the common layers."""
        found = [layers.averaged(model, self.top, self.stations, self.options.vpvs) for model in self.models]
        for velocity in found if self.tied_vpvs else ():
            velocity[1] = velocity[0] / self.options.vpvs
        return found

    @cached_property
    def start(self) -> State:
        """The first model. Unless VELEST numbers them, delays count from the reference station's."""
        delay, hypocentres = self.stations.table[["delay_p", "delay_s"]].to_numpy().T, self.data.hypocentres
        shift = 0.0
        if self.reference is not None and (self.reference_icc is None or self.options.reference):
            shift = delay[self.data.problem.waves[0], self.reference]
        delay = np.ascontiguousarray(delay - shift)
        if self.tied_vpvs:
            delay[1] = delay[0] * self.tied_vpvs
        return State(self.velocities[0], delay, hypocentres + np.array([0, 0, 0, shift]))

    @cached_property
    def settings(self) -> Settings:
        options = self.options
        stages = zip(
            options.iterations, self._by_stage("every"), self._by_stage("velocity_damping"), strict=True
        )
        return Settings(
            stages=tuple(Stage(*values) for values in stages),
            hypocentre_damping=options.hypocentre_damping,
            delay_damping=options.delay_damping,
            layer_damping=self.layer_damping,
            velocity_step=options.velocity_step,
            depth_step=options.depth_step,
            low_velocity_layers=options.low_velocity_layers,
            prior=options.prior,
            robust=options.loss == "robust",
            plain_steps=self.control is not None,
            least_step=self.velest.get("delmin", 0.0),
        )

    def _by_stage(self, name: str) -> list:
        """One value stands for every stage. Of the default's two, the second is for the last stage."""
        values, count = getattr(self.options, name), len(self.options.iterations)
        if len(values) == 1 or name not in self.options.model_fields_set:
            return [values[0]] * (count - 1) + [values[-1]]
        if len(values) != count:
            flag = "--" + name.replace("_", "-")
            raise GeocrustError(f"{flag} takes one number, or one for each of the {count} in --iterations.")
        return values

    def others(self) -> dict[str, np.ndarray]:
        """The models to compare with, by name, on the common layers."""
        found: dict[str, np.ndarray] = {}
        for number, source in enumerate(self.options.compare, 1):
            name = Path(source).resolve().stem if isinstance(source, str | Path) else f"model_{number}"
            name += f"_{number}" if name in found else ""
            found[name] = layers.averaged(read(source, Medium), self.top, self.stations, None)
        return found


def _placed(picks: Picks, what: str) -> Picks:
    lost = picks.events[["lon", "lat", "depth"]].isna().any(axis=1)
    if lost.any():
        raise GeocrustError(
            f"{what} need a known position and depth: {listing(list(picks.events['event'][lost]))}."
        )
    return picks


def _with_shots(picks: Picks, source: PicksInput | None) -> tuple[Picks, np.ndarray]:
    """The shots after the events, and which rows they are."""
    count = len(picks.events)
    if source is not None:
        shots = _placed(read_picks(source), "shots")
        names = shots.events["event"]
        named = shots.events.assign(
            event="shot_" + names if names.isin(picks.events["event"]).any() else names
        )
        table = shots.table.assign(event_index=shots.table["event_index"] + count)
        picks = Picks(pd.concat([picks.events, named]), pd.concat([picks.table, table]))
    return picks, np.arange(len(picks.events)) >= count
