"""SeisComP XML, of any schema version: its events, or its inventory."""

from pathlib import Path
from typing import ClassVar
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring

import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import KM_PER_DEGREE
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.location.epochs import Site, latest_stations, sensors_of
from geocrust.io.location.markup import damaged_xml, read_markup, root_of
from geocrust.io.quakeml.reading import read_events
from geocrust.io.quakeml.terms import km_per_degree_east


class SeisComP(Format):
    """SeisComP XML (SCML): events with their picks, or an inventory."""

    name: ClassVar[str] = "seiscomp"
    reads: ClassVar[tuple[type, ...]] = (Picks, Stations)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return root_of(probe) == "seiscomp"

    def read(self, path: Path, kind: type) -> Picks | Stations:
        try:
            root = fromstring(read_markup(path))
        except ParseError as error:
            raise damaged_xml(error, path) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        parameters = root.find("EventParameters")
        if kind is not Stations and parameters is not None:
            return read_events(_as_quakeml(parameters, path), path)
        if root.find("Inventory/network/station") is None:
            wanted = {Picks: "events", Stations: "stations"}.get(kind, "events or stations")
            raise GeocrustError(f"this SeisComP file holds no {wanted}.", path)
        return _stations(root, path)


def _as_quakeml(parameters: Element, path: Path) -> list[Element]:
    """Each event with its origin, magnitude and picks inside it, in QuakeML's terms and units.

    SeisComP lists them side by side. In a file with no events, as its locators write, each origin is one.
    """
    picks, origins = (
        {element.get("publicID"): element for element in parameters.findall(tag)}
        for tag in ("pick", "origin")
    )
    magnitudes = {
        element.get("publicID"): element for element in parameters.iterfind(".//magnitude[@publicID]")
    }
    events = parameters.findall("event") or [_event_of(name) for name in origins if name]
    if not events:
        raise GeocrustError("these picks belong to no origin. Associate them with events first.", path)
    unused_picks = set(picks)
    lone_origins = set(origins)
    for event in events:
        listed = [
            (one.text or "").strip()
            for tag in ("preferredOriginID", "originReference")
            for one in event.findall(tag)
        ]
        lone_origins -= set(listed)
        origin = next((origins[name] for name in listed if name in origins), None)
        if origin is None:
            continue
        event.append(_in_quakeml_units(origin))
        magnitude = magnitudes.get(event.findtext("preferredMagnitudeID"), origin.find("magnitude"))
        if magnitude is not None:
            size = SubElement(SubElement(SubElement(event, "magnitude"), "mag"), "value")
            size.text = magnitude.findtext("magnitude/value")
        used = dict.fromkeys((name.text or "").strip() for name in origin.iterfind("arrival/pickID"))
        event.extend([picks[name] for name in used if name in picks])
        unused_picks -= set(used)
    account = Account.of(path)
    if unused_picks:
        account.passed_over(f"{len(unused_picks):,} picks that no preferred origin names", harmless=True)
    if lone_origins:
        account.passed_over(f"{len(lone_origins):,} origins that belong to no event")
    return events


def _event_of(origin: str) -> Element:
    event = Element("event", publicID=origin)
    SubElement(event, "preferredOriginID").text = origin
    return event


def _in_quakeml_units(origin: Element) -> Element:
    """SeisComP gives depths and all errors of position in km, and says apart whether a time was used."""
    lat = float(origin.findtext("latitude/value") or "nan")
    sizes = {
        "depth/value": 1000.0,
        "depth/uncertainty": 1000.0,
        "latitude/uncertainty": 1 / KM_PER_DEGREE,
        "longitude/uncertainty": 1 / float(km_per_degree_east(lat)),
    }
    for place, size in sizes.items():
        for element in origin.iterfind(place):
            element.text = repr(float(element.text or "nan") * size)
    for arrival in origin.iterfind("arrival"):
        unused = (arrival.findtext("timeUsed") or "").strip() in ("false", "0")
        SubElement(arrival, "timeWeight").text = "0" if unused else arrival.findtext("weight")
    return origin


def _stations(root: Element, path: Path) -> Stations:
    def site(element: Element) -> Site:
        lon, lat, elevation = (
            float(element.findtext(tag) or "nan") for tag in ("longitude", "latitude", "elevation")
        )
        return Site(lon, lat, elevation)

    def epoch(element: Element) -> dict[str, str]:
        return {name: (element.findtext(name) or "").strip() for name in ("start", "end")}

    rows = []
    for network in root.iterfind("Inventory/network"):
        for station in network.iterfind("station"):
            channels = [
                {
                    "location": location.get("code", ""),
                    "channel": stream.get("code", ""),
                    **site(location)._asdict(),
                    "sensor_depth": float(stream.findtext("depth") or 0),
                    **epoch(stream),
                }
                for location in station.iterfind("sensorLocation")
                for stream in location.iterfind("stream")
            ]
            codes = {"network": network.get("code", ""), "station": station.get("code", ""), **epoch(station)}
            rows += [codes | sensor for sensor in sensors_of(site(station), channels)]
    return latest_stations(pd.DataFrame(rows), path)
