"""geocrust reads whatever it writes: each command's outputs go to each command that takes them.

The networks are seeded, and awkward on purpose, so that the outputs carry flags, empty cells and odd names.
GEOCRUST_SEEDS sets how many are tried.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import dipping_model

import geocrust
from geocrust import Format, GeocrustError, Medium, Picks, Points, Profile, Stations
from geocrust.core.runtime.registry import registry

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")

STORED = Path(__file__).parent / "stored" / "results-v1"
CRUST = Profile.layered(
    [0, 0.5, 8, 30], vp=[5.0, 5.6, 6.2, 8.0], vs=[2.9, 3.2, 3.6, 4.5], density=[2.4, 2.6, 2.8, 3.3]
)
NAMES = ["NA", "0012", "1E3", "=A1", "nan", "S", "Č1", "12", "lat"]
CENTRES = [(179.95, -17.0), (-99.0, 19.0), (0.02, 0.03), (15.0, 78.0)]
# What each table of a result folder is for.
KINDS = {
    "model.csv": Medium,
    "profile.csv": Medium,
    "start.csv": Medium,
    "model.nc": Medium,
    "events.csv": Picks,
    "events.xml": Picks,
    "picks.csv": Picks,
    "stations.csv": Stations,
    "moho.csv": Points,
}


def awkward_network(seed):
    """Stations near sea level, one with a bad clock; an event with two picks, and one with S alone."""
    random = np.random.default_rng(seed)
    lon, lat = CENTRES[seed % len(CENTRES)]
    angle = np.linspace(0, 2 * np.pi, 7, endpoint=False)
    reach = random.uniform(0.1, 0.25, 7)
    stations = Stations(
        {
            "station": random.permutation(NAMES)[:7],
            "lon": lon + reach * np.cos(angle) / np.cos(np.radians(lat)),
            "lat": lat + reach * np.sin(angle),
            "elevation": random.uniform(-5, 8, 7).round(1),
        }
    )
    picks = geocrust.synth("picks", CRUST, stations=stations, count=10, depths=(1, 12), noise=0.4, seed=seed)
    table = picks.table.copy()
    late = table["station"] == stations.table["station"][0]
    table.loc[late, "time"] += pd.Timedelta(seconds=35)
    lost = (table["phase"] == "P") & (late | (table["event_index"] == 1))
    lost |= (table["event_index"] == 0) & (table.index > 1)
    return Picks(picks.events, table[~lost]), stations


@pytest.fixture(scope="module", params=range(int(os.environ.get("GEOCRUST_SEEDS", 1))))
def written(request, tmp_path_factory):
    """A folder with a network's picks and stations, and what the commands made of them."""
    folder = tmp_path_factory.mktemp("outputs")
    picks, stations = awkward_network(request.param)
    for name, item in {"picks": picks, "stations": stations, "model": CRUST}.items():
        geocrust.export(item, format="csv", output=folder / f"{name}.csv")
    given = {"picks": folder / "picks.csv", "stations": folder / "stations.csv", "jobs": 1}
    quiet = {"no_figures": True, **given}
    geocrust.locate(**quiet, model=CRUST, output=folder / "locate")
    geocrust.select(**quiet, output=folder / "select")
    for phases in ("both", "S"):
        geocrust.invert(
            "min1d", **quiet, model=CRUST, phases=phases, iterations=3, output=folder / f"min1d-{phases}"
        )
    return folder


def outputs(folder):
    return [path for path in sorted(folder.rglob("*")) if path.name in KINDS]


def assert_opens(path):
    assert geocrust.info(path)["kind"]
    own = pd.read_csv(path, keep_default_na=False, na_values="") if path.suffix == ".csv" else None
    if path.name == "stations.csv" and own.reindex(columns=["station", "lon"]).isna().any(axis=None):
        return  # receiver functions need not say which their station is, or where
    item = geocrust.read(path, KINDS[path.name])
    if path.suffix == ".csv" and not isinstance(item, Medium):
        rows = item.events if path.name == "events.csv" else item.table
        for name in {"lon", "lat", "depth", "elevation"} & set(rows) & set(own):
            np.testing.assert_allclose(
                rows[name],
                own[name].astype(float).fillna(0 if name == "elevation" else np.nan),
                err_msg=str(path),
            )


def test_every_output_opens_as_what_it_is(written):
    for path in outputs(written):
        assert_opens(path)
    stations = geocrust.read(written / "stations.csv").table
    again = geocrust.read(written / "select", Stations).table
    assert set(again["station"]) == set(stations["station"]) <= set(NAMES)


def test_outputs_open_with_every_flag_on_every_row_and_away_from_their_folder(written, tmp_path):
    tables = {
        path: pd.read_csv(path, dtype=str, keep_default_na=False)
        for path in (*outputs(written), *outputs(STORED))
        if path.suffix == ".csv"
    }
    notes = [table[name] for table in tables.values() for name in ("flags", "status") if name in table]
    flags = sorted({flag for column in notes for cell in column for flag in cell.split("; ") if flag})
    assert len(flags) > 3
    for path, table in tables.items():
        for text in ("", "; ".join(flags)) if "flags" in table or "status" in table else ("",):
            table.assign(**{name: text for name in ("flags", "status") if name in table}).to_csv(
                tmp_path / path.name, index=False
            )
            assert_opens(tmp_path / path.name)


@pytest.mark.parametrize("phases", ["both", "S"])
def test_a_minimum_1d_model_goes_to_every_command_that_takes_a_model(phases, written, tmp_path):
    model = written / f"min1d-{phases}"
    given = {"picks": written / "select", "stations": written / "select", "jobs": 1}
    assert geocrust.read_stations(written / "stations.csv", model=model).table["delay_s"].abs().max() > 0
    assert geocrust.locate(**given, model=model, draws=0).tables["events"]["lat"].count() > 5
    assert geocrust.compare([model, CRUST], **given).tables
    assert geocrust.invert("min1d", **given, model=model, events=model, iterations=1).tables
    for name in ("events.csv", "delays.csv"):
        sampled = geocrust.sample(model, at=model / name, output=tmp_path / name)
        assert (
            len(geocrust.sample(model, at=tmp_path / name)) == len(sampled) == len(pd.read_csv(model / name))
        )
    place = geocrust.read(written / "stations.csv").table.iloc[0]
    times = geocrust.traveltime(
        model, source=(place.lon, place.lat, 5), stations=model / "delays.csv", draws=0
    )
    assert times["time"].notna().all()


@pytest.mark.parametrize("folder", ["locate", "min1d-S", "select"])
def test_events_go_to_every_command_that_takes_events(folder, written):
    given = {"stations": written / "stations.csv", "events": written / folder / "events.csv"}
    assert len(geocrust.select(picks=written / "picks.csv", **given).tables["events"]) > 5
    assert len(geocrust.read_picks(written / "picks.csv", written / folder)) > 50


def test_every_format_reads_what_it_wrote_of_them(written, tmp_path):
    """A format may refuse what it cannot hold, such as a name that is too long. What it writes, it must read."""
    sources = {
        Profile: written / "min1d-both",
        Picks: written / "select",
        Stations: written / "min1d-both" / "delays.csv",
    }
    plain = {name: f"S{k}" for k, name in enumerate(NAMES)}
    count = 0
    refused = []
    for kind, source in sources.items():
        item = geocrust.read(source, kind)
        items = [item]
        if kind is not Profile:
            table = item.table.assign(station=item.table["station"].astype(str).map(plain))
            items.append(Picks(item.events, table) if kind is Picks else Stations(table))
        for plugin in registry().all(Format).values():
            for item in items if kind in plugin.reads and kind in plugin.writes and plugin.suffix else ():
                path = tmp_path / f"{plugin.name}-{count}{plugin.suffix}"
                try:
                    geocrust.export(item, format=plugin.name, output=path)
                except GeocrustError:
                    continue
                count += 1
                try:
                    assert kind is Profile or len(geocrust.read(path, kind)) == len(item), path
                    assert geocrust.info(path)["format"]
                except GeocrustError as error:
                    refused.append(str(error))
    assert not refused, "\n".join(refused)
    assert count > 20


def test_tables_of_a_3d_model_go_back_in(tmp_path):
    model = dipping_model(spacing=60)
    geocrust.export(model, format="csv", output=tmp_path / "nodes.csv", spacing=20)
    at = pd.DataFrame(
        {"lon": [15.5, 16.5, 16.0, 40.0], "lat": [44.5, 44.6, 45.2, 44.0], "elevation_m": [1.5, 2, 3, 4]}
    )
    surfaces = geocrust.sample(model, at=at, output=tmp_path / "moho.csv")
    again = geocrust.interpolate(
        tmp_path / "moho.csv",
        value="moho",
        at=tmp_path / "moho.csv",
        method="idw",
        output=tmp_path / "again.csv",
    )
    np.testing.assert_allclose(again["moho"][:3], surfaces["moho"][:3])
    assert geocrust.read(tmp_path / "again.csv").table["elevation"].tolist() == [1.5, 2, 3, 4]
    assert geocrust.read(tmp_path / "nodes.csv").sample(16, 44.7, 10)["vp"] == pytest.approx(
        model.sample(16, 44.7, 10)["vp"], abs=1e-3
    )
