"""All of one station's receiver functions, with a row of explanation for each earthquake."""

import math
import zlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.receiver_functions import SLOWNESS_RANGE, ReceiverFunctions, Trace, station_code
from geocrust.inverse.stacking import piercing_points, usual_incidence
from geocrust.workflows.rf import orientation, processing
from geocrust.workflows.rf.metadata import Event, Site, events_in_headers, time_name
from geocrust.workflows.rf.rays import direct_p, path_between
from geocrust.workflows.rf.records import Archive, Channel, Piece
from geocrust.workflows.rf.settings import Settings, Skipped

COLUMNS = [
    *["station", "network", "event", "status", "reason", "detail", "time", "magnitude", "distance"],
    *["back_azimuth", "slowness", "onset", "sensor", "response_removed", "snr", "fit"],
    *["lon", "lat", "elevation", "piercing_lon", "piercing_lat", "file"],
]
_USUAL_DEPTH = 33.0  # km, for an earthquake without one whose P is picked


class Station(NamedTuple):
    network: str
    name: str
    pieces: list[Piece]
    site: Site

    @property
    def code(self) -> str:
        return station_code(self.network, self.name)

    def seed(self, seed: int) -> int:
        return zlib.crc32(f"{seed} {self.code}".encode())


class Outcome(NamedTuple):
    """The rows of records.csv; the radial and the transverse traces, if any were kept; the rows of orientations.csv."""

    table: pd.DataFrame
    components: list[ReceiverFunctions]
    orientations: list[dict[str, Any]]


@dataclass(eq=False)
class Recording:
    """An earthquake's ground motion at the station, and its row of records.csv."""

    event: Event
    row: dict[str, Any]
    motion: processing.Motion


@contextmanager
def _noting_skip(row: dict[str, Any]) -> Iterator[None]:
    """Write the reason into `row` if its record is skipped."""
    try:
        yield
    except Skipped as skipped:
        row.update(status="skipped", reason=skipped.reason, detail=skipped.detail)


@dataclass(frozen=True, eq=False)
class Job:
    """What is done to each station. With no `events`, its SAC headers give them."""

    settings: Settings
    events: list[Event] | None

    def __call__(self, station: Station) -> Outcome:
        rows, recordings = self._recordings(station)
        names = {"station": station.name, "network": station.network}
        orientations = [names | row for row in self._orient(recordings)]
        kept: list[tuple[dict[str, Any], list[Trace]]] = []
        for recording in recordings:
            row = recording.row
            with _noting_skip(row):
                if twin := next((r for r, _ in kept if abs(r["onset"] - row["onset"]) < 10), None):
                    raise Skipped("duplicate", f"its P comes with that of {twin['event']}")
                kept.append((row, self._traces(recording.motion, recording.event, row)))
        components = [ReceiverFunctions.from_traces(pair[k] for _, pair in kept) for k in (0, 1) if kept]
        if kept and self.settings.quality_control:
            odd = processing.outliers(components[0].time, components[0].data)
            for k in np.flatnonzero(odd):
                kept[k][0].update(
                    status="skipped", reason="outlier", detail="unlike the station's other traces"
                )
            components = [rfs.take(~odd) for rfs in components]
        table = pd.DataFrame(rows, columns=COLUMNS)
        used = table["status"] == "kept"
        if used.any():
            points = piercing_points(table[used], self.settings.piercing_depth)
            table.loc[used, ["piercing_lon", "piercing_lat"]] = np.column_stack(points)
        times = {name: pd.to_datetime(table[name], unit="s").dt.round("ms") for name in ("time", "onset")}
        return Outcome(table.assign(**times), components, orientations)

    def _recordings(self, station: Station) -> tuple[list[dict[str, Any]], list[Recording]]:
        """A row for every earthquake, and the ground motion of those that are wanted and stand above the noise."""
        archive = Archive(station.pieces)
        rows, recordings = [], []
        for event in events_in_headers(station.pieces) if self.events is None else self.events:
            row: dict[str, Any] = {"station": station.name, "network": station.network, "event": event.name}
            row.update(time=event.time, magnitude=event.magnitude, status="kept", reason="", detail="")
            rows.append(row)
            with _noting_skip(row):
                self._locate(station.site, event, row)
                motion = self._motion(archive, station.site, row)
                row.update(snr=round(processing.signal_to_noise(motion), 2), response_removed=motion.restored)
                if row["snr"] < self.settings.min_snr:
                    raise Skipped("snr", f"{row['snr']:g} is under --min-snr")
                recordings.append(Recording(event, row, motion))
        return rows, recordings

    def _orient(self, recordings: list[Recording]) -> list[dict[str, Any]]:
        """Measure how the sensor points in each span of time, and correct the recordings. Returns a row for each."""
        epochs: dict[Hashable, list[Recording]] = {}
        for recording in sorted(recordings, key=lambda recording: recording.row["onset"]):
            epochs.setdefault(recording.motion.epoch, []).append(recording)
        rows = []
        for epoch in epochs.values():
            waves = [orientation.polarisation(r.motion, r.row["back_azimuth"], r.row["onset"]) for r in epoch]
            for span in orientation.steady_spans(waves):
                found = orientation.orientation_of(waves[span])
                row = {"sensor": epoch[0].row["sensor"]} | orientation.row_of(waves[span], found)
                applied = (
                    found if self.settings.orient and found.clear and row["fault"] == found.fault else None
                )
                if self.settings.turn is not None:
                    applied = orientation.Orientation(self.settings.turn, 0.0, False, True)
                if applied is not None:
                    for recording in epoch[span]:
                        recording.motion = applied.corrected(recording.motion)
                rows.append(row | {"corrected": applied is not None})
        return rows

    def _locate(self, site: Site, event: Event, row: dict[str, Any]) -> None:
        """Add the ray's geometry to `row`, or raise if the earthquake is not wanted."""
        settings, picked = self.settings, not math.isnan(event.onset)
        if not (math.isfinite(event.lon) and abs(event.lat) <= 90):
            raise Skipped("bad event", "it has no epicentre")
        if math.isnan(event.time) and not picked:
            raise Skipped("bad event", "it has no origin time")
        depth = _USUAL_DEPTH if math.isnan(event.depth) and picked else event.depth
        if not -10 <= depth <= 800:
            raise Skipped("bad event", "it has no depth" if math.isnan(depth) else f"it is {depth:g} km deep")
        row["lon"], row["lat"], row["elevation"] = site.position(event.onset if picked else event.time)
        if not (math.isfinite(row["lon"]) and abs(row["lat"]) <= 90):
            raise Skipped("unknown station", "its position is impossible")
        row["distance"], row["back_azimuth"] = path_between(row["lon"], row["lat"], event.lon, event.lat)
        if not settings.distance[0] <= row["distance"] <= settings.distance[1]:
            raise Skipped("distance", f"{row['distance']:.1f}° is outside --distance")
        if event.magnitude < settings.min_magnitude - 1e-6:
            raise Skipped("magnitude", f"{event.magnitude:g} is under --min-magnitude")
        arrival = direct_p(row["distance"], depth)
        if arrival is None or arrival[1] > SLOWNESS_RANGE[1]:
            raise Skipped("no direct P", f"at {row['distance']:.1f}°")
        row["onset"], row["slowness"] = event.onset if picked else event.time + arrival[0], arrival[1]

    def _traces(self, motion: processing.Motion, event: Event, row: dict[str, Any]) -> list[Trace]:
        settings = self.settings
        incidence = float(usual_incidence(row["slowness"])) if settings.rotation == "lqt" else 0.0
        start, radial, transverse = processing.deconvolved(motion, row["back_azimuth"], incidence, settings)
        row["fit"] = round(radial.fit, 2)
        if not np.isfinite([radial.data, transverse.data]).all():
            raise Skipped("dead channel", "nothing is left after filtering")
        if settings.quality_control:
            processing.check_quality(start + motion.delta * np.arange(len(radial.data)), radial, settings)
        shared = row | {
            "event": event.name if math.isnan(event.time) else time_name(event.time),
            "onset": pd.Timestamp(row["onset"], unit="s"),
            "gauss": settings.gauss,
            "incidence": incidence or math.nan,
            **{"event_lon": event.lon, "event_lat": event.lat, "event_depth": event.depth},
        }
        results = {"Q" if incidence else "R": radial, "T": transverse}
        return [
            Trace(start, motion.delta, result.data, shared | {"component": name, "fit": result.fit})
            for name, result in results.items()
        ]

    def _motion(self, archive: Archive, site: Site, row: dict[str, Any]) -> processing.Motion:
        """The motion by the first sensor that has three whole channels; broad-band ones come first."""
        start, end = (row["onset"] + limit for limit in self.settings.window)
        near = archive.between(start - processing.MARGIN, end + processing.MARGIN)
        sensors = {piece.sensor for piece in near if piece.start <= end and piece.end >= start}
        failures = []
        for sensor in sorted(sensors, key=_preference):
            try:
                channels = _three_channels(archive, [p for p in near if p.sensor == sensor], start, end)
                motion = processing.ground_motion(channels, site, row["onset"], self.settings)
            except Skipped as skipped:
                failures.append(skipped)
            else:
                row["sensor"] = sensor.lstrip(".")
                return motion
        raise failures[0] if failures else Skipped("no record")


def _preference(sensor: str) -> tuple[int, str]:
    order = ("BH", "HH", "SH", "EH")
    return order.index(sensor[-2:]) if sensor[-2:] in order else len(order), sensor


def _three_channels(archive: Archive, pieces: Sequence[Piece], start: float, end: float) -> list[Channel]:
    by_letter: dict[str, list[Piece]] = {}
    for piece in sorted(pieces, key=lambda piece: (piece.start > end or piece.end < start, piece.start)):
        by_letter.setdefault(piece.id[-1].upper(), []).append(piece)
    for letters in ("ZNE", "Z12", "Z23", "123", "UVW", "ZRT", "ZXY"):
        if set(letters) <= set(by_letter):
            return [archive.channel(by_letter[letter], start, end, processing.MARGIN) for letter in letters]
    raise Skipped("missing component", f"there is only {', '.join(sorted({piece.id for piece in pieces}))}")
