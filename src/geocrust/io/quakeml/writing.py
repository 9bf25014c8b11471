"""Writing QuakeML, one event at a time."""

import re
from collections.abc import Mapping
from functools import lru_cache
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.model.projection import KM_PER_DEGREE, wrap
from geocrust.core.runtime.run import warn
from geocrust.io.location.arrivals import by_event, only, text_column
from geocrust.io.location.codes import check_networks, station_codes, table_beside
from geocrust.io.quakeml.terms import ONSETS, OWN, POLARITIES, km_per_degree_east

_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2" \
xmlns:geocrust="{OWN}">
<eventParameters publicID="smi:local/catalogue">
"""
_TAIL = "</eventParameters>\n</q:quakeml>\n"
# The columns that `locate` gives: QuakeML's name for each, and the factor to its unit.
_ELLIPSE = (
    ("ellipse_minor", "minHorizontalUncertainty", 1000),
    ("ellipse_major", "maxHorizontalUncertainty", 1000),
    ("ellipse_azimuth", "azimuthMaxHorizontalUncertainty", 1),
)
_ELLIPSOID = (
    ("axis_major", "semiMajorAxisLength", 1000),
    ("axis_minor", "semiMinorAxisLength", 1000),
    ("axis_intermediate", "semiIntermediateAxisLength", 1000),
    ("axis_plunge", "majorAxisPlunge", 1),
    ("axis_azimuth", "majorAxisAzimuth", 1),
    ("axis_rotation", "majorAxisRotation", 1),
)
_CONFIDENCE = 68  # per cent, of both
_WIDTH = 8  # of a station's or a network's code
_BATCH = 50_000  # picks held as text at one time


def write_quakeml(picks: Picks, path: Path) -> None:
    picks = only(picks, (picks.table["phase"] != "S-P").to_numpy(), "QuakeML holds arrival times")
    check_networks(picks, _WIDTH)
    if picks.bad_clock.any():
        warn(
            f"QuakeML has no S−P times. {picks.bad_clock.sum():,} picks with a bad clock have arrivals of weight 0, "
            "and a mark that only geocrust reads: another program must not use their times."
        )
    if any(len(name) > _WIDTH for name in picks.table["station"].unique()):
        codes = station_codes(_WIDTH, None, Picks(picks.events, picks.table.assign(network="")))
        codes.write_table(table_beside(path))
        picks = Picks(picks.events, picks.table.assign(station=codes.of_picks))
    keys = picks.events["event"].str.replace(r"[^A-Za-z0-9_.-]", "_", regex=True)
    if not keys.is_unique or (keys == "").any():
        keys = keys + "_" + (keys.index + 1).astype(str)
    whole = Picks(picks.events.assign(public_id="smi:local/event/" + keys), picks.table)
    batches = np.cumsum(np.bincount(picks.table["event_index"], minlength=len(keys))) // _BATCH
    with path.open("w", encoding="utf-8") as stream:
        stream.write(_HEAD)
        for batch in np.unique(batches):
            part = whole.take_events(batches == batch)
            texts = (by_event(part, column) for column in _picks_and_arrivals(part))
            for event, own, arrivals in zip(part.events.to_dict("records"), *texts, strict=True):
                stream.write(_event(event, "".join(own), "".join(arrivals)))
        stream.write(_TAIL)


@lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return escape(re.sub(r"[\x00-\x1f]", " ", text))


def _tag(name: str, value: Any) -> str:
    """An element, or nothing if its text is empty or its number is not finite."""
    if isinstance(value, str):
        return f"<{name}>{value}</{name}>" if value else ""
    return f"<{name}>{value:.10g}</{name}>" if value - value == 0 else ""


def _quantity(name: str, value: Any, sigma: float = np.nan) -> str:
    stated = _tag("value", value)
    return f"<{name}>{stated}{_tag('uncertainty', sigma)}</{name}>" if stated else ""


def _picks_and_arrivals(picks: Picks) -> tuple[list[str], list[str]]:
    table = picks.table
    event_ids = picks.events["public_id"].to_numpy()[table["event_index"]]
    numbers = table.groupby("event_index").cumcount() + 1
    ids = [f"{event}/pick/{number}" for event, number in zip(event_ids, numbers, strict=True)]
    phases = [_escaped(phase) for phase in table["phase"].tolist()]
    shares = table["used_weight"].fillna(0).to_numpy() if "used_weight" in table else picks.weights()
    shares = np.where(picks.bad_clock, 0.0, shares)  # other programs would take the time as it stands
    columns = (
        ids,
        _own_attributes(picks, shares),
        np.datetime_as_string(table["time"].dt.round("us").to_numpy(), "us").tolist(),
        table["sigma"].tolist(),
        _streams(table),
        [_tag("onset", ONSETS.get(mark[:1].upper(), "")) for mark in text_column(table, "onset")],
        phases,
        [_tag("polarity", POLARITIES[sign]) for sign in picks.polarities.tolist()],
    )
    own = [
        f'  <pick publicID="{name}"{extra}><time><value>{time}Z</value>{_tag("uncertainty", sigma)}</time>'
        f"{stream}{onset}{_tag('phaseHint', phase)}{polarity}</pick>\n"
        for name, extra, time, sigma, stream, onset, phase, polarity in zip(*columns, strict=True)
    ]
    parts = [[_tag("timeWeight", share) for share in shares.tolist()]]
    for name, tag, size in (
        ("residual", "timeResidual", 1),
        ("azimuth", "azimuth", 1),
        ("distance", "distance", KM_PER_DEGREE),
    ):
        if name in table:
            parts.append([_tag(tag, value) for value in (table[name] / size).tolist()])
    if "takeoff" in table:
        parts.append([_quantity("takeoffAngle", value) for value in table["takeoff"].tolist()])
    arrivals = [
        f'    <arrival publicID="{name}/arrival"><pickID>{name}</pickID><phase>{phase}</phase>'
        f"{''.join(rest)}</arrival>\n"
        for name, phase, *rest in zip(ids, phases, *parts, strict=True)
    ]
    return own, arrivals


def _own_attributes(picks: Picks, shares: np.ndarray) -> list[str]:
    """A pick's own weight, class and clock, which an arrival's weight does not tell apart."""
    columns = (picks.table["weight"], picks.table["quality"], shares, picks.bad_clock)
    return [
        (f' geocrust:weight="{weight:.10g}"' if weight != 1 or share != 1 else "")
        + (f' geocrust:class="{quality:g}"' if quality >= 0 else "")
        + (' geocrust:badClock="true"' if bad_clock else "")
        for weight, quality, share, bad_clock in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _streams(table: pd.DataFrame) -> list[str]:
    names = ("network", "station", "location", "channel")
    streams = list(zip(*(text_column(table, name) for name in names), strict=True))
    texts = {}
    for codes in set(streams):
        stated = zip(names, codes, strict=True)
        attributes = (f'{name}Code="{_escaped(code)}"' for name, code in stated if code or name == "network")
        texts[codes] = f"<waveformID {' '.join(attributes)}/>"
    return [texts[codes] for codes in streams]


def _event(event: Mapping[str, Any], picks: str, arrivals: str) -> str:
    name = event["public_id"]
    own = "" if name.endswith("/" + event["event"]) else f' geocrust:name="{_escaped(event["event"])}"'
    text = f'<event publicID="{name}"{own}>\n'
    if pd.notna([event["time"], event["lon"], event["lat"]]).all():
        text += f"  <preferredOriginID>{name}/origin</preferredOriginID>\n"
        text += f'  <origin publicID="{name}/origin">\n    {_origin(event)}\n{arrivals}  </origin>\n'
    if magnitude := _quantity("mag", event["magnitude"]):
        text += f"  <preferredMagnitudeID>{name}/magnitude</preferredMagnitudeID>\n"
        text += f'  <magnitude publicID="{name}/magnitude">{magnitude}</magnitude>\n'
    return f"{text}{picks}</event>\n"


def _origin(event: Mapping[str, Any]) -> str:
    def value(name: str) -> float:
        found = event.get(name)
        return float(found) if isinstance(found, int | float) else np.nan

    east_sigma = value("east_sigma") / float(km_per_degree_east(event["lat"]))
    quality = (
        _tag("usedPhaseCount", value("picks"))
        + _tag("standardError", value("rms"))
        + _tag("azimuthalGap", value("gap"))
        + _tag("minimumDistance", value("nearest") / KM_PER_DEGREE)
    )
    ellipse, ellipsoid = (
        [_tag(tag, value(name) * size) for name, tag, size in parts] for parts in (_ELLIPSE, _ELLIPSOID)
    )
    uncertainty = "".join(ellipse)
    if all(ellipsoid):
        uncertainty += _tag("confidenceEllipsoid", "".join(ellipsoid))
    if uncertainty:
        shape = "confidence ellipsoid" if all(ellipsoid) else "uncertainty ellipse"
        uncertainty += _tag("preferredDescription", shape) + _tag("confidenceLevel", _CONFIDENCE)
    fixed = "fixed depth" in str(event.get("flags"))
    return (
        _quantity("time", f"{event['time'].round('us'):%Y-%m-%dT%H:%M:%S.%fZ}", value("time_sigma"))
        + _quantity("longitude", float(wrap(event["lon"])), east_sigma)
        + _quantity("latitude", event["lat"], value("north_sigma") / KM_PER_DEGREE)
        + _quantity("depth", 1000 * event["depth"], 1000 * value("depth_sigma"))
        + _tag("depthType", "operator assigned" if fixed else "")
        + _tag("quality", quality)
        + _tag("originUncertainty", uncertainty)
    )
