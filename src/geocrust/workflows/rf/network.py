"""A network's receiver functions, written station by station as they are made."""

import json
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.result import Result
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.executor import parallel_map
from geocrust.core.runtime.inputs import PicksInput, StationsInput
from geocrust.core.runtime.output import csv_text, safe_name
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import current_run, note, warn
from geocrust.inverse import stacking
from geocrust.workflows.results import save_result
from geocrust.workflows.rf import orientation
from geocrust.workflows.rf.metadata import load_events, load_sites
from geocrust.workflows.rf.rays import direct_p
from geocrust.workflows.rf.records import index_records
from geocrust.workflows.rf.settings import Settings
from geocrust.workflows.rf.station import Job, Outcome, Station

_CITATIONS = {
    "iterative": "Ligorría, J. P. and Ammon, C. J. (1999). Iterative deconvolution and receiver-function "
    "estimation. Bull. Seismol. Soc. Am. 89, 1395–1400.",
    "water-level": "Langston, C. A. (1979). Structure under Mount Rainier, Washington, inferred from "
    "teleseismic body waves. J. Geophys. Res. 84, 4749–4762.",
    "least-squares": stacking.KIND_1995,
}
_CAPTIONS = {
    "section": "The radial and transverse traces by back azimuth, with their stack and harmonics. Flat, isotropic "
    "layers leave the transverse empty.",
    "piercing": "The stations (triangles), and where their S waves were converted (crosses).",
}
_REMEDIES = {
    "distance": "Widen --distance, or check that no longitude and latitude are swapped.",
    "magnitude": "Lower --min-magnitude.",
    "no direct P": "Use earthquakes from 30° to 95° away.",
    "bad event": "Give a catalogue with times, places and depths as --events.",
    "no record": "No record holds its P: check that the catalogue is for these records, and that both are in UTC.",
    "unknown station": "Give its position with --stations.",
    "no metadata": "Give StationXML that covers these dates and channels.",
    "missing component": "Give all three channels.",
    "too short": "Give a shorter --window, or cut longer records.",
    "gap": "A shorter --window may miss the gaps.",
    "snr": "Check the times of the earthquakes and the records, or try another --band or a lower --min-snr.",
    "response": "Try --response none.",
    "unreadable": "On a cluster, every worker must see the files at the same path.",
    "fit": "Try a lower --gauss or --min-fit.",
    "first pulse": "The sensor may be turned or reversed: finding that takes four earthquakes, or give --turn. "
    "Under thick sediment, try --no-quality-control.",
    "amplitude": "Give the channels' responses with --stations.",
    "noise before P": "Check the onsets, or try --deconvolution iterative.",
}
_OBSPY = (
    "Beyreuther, M. et al. (2010). ObsPy: a Python toolbox for seismology. Seismol. Res. Lett. 81, 530–533."
)


def run_network(
    sources: list[Any],
    events: PicksInput | None,
    stations: StationsInput | None,
    settings: Settings,
    output: Path,
    drawn: int,
) -> Result:
    job = Job(settings, None if events is None else load_events(events))
    records = index_records(sources)
    if events is None and not any("evla" in piece.header for pieces in records.values() for piece in pieces):
        raise GeocrustError("the records' headers name no earthquake. Give a catalogue with --events.")
    if job.events == []:
        raise GeocrustError("the catalogue holds no earthquake.")
    sites = load_sites(stations, records)
    if not any(site.epochs or site.place for site in sites):
        names = listing([name for _, name in records])
        raise GeocrustError(f"nothing gives the position of {names}. Give StationXML with --stations.")
    network = [
        Station(*key, pieces, site) for (key, pieces), site in zip(records.items(), sites, strict=True)
    ]
    result = Result(citations=[_CITATIONS[settings.deconvolution], _OBSPY])
    output.resolve().parent.mkdir(parents=True, exist_ok=True)
    home = output if output.is_dir() else output.resolve().parent
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=home) as scratch:
        tables, orientations = [], []
        outcomes = parallel_map(partial(_products, job), network, label="Stations", remote=True)
        for station, ((table, components, turns), texts, figure) in zip(network, outcomes, strict=True):
            tables.append(table)
            orientations += turns
            if components:
                key = safe_name(station.code)
                for rfs in components:
                    create(Format, "sac").write(rfs, Path(scratch), Export())
                for name, text in texts.items():
                    (Path(scratch) / key / f"{name}.csv").write_text(text, encoding="utf-8")
                files = sorted((Path(scratch) / key).iterdir())
                result.files.update({f"{key}/{file.name}": file.replace for file in files})
                radial = components[0].table
                names = f"{key}/" + radial["event"] + "." + radial["component"] + ".sac"
                table["file"] = pd.Series(names.to_numpy(), table.index[table["status"] == "kept"])
                if len(result.figures) < drawn:
                    result.figures[f"{key}/section"] = figure
        result.tables["orientations"] = pd.DataFrame(orientations, columns=orientation.COLUMNS)
        _warn_of_faults(result.tables["orientations"], settings)
        _conclude(result, pd.concat(tables, ignore_index=True), settings)
        stale = _earlier_files(output, set(result.files))
        save_result(result, output)
    for file in stale:
        file.unlink(missing_ok=True)
    result.files.clear()
    return result


def _products(job: Job, station: Station) -> tuple[Outcome, dict[str, str], Any]:
    """A station's records and traces; the text of its stacks and harmonics; and a function that draws them."""
    outcome = job(station)
    components = outcome.components
    if not components:
        return outcome, {}, None
    settings, seed = job.settings, station.seed(job.settings.seed)
    arrival = direct_p(settings.reference, 0.0)
    assert arrival is not None
    moved = [stacking.moveout(rfs, arrival[1]) for rfs in components]
    columns, terms = {"time": moved[0].time}, {}
    for rfs in moved:
        found, letter = stacking.harmonics(rfs, seed), rfs.table["component"].iloc[0]
        terms[letter] = dict(zip(stacking.TERMS, found.terms, strict=False))
        for k, (name, term) in enumerate(terms[letter].items()):
            columns[f"{letter.lower()}_{name}"] = term
            columns[f"{letter.lower()}_{name}_sigma"] = np.nan if found.sigma is None else found.sigma[k]
    tables = {
        "harmonics": pd.DataFrame(columns),
        "stack": stacking.combined(moved[0], stacking.harmonics(moved[0], seed, most=0)).to_table(),
        "isotropic": stacking.isotropic(components[0], seed).to_table(),
    }
    texts = {name: csv_text(part.round(7)) for name, part in tables.items()}
    figure = partial(_section, f"{station.code}, moved out to {settings.reference:g}°", moved, terms)
    return outcome, texts, figure


def _section(*arguments: Any) -> Any:
    from geocrust.figures.receiver_functions import section_figure

    return section_figure(*arguments)


def _piercing(*arguments: Any) -> Any:
    from geocrust.figures.receiver_functions import piercing_figure

    return piercing_figure(*arguments)


def _warn_of_faults(orientations: pd.DataFrame, settings: Settings) -> None:
    for row in orientations[orientations["fault"] != ""].itertuples():
        done = "It is corrected" if row.corrected else "It is not corrected"
        warn(
            f"the P waves at {row.station} from {row.start:%Y-%m-%d} to {row.end:%Y-%m-%d} show a fault of its "
            f"sensor: {row.fault}. {done if settings.turn is None else '--turn is used'} (see orientations.csv)."
        )


def _remedy(skipped: pd.DataFrame) -> str:
    """The commonest reason among the records that got furthest, with an example and what may mend it."""
    tried = skipped[
        ~skipped["reason"].isin(["distance", "magnitude", "no direct P", "no record", "bad event"])
    ]
    if len(tried) or len(tried := skipped[skipped["reason"] == "no record"]):
        skipped = tried
    if skipped.empty:
        return "Give the earthquakes with --events."
    first = skipped[skipped["reason"] == skipped["reason"].mode()[0]].iloc[0]
    example = f"At {first['station']}, for earthquake {first['event']}: {first['detail'] or first['reason']}."
    return f"{example} {_REMEDIES.get(first['reason'], '')}".strip()


def _conclude(result: Result, table: pd.DataFrame, settings: Settings) -> None:
    kept = table[table["status"] == "kept"]
    reasons = Counter(table["reason"][table["status"] != "kept"])
    result.tables["records"] = table
    stations = len(kept[["network", "station"]].drop_duplicates())
    result.summary.update(stations=stations, records=len(table), kept=len(kept), skipped=reasons.total())
    result.summary["reasons"] = dict(reasons.most_common())
    counted = ", ".join(f"{reason} {count}" for reason, count in reasons.most_common())
    if not len(kept):
        raise GeocrustError(f"no record was kept ({counted}). {_remedy(table)}")
    everywhere = len(table[["network", "station"]].drop_duplicates())
    faulty = result.tables["orientations"].query("fault != ''")["station"].unique()
    result.findings = [
        f"{len(kept):,} of {len(table):,} records gave a receiver function, at {stations} of {everywhere} stations.",
        f"P waves show a turned or miswired sensor at {listing(list(faulty))}."
        if len(faulty)
        else "P waves show no sensor to be clearly turned.",
    ]
    result.captions.update(_CAPTIONS)
    if reasons:
        note(f"Skipped: {counted}. records.csv has the details.")
    if idle := sorted(set(table["station"]) - set(kept["station"])):
        remedy = _remedy(table[table["station"].isin(idle)])
        warn(f"no record was kept at {listing(idle)}. {remedy} records.csv has the details.")
    if settings.response != "none" and not kept["response_removed"].all():
        note("Where no response is given, a sensor's three channels are taken to have the same gain.")
    if result.figures:
        result.figures["piercing"] = partial(_piercing, kept, settings.piercing_depth)


def _earlier_files(folder: Path, fresh: set[str]) -> list[Path]:
    """What an earlier run wrote here and this one does not, which would else be stacked with the new."""
    try:
        if json.loads((folder / "summary.json").read_bytes())["geocrust"]["command"] != "rf":
            return []
        listed = [Path(name) for name in pd.read_csv(folder / "records.csv", dtype=str)["file"].dropna()]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    names = set()
    for file in (file for file in listed if len(file.parts) == 2 and file.suffix == ".sac"):
        siblings = [file.name, f"{file.name[:-6]}.T.sac", "harmonics.csv", "stack.csv", "isotropic.csv"]
        names |= {f"{safe_name(file.parts[0])}/{name}" for name in siblings}
    return [folder / name for name in names - fresh if (folder / name).resolve() not in current_run().inputs]
