"""Picks whose events take their origins from another catalogue."""

import numpy as np

from geocrust.core.data.picks import Picks
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import PicksInput
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import warn


def read_picks(picks: PicksInput, events: PicksInput | None = None) -> Picks:
    """Picks, with what a catalogue says of the events of the same names in place of their own origins."""
    found = load(picks, Picks)
    if not len(found):
        source = None if isinstance(picks, Picks) else picks
        raise GeocrustError("there are no picks here. Give a file of arrival times.", source)
    if events is None:
        return found
    catalogue, names = load(events, Picks).events, found.events["event"]
    if catalogue["event"].tolist() != names.tolist():
        if not (catalogue["event"].is_unique and names.is_unique and names.isin(catalogue["event"]).any()):
            raise GeocrustError("--events must name the events as the picks do, and each of them once.")
        if len(absent := names[~names.isin(catalogue["event"])]):
            warn(f"--events lacks these events, which keep their own origins: {listing(list(absent))}.")
        catalogue = catalogue.set_index("event").reindex(names).reset_index()
    placed = catalogue["lon"].notna()
    origins = found.events.copy()
    for name in catalogue.columns.drop("event"):
        own = origins.get(name, np.nan)
        origins[name] = catalogue[name].where(placed & catalogue[name].notna(), own)
    # Events that are only numbered share their names with those of any other catalogue.
    first = found.table.groupby("event_index")["time"].min().reindex(origins.index)
    apart = placed & ((catalogue["time"] - first).dt.total_seconds().abs() > Picks.same_event)
    if apart.any():
        warn(
            f"--events puts these events over {Picks.same_event:g} s from their picks: {listing(list(names[apart]))}. "
            "Check that it names them as the picks do."
        )
    return Picks(origins, found.table)
