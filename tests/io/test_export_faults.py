"""What each target program would get wrong without a word, and what our readers leave of its files."""

import re

import numpy as np
import pandas as pd
import pytest
import targets
from targets import SETTINGS, layered_times

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Model, Picks, Profile, Stations
from geocrust.io.location.first_arrivals import first_only
from geocrust.io.location.head_waves import times_by_slice
from geocrust.io.velest.control import read_control

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")


def phases_at(picks, station):
    table = picks.table
    return sorted(table["phase"][(table["station"] == station) & (table["event_index"] == 0)])


def seconds(picks):
    return (picks.table["time"] - targets.START).dt.total_seconds().to_numpy()


# Later phases


@pytest.mark.parametrize("spelling", ["\u010dak", "C\u030cAK"])
def test_a_station_that_is_spelt_in_two_ways_has_one_first_arrival(spelling):
    stations = Stations({"station": ["\u010cAK"], "lon": [15], "lat": [45]})
    times = targets.START + pd.to_timedelta([1, 2], "s")
    table = pd.DataFrame({"event_index": 0, "station": ["\u010cAK", spelling], "phase": "P", "time": times})
    with pytest.warns(GeocrustWarning, match="left out: 1 P"):
        kept = first_only(Picks(pd.DataFrame({"event": ["1"]}), table), "VELEST", stations)
    assert list(seconds(kept)) == [1]


@pytest.mark.parametrize("seed", range(5))
def test_rough_times_meet_snells_law(seed):
    random = np.random.default_rng(seed)
    tops, vp = np.r_[0, np.sort(random.uniform(1, 30, 3))], np.sort(random.uniform(3, 8, 4))
    distance, source = random.uniform(1, 300, 8), random.uniform(0.1, tops[-1])
    edges, slowness = np.tile([*tops, 99], (8, 1)), np.tile(1 / vp, (8, 1))
    times = times_by_slice(distance, edges, slowness, np.full(8, source), np.zeros(8))
    direct, head = np.array([layered_times(tops, vp, x, source, 0) for x in distance]).T
    np.testing.assert_allclose(times[:, (tops <= source).sum() - 1], direct, rtol=5e-4)
    exists = np.isfinite(times[:, -1])
    np.testing.assert_allclose(times[exists, -1], head[exists])
    assert exists[head < times[:, :-1].min(axis=1) - 1e-9].all()


@pytest.mark.parametrize("located", [True, False])
def test_nlloc_gets_first_arrivals_alone(located, tmp_path):
    setting = SETTINGS["regional"]()
    picks = setting.picks() if located else Picks(setting.events[[]], setting.picks().table)
    with pytest.warns(GeocrustWarning, match="beyond the crossover.*4 Pg, 4 Sg"):
        geocrust.export(
            setting.model,
            format="nlloc",
            output=tmp_path,
            stations=Stations(setting.sites),
            picks=picks,
            spacing=2,
        )
    written = geocrust.read(tmp_path / "picks.obs")
    assert [phases_at(written, name) for name in ("S4", "S5", "S7")] == [["Pg", "Sg"], ["Pn", "Sn"], []]


def test_a_first_arrival_that_is_only_called_pg_is_kept(tmp_path):
    setting = SETTINGS["regional"]()
    table = setting.picks().table.sort_values("time").query("station != 'S7'")
    table = table.assign(phase=table["phase"].str[0] + "g").drop_duplicates(
        ["event_index", "station", "phase"]
    )
    picks = Picks(setting.events, table)
    geocrust.export(
        setting.model, format="velest", output=tmp_path, stations=Stations(setting.sites), picks=picks
    )
    assert len(geocrust.read(tmp_path, Picks)) == len(picks)


@pytest.mark.parametrize("format", ["cnv", "hypodd"])
def test_without_a_model_the_picked_pn_marks_the_crossover(format, tmp_path):
    geocrust.export(SETTINGS["regional"]().picks(), format=format, output=tmp_path / "out")
    written = geocrust.read(tmp_path / "out", Picks)
    assert (phases_at(written, "S4"), phases_at(written, "S7")) == (["P", "S"], [])


# Bad clocks, and data that come beside the picks


def with_bad_clock():
    setting = SETTINGS["70° N"]()
    picks = setting.picks().take_events([0])
    bad = picks.table["station"] == "S1"
    table = picks.table.assign(bad_clock=bad, time=picks.table["time"] + pd.to_timedelta(170 * bad, "s"))
    return setting, Picks(picks.events, table)


@pytest.mark.parametrize("format", ["nlloc-obs", "hypodd"])
def test_a_bad_clock_is_kept_from_formats_of_absolute_times(format, tmp_path):
    with pytest.warns(GeocrustWarning, match="2 with a bad clock.*S1"):
        geocrust.export(with_bad_clock()[1], format=format, output=tmp_path / "out")
    assert seconds(geocrust.read(tmp_path / "out", Picks)).max() < 10


def test_velest_takes_a_bad_clock_as_s_minus_p(tmp_path):
    picks = with_bad_clock()[1]
    geocrust.export(picks, format="cnv", output=tmp_path / "out")
    written = geocrust.read(tmp_path / "out")
    assert phases_at(written, "S1") == ["S-P"]
    interval = np.diff(seconds(picks)[picks.bad_clock])
    assert seconds(written)[written.table["station"] == "S1"] == pytest.approx(interval, abs=0.005)


@pytest.mark.parametrize("format", ["cnv", "hypodd"])
def test_events_give_the_picks_their_origins(format, tmp_path):
    picks = SETTINGS["70° N"]().picks()
    geocrust.export(
        Picks(picks.events[["event"]], picks.table),
        format=format,
        output=tmp_path / "out",
        events=Picks(picks.events),
    )
    np.testing.assert_allclose(geocrust.read(tmp_path / "out", Picks).events["depth"], picks.events["depth"])


def test_nlloc_reaches_deep_events_or_says_that_it_does_not(tmp_path):
    setting = SETTINGS["70° N"]()
    options = {
        "stations": Stations(setting.sites),
        "events": Picks(setting.events.assign(depth=140)),
        "spacing": 2,
    }
    geocrust.export(setting.model, format="nlloc", output=tmp_path / "a", **options)
    grid = re.search(r"LOCGRID (.*) PROB", (tmp_path / "a/P.in").read_text())[1].split()
    assert (int(grid[2]) - 1) * float(grid[8]) > 150
    with pytest.warns(GeocrustWarning, match="4 events lie outside the grid"):
        geocrust.export(setting.model, format="nlloc", output=tmp_path / "b", depths=(0, 50), **options)


# Limits


def test_velest_lets_sources_rise_to_the_highest_station(tmp_path):
    setting = SETTINGS["volcano"]()
    targets.export_velest(setting, tmp_path)
    zmin = read_control(tmp_path).settings["zmin"]
    assert zmin == pytest.approx(-setting.elevation.max() / 1000, abs=1e-3)
    assert geocrust.read(tmp_path).depth[0] < zmin


def test_velest_counts_p_and_s_layers_together(tmp_path):
    def layers(count, **waves):
        return Profile.layered(
            np.arange(count) / 2, **{k: v + np.arange(count) / 100 for k, v in waves.items()}
        )

    geocrust.export(layers(100, vp=5), format="velest", output=tmp_path / "a.mod")
    geocrust.export(layers(50, vp=5, vs=3), format="velest", output=tmp_path / "b.mod")
    with pytest.raises(GeocrustError, match="51 layers, and the program holds 50"):
        geocrust.export(layers(51, vp=5, vs=3), format="velest", output=tmp_path / "c.mod")


def test_velest_gets_no_picks_from_under_its_first_layer(tmp_path):
    setting = SETTINGS["sea floor"]()
    options = {"format": "velest", "stations": Stations(setting.sites), "picks": setting.picks()}
    with pytest.warns(GeocrustWarning, match="Their 8 picks were left out"):
        geocrust.export(Profile.layered([0, 2.5], vp=[3, 6]), output=tmp_path / "a", **options)
    with pytest.raises(GeocrustError, match="first layer that reaches to 3 km"):
        geocrust.export(Profile.layered([0, 1], vp=[3, 6]), output=tmp_path / "b", **options)


def test_hyp_is_warned_of_on_high_ground(tmp_path):
    setting = SETTINGS["volcano"]()
    with pytest.warns(GeocrustWarning, match="--datum highest-station"):
        geocrust.export(
            setting.model, format="hypocenter", output=tmp_path / "s", stations=Stations(setting.sites)
        )
    assert "TEST(40)=0" in (tmp_path / "s").read_text()


def test_hypodd_keeps_western_longitudes_away_from_180(tmp_path):
    geocrust.export(targets.plain((-175, -20)).picks(), format="hypodd", output=tmp_path / "out")
    assert float((tmp_path / "out").read_text().split()[8]) == pytest.approx(-175, abs=0.1)


def test_specfem_holds_our_velocities_and_q_whatever_the_par_file_said(tmp_path):
    own = "SIMULATION_TYPE=1\nMODEL=default\nSUPPRESS_UTM_PROJECTION=.true.\nNPROC=1\nNSTEP=10\nDT=0.01\n"
    (tmp_path / "Par_file").write_text(
        own + "ATTENUATION_f0_REFERENCE = 18.d0\nUSE_OLSEN_ATTENUATION = .true.\n"
    )
    options = {"region": (15, 15.3, 45, 45.2), "spacing": 10, "par_file": tmp_path / "Par_file"}
    geocrust.export(
        SETTINGS["180°"]().model, format="specfem", output=tmp_path / "run", attenuation=True, **options
    )
    text = (tmp_path / "run/DATA/Par_file").read_text()
    assert re.findall(r"(?i)f0_REFERENCE *= *(\S+)", text) == ["1.0"]
    assert re.findall(r"OLSEN_ATTENUATION *= *(\S+)", text) == [".false."]


# Points that stand for cells


def test_steps_of_a_gradient_keep_its_travel_time():
    layers = Profile([0, 1, 1], {"vp": [1.0, 4.0, 6.0], "vs": [0.2, 2.0, 3.5]}).flat_layers()
    assert (layers.thickness / layers.vs).sum() == pytest.approx(np.log(10) / 1.8, rel=1e-6)


def test_cell_means_keep_the_time_through_a_film_of_sediment(tmp_path):
    model = Profile.layered([0, 0.05], vp=[1.6, 6], vs=[0.2, 3.5], density=[1.8, 2.7])
    options = {"format": "specfem", "region": (15, 15.2, 45, 45.15), "depths": (0, 8), "spacing": 8}
    # The top point stands for 400 m: 0.35 km too many at 0.2 km/s, in place of 3.5.
    with pytest.warns(GeocrustWarning, match="1.65 s late"):
        geocrust.export(model, output=tmp_path / "points", **options)
    geocrust.export(model, output=tmp_path / "means", cell_means=True, **options)
    depths = 4 + 4 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
    vs = geocrust.read(tmp_path / "means", Model).sample(15.1, 45.07, depths)["vs"]
    assert np.array([9, 49, 64, 49, 9]) / 180 @ (8 / vs) == pytest.approx(0.05 / 0.2 + 7.95 / 3.5, abs=0.005)


def test_the_warning_of_steep_layers_foretells_fm3ds_error(tmp_path):
    """fm3d's S came 0.07 s early at the station above the source."""
    with pytest.warns(GeocrustWarning, match=r"S times will be up to about 0\.0[5-9] s early"):
        targets.export_fm3d(SETTINGS["sediments"](), tmp_path)


# FMTOMO


def lines_of(path):
    return [line.split() for line in path.read_text().splitlines()]


@pytest.mark.parametrize(("elevation", "depth", "legs"), [(-3, 0, "0 2 2 1"), (-30, 0.03, "0 2")])
def test_a_station_just_under_bare_rock_is_not_in_the_pinched_layer(elevation, depth, legs, tmp_path):
    setting = SETTINGS["basin"]()
    options = {
        "stations": Stations(setting.sites[4:5].assign(elevation=elevation)),
        "events": Picks(setting.events),
    }
    geocrust.export(setting.model, format="fmtomo", output=tmp_path, phase="Pg", spacing=4, **options)
    assert float(lines_of(tmp_path / "receivers.in")[1][0]) == pytest.approx(depth, abs=1e-6)
    assert lines_of(tmp_path / "sources.in")[5] == legs.split()


def test_first_arrivals_get_the_paths_that_they_took(tmp_path):
    setting = SETTINGS["regional"]()
    picks = setting.picks().take_events([0])
    table = picks.table[picks.first_arrivals()].query("station != 'S7'")
    stations = Stations(setting.sites.assign(delay_p=0.25))
    unnamed = Picks(picks.events, table.assign(phase=table["phase"].str[0], sigma=0.07))
    geocrust.export(
        setting.model, format="fmtomo", output=tmp_path, stations=stations, picks=unnamed, spacing=8
    )
    observed = lines_of(tmp_path / "otimes.dat")[1:]
    (tmp_path / "arrivals.dat").write_text("".join(" ".join([*row[:5], "F F\n"]) for row in observed))
    found = geocrust.read(tmp_path, Picks).table
    assert list(found["phase"]) == list(table["phase"])
    np.testing.assert_allclose(
        found["travel_time"], seconds(unnamed) - 0.25 * (unnamed.waves == "P"), atol=1e-4
    )
    assert {row[5] for row in observed} == {"0.07"}


def test_the_inversion_has_grids_of_one_shape_with_errors(tmp_path):
    targets.export_anomaly(tmp_path)
    rows = lines_of(tmp_path / "vgridsref.in")
    shapes = [row for row in rows if len(row) == 3][::3]
    assert len(shapes) == 4 and all(shape == shapes[0] for shape in shapes)
    velocity, error = np.array([row for row in rows[1:] if len(row) == 2], dtype=float).T
    np.testing.assert_allclose(error, 0.05 * velocity, atol=1e-6)
    assert lines_of(tmp_path / "frechet.in")[2:4] == [list("1212"), list("1122")]
    assert geocrust.read(tmp_path / "vgridsref.in").sample(16, 45, 5)["vs"] == pytest.approx(3.5)
    assert len(geocrust.read(tmp_path / "sourcesref.in").events) == 5


def test_asked_phases_keep_their_rays_beside_the_picks(tmp_path):
    setting = SETTINGS["70° N"]()
    options = {"stations": Stations(setting.sites), "picks": setting.picks(), "spacing": 8}
    geocrust.export(setting.model, format="fmtomo", output=tmp_path, phase="Pg,PmP", **options)
    time = np.loadtxt(tmp_path / "otimes.dat", skiprows=1)[:, 4].reshape(4, 8, 2)
    assert (time[..., 0] > 0).all() and (time[..., 1] < -50).all()


def test_picks_without_origin_times_are_not_dropped_in_silence(tmp_path):
    setting = SETTINGS["70° N"]()
    picks = Picks(setting.events.drop(columns="time"), setting.picks().table)
    with pytest.warns(GeocrustWarning, match="cannot invert here. That needs origin times"):
        geocrust.export(
            setting.model,
            format="fmtomo",
            output=tmp_path,
            stations=Stations(setting.sites),
            picks=picks,
            spacing=8,
        )


# What the readers leave

EVENT = "161014 0000  9.26 42.8020N  13.2112E    6.00   1.50\nCAMPP0  5.57\n\n"
HEADER = "# 2020 1 1 0 0 0.0 45.0 16.0 5.0 1.0 0 0 0 1\n"
STATION = "GTSRCE AAA LATLON 45 16 0 0.1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LAYER 0 6 0 3.5 0 2.7 0\nSOLID 1 5 0 3 0 2.7 0 0\n", "SOLID, which makes the model vary.*line 2"),
        ("LAYER 0 6 0 3.5 0 2.7 0\nINCLUDE deeper.in\n", "INCLUDE"),
        (STATION + "LOCDELAY AAA Pn 1 0.3\n", "phases other than P and S"),
        (STATION + "LOCDELAY BBB P 1 0.3\n", "stations that are not listed"),
        ("AAA ? ? ? P ? 20200101 0000 1.5 BOX 0.1 -1 -1 -1\n", "the kind of error BOX"),
        (EVENT + "9999\n" + EVENT, "what follows 9999.*lines 5, 6"),
        (
            "title\n  1\n 5.00       -3.00    1.000\n  1\n 3.00       -3.00    1.000\n 3.50        7.00    1.000\n",
            "line 6",
        ),
        (HEADER + "AAA 1.0 1 P\n# next\nAAA 2.0 1 P\n", "went to the event above"),
        ("AAA 45.0 116.0 100 2\n", "column 5"),
        (
            "RESET TEST(105)=1.\n\n  AAA 4000.00N 2000.00E   0\n\n  5.000  0.000\n\n  10.1000.2000. 1.75\n",
            "gradients",
        ),
    ],
)
def test_a_reader_names_what_it_leaves(text, message, tmp_path):
    (tmp_path / "file").write_text(text)
    with pytest.warns(GeocrustWarning, match=message):
        geocrust.read(tmp_path / "file")


def test_receivers_beyond_the_count_are_named(tmp_path):
    (tmp_path / "receivers.in").write_text("1\n0 45 16\n1\n1\n1\n0 45 17\n1\n1\n1\n")
    with pytest.warns(GeocrustWarning, match="4 lines were not used"):
        geocrust.read(tmp_path / "receivers.in")
