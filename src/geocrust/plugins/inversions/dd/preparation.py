"""From a user's files and options to linked events with starting hypocentres."""

from dataclasses import dataclass, replace

import numpy as np

from geocrust import GeocrustError, Medium, Picks, Stations, note, read, read_stations, warn
from geocrust.forward import Frame, MeshTimes, ProfileTimes, TravelTimeModel
from geocrust.inverse import (
    LOCATED,
    Arrivals,
    Differences,
    Locations,
    find_hypocentres,
    fit_at,
    obstacles,
    relocate,
)
from geocrust.plugins.inversions.dd import DoubleDifference
from geocrust.plugins.inversions.dd.pairing import catalogue_differences, find_clusters, joined

_WIDEST = 1500.0  # km from the middle of the network
_MARGIN = 10.0  # km that events may move beyond the stations and the catalogue, in a 3-D model
_MISPLACED = 30.0  # km, and five errors, between a catalogue's hypocentre and the picks' own
_SIGMAS = 5.0


@dataclass(frozen=True, eq=False)
class Study:
    """All that stays the same throughout a relocation.

    Args:
        alone: Each event located by its own picks.
        start: Each event's x, y, depth and origin time; NaN if it has none.
        cluster: For each event, from 0; -1 if it is not linked.
        status: For each event, "located" or why it is not relocated.
        differences: Those within the clusters.
    """

    picks: Picks
    stations: Stations
    arrivals: Arrivals
    medium: Medium
    frame: Frame
    times: MeshTimes | ProfileTimes
    alone: Locations
    start: np.ndarray
    cluster: np.ndarray
    status: np.ndarray
    differences: Differences

    @property
    def clusters(self) -> int:
        return int(self.cluster.max()) + 1


def prepare(options: DoubleDifference) -> Study:
    picks = read(options.picks, Picks)
    stations = read_stations(options.stations, options.delays, options.model)
    setting = TravelTimeModel.read(options.model, options.fill, options.spacing, options.flat)
    reached = setting.reached(stations)
    arrivals = _arrivals(options, picks, stations, reached)
    given = Differences.read(options.differential, picks, stations, reached) if options.differential else None

    rays: list[Arrivals | Differences] = [arrivals] if given is None else [arrivals, given]
    wanted = np.concatenate([r.station for r in rays]), np.concatenate([r.wave for r in rays])
    heard = np.unique(wanted[0])
    lon, lat = stations.table[["lon", "lat"]].to_numpy().T
    frame = setting.frame(lon[heard], lat[heard])
    places = frame.points(lon, lat, stations.depth)
    places[np.setdiff1d(np.arange(len(places)), heard)] = places[heard[0]]
    listed = _listed_hypocentres(options, picks, arrivals, setting, frame)
    times = setting.times(frame, places, wanted, listed[np.isfinite(listed[:, 0]), :3], margin=_MARGIN)

    alone = _located_alone(times, arrivals, listed)
    start = _starting_hypocentres(listed, alone, times)
    differences = _all_differences(options, arrivals, given, start)
    cluster = find_clusters(differences, len(start), options.min_links)
    status = _status(options, arrivals, differences, start, cluster)
    ends = [cluster[differences.event[ray]] for ray in (differences.first, differences.second)]
    differences = differences.take((ends[0] == ends[1]) & (ends[0] >= 0))
    if differences.correlated.any():
        differences.check_sign(times(start[differences.event, :3], differences.station, differences.wave)[0])
    return Study(
        picks, stations, arrivals, setting.medium, frame, times, alone, start, cluster, status, differences
    )


def _arrivals(options: DoubleDifference, picks: Picks, stations: Stations, reached: np.ndarray) -> Arrivals:
    if len(picks) or not options.differential:
        return Arrivals.of(picks, stations, reached=reached)
    note("There are no picks, so each cluster keeps the mean position that the catalogue gives it.")
    rows, seconds = np.empty(0, dtype=int), np.empty(0)
    return Arrivals(
        event=rows,
        station=rows,
        row=rows,
        wave=rows,
        time=seconds,
        delay=seconds,
        sigma=seconds,
        offsets=np.zeros(len(picks.events) + 1, dtype=int),
        reference=picks.events["time"].to_numpy(),
        status=np.empty(0, dtype=object),
    )


def _listed_hypocentres(
    options: DoubleDifference, picks: Picks, arrivals: Arrivals, setting: TravelTimeModel, frame: Frame
) -> np.ndarray:
    """The catalogue's hypocentres; NaN outside the model. Origin times are the picks' own, as dt counts from them."""
    events = picks.events.copy()
    if options.events is not None:
        given = read(options.events, Picks).events.drop_duplicates("event", keep=False).set_index("event")
        given = given.reindex(events["event"])[["lon", "lat", "depth"]].reset_index(drop=True).dropna()
        events.update(given)
        report = warn if len(given) < len(events) else note
        report(f"{len(given):,} of {len(events):,} events start from their positions in --events.")
    found = arrivals.start(Picks(events), frame)
    inside = setting.holds(events["lon"], events["lat"], events["depth"])
    found[~(inside & (np.abs(found[:, :2]) < _WIDEST).all(axis=1)), :3] = np.nan
    return found


def _located_alone(times: MeshTimes | ProfileTimes, arrivals: Arrivals, listed: np.ndarray) -> Locations:
    status = obstacles(arrivals, False)
    start = listed.copy()
    if len(lost := np.flatnonzero(np.isnan(listed[:, 0]) & (status == LOCATED))):
        start[lost] = find_hypocentres(times, arrivals.take(lost)).hypocentres
    if not (status == LOCATED).any():
        return fit_at(times, arrivals, start, status)
    return relocate(times, arrivals, start, iterations=10)


def _starting_hypocentres(
    listed: np.ndarray, alone: Locations, times: MeshTimes | ProfileTimes
) -> np.ndarray:
    """The catalogue's, unless it has none or the picks put the event far from it."""
    distance = np.linalg.norm(listed[:, :3] - alone.hypocentres[:, :3], axis=1)
    error = np.sqrt(np.trace(alone.covariance[:, :3, :3], axis1=1, axis2=2))
    start = np.where(np.isnan(listed), alone.hypocentres, listed)
    misplaced = distance > np.maximum(_MISPLACED, _SIGMAS * error)
    start[misplaced, :3] = alone.hypocentres[misplaced, :3]
    start[:, :3] = np.clip(start[:, :3], *times.bounds)
    start[:, 3] = np.nan_to_num(start[:, 3])
    start[np.isnan(start[:, 0])] = np.nan
    return start


def _all_differences(
    options: DoubleDifference, arrivals: Arrivals, given: Differences | None, start: np.ndarray
) -> Differences:
    """Those that are given, between events with a start, and those that are formed from the picks."""
    if given is not None:
        placed = np.isfinite(start[given.event, 0])
        given = given.take(placed[given.first] & placed[given.second])
        if not given.correlated.all():
            note("Catalogue times are given, so no pairs are formed from the picks.")
            return given
    own_errors = np.where(np.isfinite(arrivals.sigma), arrivals.pick_sigma, np.inf)
    formed = catalogue_differences(
        replace(arrivals, sigma=own_errors),
        start,
        options.neighbours,
        options.max_separation,
        options.min_links,
    )
    return formed if given is None else joined(formed, given)


def _status(
    options: DoubleDifference,
    arrivals: Arrivals,
    differences: Differences,
    start: np.ndarray,
    cluster: np.ndarray,
) -> np.ndarray:
    """For each event, "located" or why it is not linked. Raises if none is linked."""
    least = options.min_links
    picked = np.bincount(arrivals.event[np.isfinite(arrivals.sigma)], minlength=len(start))
    paired = np.zeros(len(start), dtype=bool)
    paired[differences.event[differences.first]] = paired[differences.event[differences.second]] = True
    status = np.full(len(start), LOCATED, dtype=object)
    status[cluster < 0] = f"not linked: no event within {options.max_separation:g} km shares {least} picks"
    status[(cluster < 0) & (picked < least)] = f"not linked: fewer than {least} picks"
    if not options.neighbours or not len(arrivals.event):
        status[cluster < 0] = "not linked: no differential times"
    status[(cluster < 0) & paired] = f"not linked: fewer than {least} times with any one event"
    status[np.isnan(start[:, 0])] = "no starting location"
    if (cluster < 0).all():
        reasons = "; ".join(sorted({reason.removeprefix("not linked: ") for reason in status}))
        raise GeocrustError(f"no two events are linked ({reasons}). See --max-separation and --min-links.")
    return status
