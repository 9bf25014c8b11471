"""Picks, stations and a model, made ready for locating or scoring."""

from dataclasses import dataclass, replace

import numpy as np

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note
from geocrust.forward.timing.draws import time_changes
from geocrust.forward.timing.frame import Frame
from geocrust.forward.timing.phases import PHASES
from geocrust.forward.timing.profile import ProfileTimes
from geocrust.forward.timing.tables import MeshTimes
from geocrust.forward.timing.volume import FARTHEST, TravelTimeModel
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.fitting import LOCATED, Locations, Loss, fit_at, relocate
from geocrust.inverse.location.searching import find_hypocentres
from geocrust.inverse.location.weighing import located_with_learnt_weights

_PG, _PN, _PMP = (PHASES.index(name) for name in ("Pg", "Pn", "PmP"))


@dataclass(frozen=True, eq=False)
class LocationProblem:
    """`start` holds the catalogue's hypocentres, or NaN for those that the model does not reach."""

    setting: TravelTimeModel
    frame: Frame
    arrivals: Arrivals
    start: np.ndarray
    times: MeshTimes | ProfileTimes

    @classmethod
    def of(
        cls,
        setting: TravelTimeModel,
        picks: Picks,
        stations: Stations,
        errors: tuple[float, float],
        region: Region | None = None,
        depths: tuple[float, float] | None = None,
        deepest: float = 0.0,
    ) -> "LocationProblem":
        """`errors` are those of the model and the picks, s. `region` and `depths` limit where events may lie."""
        lon, lat, events = stations.table["lon"].to_numpy(), stations.table["lat"].to_numpy(), picks.events
        reached = setting.reached(stations)
        arrivals = Arrivals.of(
            picks, stations, *errors, branches=setting.has_moho, reached=reached, intervals=True
        )
        heard = np.unique(arrivals.station)
        frame = setting.frame(lon[heard], lat[heard])
        sites = frame.points(lon, lat, stations.depth)
        sites[np.setdiff1d(np.arange(len(sites)), heard)] = sites[heard[0]]
        start = arrivals.start(picks, frame)
        near = (np.abs(start[:, :2]) < FARTHEST).all(axis=1)
        start[~(near & setting.holds(events["lon"], events["lat"], events["depth"])), :3] = np.nan
        corners = [start[np.isfinite(start[:, 2]), :3], np.array([[*sites[heard[0], :2], deepest]])]
        if region:
            corners.append(frame.points(*region.mesh(9), 0.0))
        if depths:
            if depths[0] >= depths[1]:
                raise GeocrustError("--depths needs the top, and then a bottom that is deeper.")
            corners.append(np.array([[*sites[heard[0], :2], depth] for depth in depths]))
        # A phase that turns out not to exist is taken as the first arrival, so that is needed too.
        keys = np.unique(arrivals.station * len(PHASES) + arrivals.wave)
        station, wave = np.divmod(keys, len(PHASES))
        first_leg = wave % 2 + _PG * (wave >= _PMP)  # the ray of PmP is traced with the table of Pg too
        wanted = np.tile(station, 3), np.r_[wave, wave % 2, first_leg]
        margin = 0.0 if region else max(20.0, 0.25 * np.ptp(sites[:, :2], axis=0).max())
        times = setting.times(frame, sites, wanted, np.vstack(corners), margin=margin)
        if region:
            times.bounds[:, :2] = _within(
                times, np.reshape(frame.projection.bounds(region), (2, 2)).T, np.s_[:2]
            )
        if depths:
            times.bounds[:, 2] = _within(times, np.array(depths), 2)
        return cls(setting, frame, arrivals, start, times)

    def locate(
        self, loss: Loss, depth: np.ndarray | None = None, *, learn: bool = False, hold_picks: bool = False
    ) -> tuple[Arrivals, Locations]:
        """Search for every event. The arrivals come back with the phases and the errors as they were taken.

        Args:
            loss: The loss.
            depth: Fixes each event's, km.
            learn: Weigh the picks by the errors that the residuals show, and not by those that they came with.
            hold_picks: In that, take the picks' own errors as they stand.
        """
        fixed = depth is not None
        if learn:
            arrivals, fit = located_with_learnt_weights(self.times, self.arrivals, loss, depth, hold_picks)
        else:
            arrivals = self.arrivals
            fit = find_hypocentres(self.times, arrivals, loss, depth)
        taken = self._as_found(arrivals, fit.hypocentres)
        hypocentres = fit.hypocentres.copy()
        status = fit.status.copy()
        changed = np.unique(taken.event[(taken.wave != arrivals.wave) | (taken.sigma != arrivals.sigma)])
        if len(changed):
            again = relocate(self.times, taken.take(changed), hypocentres[changed], loss, fixed)
            hypocentres[changed] = again.hypocentres
            status[changed] = again.status
        held = self.setting.holds(*self.frame.lonlat(hypocentres), hypocentres[:, 2])
        if len(changed) or (~held & (status == LOCATED)).any():
            status[~held & (status == LOCATED)] = "outside the model"
            fit = fit_at(self.times, taken, hypocentres, status, loss, fixed)
        return taken, fit

    def model_changes(
        self, arrivals: Arrivals, fit: Locations, draws: int, delays: np.ndarray | None = None
    ) -> np.ndarray:
        """What each draw of the model adds to each arrival's time, s, shaped (arrivals, draws).

        `delays` are the changes of the station delays that go with the draws, shaped (2, stations, draws).
        """
        rows = np.flatnonzero(fit.weight > 0)
        pairs = rows[~arrivals.absolute[rows]]
        found = np.zeros((len(arrivals.wave), draws), dtype=np.float32)
        if not len(rows) or not draws:
            return found
        rays = np.r_[rows, pairs]
        wave = np.r_[arrivals.wave[rows], arrivals.minus[pairs]]
        points = fit.hypocentres[arrivals.event[rays], :3]
        changes = time_changes(self.setting.medium, self.times, points, arrivals.station[rays], wave, draws)
        if delays is not None:
            changes += delays.astype(np.float32)[wave % 2, arrivals.station[rays]]
        found[rows] = changes[: len(rows)]
        found[pairs] -= changes[len(rows) :]
        return found

    def as_catalogued(self) -> tuple[Arrivals, Locations]:
        """The fit at the catalogue's own hypocentres and origin times."""
        status = np.full(len(self.start), LOCATED, dtype=object)
        status[np.isnan(self.start).any(axis=1)] = "no hypocentre within the model"
        arrivals = self._as_found(self.arrivals, self.start)
        return arrivals, fit_at(self.times, arrivals, self.start, status, "l2")

    def _as_found(self, arrivals: Arrivals, hypocentres: np.ndarray) -> Arrivals:
        """A Pg or Pn that does not exist for its hypocentre becomes the first arrival; such a PmP gets no weight."""
        rows = np.flatnonzero((arrivals.wave >= _PG) & np.isfinite(hypocentres[arrivals.event, 2]))
        points = hypocentres[arrivals.event[rows], :3]
        rows = rows[~self.times.exists(points, arrivals.station[rows], arrivals.wave[rows])]
        if not len(rows):
            return arrivals
        note(
            f"{len(rows):,} picks name a phase that the model lacks there. Pg and Pn are taken as first arrivals."
        )
        wave, sigma, status = arrivals.wave.copy(), arrivals.sigma.copy(), arrivals.status.copy()
        reflected = rows[wave[rows] >= _PMP]
        sigma[reflected], status[arrivals.row[reflected]] = np.inf, "no such phase"
        wave[np.setdiff1d(rows, reflected)] %= 2
        return replace(arrivals, wave=wave, sigma=sigma, status=status)


def _within(times: MeshTimes | ProfileTimes, limits: np.ndarray, axes: slice | int) -> np.ndarray:
    """A user's limits, as far as times can be computed."""
    clipped = np.clip(limits, *times.reach[:, axes])
    if not np.all(clipped[0] < clipped[1]):
        raise GeocrustError("--region or --depths lies outside the model. Choose a volume within it.")
    return clipped
