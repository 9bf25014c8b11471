import pickle
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.inventory import Response
from obspy.io.sac import SACTrace
from obspy.signal.rotate import rotate_zne_lqt
from obspy.taup import TauPyModel

import geocrust
from geocrust import GeocrustError, Profile, ReceiverFunctions, Stations
from geocrust.core.data.receiver_functions import RfReading
from geocrust.inverse import stacking
from geocrust.inverse.observed import read_observed
from geocrust.workflows.rf import records as rf_records
from geocrust.workflows.rf.processing import Motion, rotated
from geocrust.workflows.rf.rays import direct_p

pytestmark = pytest.mark.filterwarnings("ignore::geocrust.GeocrustWarning")
EXACT = {"deconvolution": "least-squares", "damping": 1e-6, "band": (0.01, 3)}
CRUST = Profile.layered([0, 35], vp=[6.3, 8.1], vs=[3.6, 4.5], density=[2.8, 3.3])


class Survey:
    """Synthetic records of one station, which a test may spoil before they are processed."""

    def __init__(self, source, folder):
        self.stream = obspy.read(source / "waveforms/*").sort(["starttime", "channel"])
        self.inventory, self.folder = obspy.read_inventory(source / "stations.xml"), folder
        self.events = geocrust.read(source / "events.xml")

    def event(self, k):
        """The east, north and vertical traces."""
        return self.stream.traces[3 * k : 3 * k + 3]

    def run(self, **options):
        for trace in self.stream:
            trace.data = trace.data.astype(float)
        self.stream.write(self.folder / "records.mseed", encoding="FLOAT64")
        self.inventory.write(self.folder / "stations.xml", "STATIONXML")
        inputs = {
            "events": self.events,
            "stations": self.folder / "stations.xml",
            "output": self.folder / "rf",
        }
        return geocrust.rf(self.folder / "records.mseed", figures=0, force=True, **inputs | options).tables[
            "records"
        ]

    def radial(self):
        rfs = geocrust.read(self.folder / "rf", ReceiverFunctions)
        return rfs.take(rfs.table["component"] != "T")

    def misfit(self):
        """The largest difference from the true receiver functions."""
        rfs = self.radial()
        options = {"slowness": list(rfs.column("slowness")), "component": rfs.table["component"][0]}
        truth = geocrust.synth("rf", CRUST, window=(-10, 90), step=rfs.delta, **options)
        return np.abs(rfs.data.ravel() - truth["amplitude"]).max()


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    geocrust.synth("rf", CRUST, at=(180.2, -38), records=12, noise=1e-4, output=folder)
    return folder


@pytest.fixture
def survey(records, tmp_path):
    return Survey(records, tmp_path)


def correlation(time, *traces):
    return np.corrcoef([np.asarray(trace)[(time >= -5) & (time <= 30)] for trace in traces])[0, 1]


def test_sac_headers_alone_give_the_trace_of_ears(data, tmp_path):
    geocrust.rf(data / "rf-z16a/raw-event", gauss=2.5, window=(-30, 120), output=tmp_path, figures=0)
    for letter, least in (("R", 0.98), ("T", 0.95)):
        ours = geocrust.read(next(tmp_path.rglob(f"*.{letter}.sac")))
        ears = geocrust.read(data / f"rf-z16a/sac/2008_232_16_30_13.it{letter.lower()}")
        theirs = np.interp(ours.time, ears.time, ears.data[0])
        assert correlation(ours.time, ours.data[0], theirs) > least
        assert ours.data.max() == pytest.approx(theirs.max(), rel=0.1) or letter == "T"


def test_pb01_agrees_with_rf_and_seispy(data, cli):
    folder = data / "rf-raw-pb01"
    inputs = [
        folder / "waveforms.mseed",
        "--events",
        folder / "events.xml",
        "--stations",
        folder / "station.xml",
    ]
    cli("rf", *inputs, "-o", "rf")
    table, peer = pd.read_csv("rf/records.csv").sort_values("time"), pd.read_csv(folder / "events.csv")
    assert list(table["status"] == "kept") == list(peer["status"] == "used")
    np.testing.assert_allclose(
        table["slowness"].dropna() * 111.195, peer.query("status == 'used'")["slowness_s_deg"], rtol=2e-3
    )
    mean = np.mean([geocrust.read(Path("rf") / file).data[0] for file in table["file"].dropna()], axis=0)
    expected = sum(pd.read_csv(path) for path in folder.glob("expected/*.csv")) / 7
    for name in ("rf_iter_r", "seispy_iter_r"):
        assert correlation(expected["time_s"], mean, expected[name]) > 0.97
    assert Path("rf/CX.PB01/section.png").is_file() and Path("rf/piercing.png").is_file()


@pytest.mark.parametrize("rotation", ["zrt", "lqt"])
def test_records_give_the_true_receiver_functions(survey, rotation):
    assert (survey.run(rotation=rotation)["status"] == "kept").all()
    assert survey.misfit() < 0.02


@pytest.mark.parametrize("method", ["water-level", "least-squares"])
def test_the_linear_methods_do_too(survey, method):
    assert (survey.run(deconvolution=method, damping=1e-4, band=(0.01, 3))["status"] == "kept").all()
    assert survey.misfit() < 0.02


def test_orientations_gains_and_sample_times_follow_each_epoch(survey):
    station, change = survey.inventory[0][0], survey.event(6)[0].stats.starttime - 100
    for old, (code, azimuth, dip, gain) in zip(
        list(station.channels), [("BHZ", 0, 90, 1), ("BH1", 130, 0, 2), ("BH2", 40, 0, 0.5)], strict=True
    ):
        new = old.copy()
        old.end_date, new.start_date, new.code, new.azimuth, new.dip = change, change, code, azimuth, dip
        new.response.instrument_sensitivity.value *= gain
        station.channels.append(new)
    for k in range(6, 12):
        east, north, up = survey.event(k)
        along = [north.data * np.cos(a) + east.data * np.sin(a) for a in np.radians([130, 40])]
        later = np.fft.irfft(np.fft.rfft(along[1]) * np.exp(2j * np.pi * np.fft.rfftfreq(1800, 0.1) * 0.04))
        north.data, east.data, up.data = 2 * along[0], 0.5 * later, -up.data
        north.stats.channel, east.stats.channel = "BH1", "BH2"
        east.stats.starttime += 0.04
    assert (survey.run()["status"] == "kept").all()
    assert survey.misfit() < 0.02


@pytest.mark.parametrize("marker", ["o", "a"])
def test_fast_sac_files_with_an_origin_or_a_pick(survey, marker):
    files = survey.folder / "sac"
    files.mkdir()
    for k, event in survey.events.events.head(3).iterrows():
        for trace in survey.event(k):
            sac = SACTrace.from_obspy_trace(trace.resample(100, window=None))
            sac.stlo, sac.stla, sac.evlo, sac.evla = 180.2, -38, event["lon"], event["lat"]
            sac.evdp = 1000 * event["depth"]
            setattr(sac, marker, 60.0 if marker == "a" else obspy.UTCDateTime(event["time"]) - sac.reftime)
            sac.write(str(files / f"[{k}]{trace.id}"))
    assert geocrust.rf(files, output=survey.folder / "rf", figures=0).summary["kept"] == 3
    assert survey.radial().delta == pytest.approx(0.05) and survey.misfit() < 0.02


def test_unlike_short_period_sensors_are_made_alike(survey):
    frequency = np.fft.rfftfreq(7200, 0.1)
    for channel, period in zip(survey.inventory[0][0], (1.0, 2.0, 0.8), strict=True):
        poles = 2 * np.pi / period * np.array([-0.7 + 0.714j, -0.7 - 0.714j])
        channel.response = Response.from_paz([0j, 0j], list(poles), 200.0, 4.0, "M/S", "COUNTS", 4.0)
        gain = channel.response.get_evalresp_response_for_frequencies(frequency, "VEL")
        for trace in survey.stream.select(channel=channel.code):
            trace.data = np.fft.irfft(np.fft.rfft(trace.data, 7200) * gain)[:1800]
    for motion in ("velocity", "displacement"):
        survey.run(response=motion, **EXACT)
        assert len(survey.radial()) == 12 and survey.misfit() < 0.02
    survey.run(response="none", **EXACT, quality_control=False)
    assert survey.misfit() > 0.1


def test_each_bad_record_is_skipped_with_its_reason(survey):
    assert (survey.run()["status"] == "kept").all()
    events = [survey.event(k) for k in range(12)]
    start = events[0][0].stats.starttime
    survey.stream += events[0][0].slice(start + 80).copy()
    events[0][0].trim(None, start + 70)
    survey.stream.remove(events[1][1])
    events[2][2].data[:] = 7
    events[3][0].data = events[3][0].data[:1000]
    events[4][2].data *= -1
    events[5][2].data = np.random.default_rng(0).normal(0, 1e4, 1800) * np.linspace(2, 0.2, 1800)
    survey.events.events.loc[6, "depth"] = np.nan
    survey.events.events.loc[7, "magnitude"] = 5.0
    survey.events.events.loc[8, "time"] += pd.Timedelta(hours=3)
    events[9][2].data //= 100
    # Records that are merely split, or partly repeated, are whole.
    survey.stream += events[10][0].slice(events[10][0].stats.starttime + 70).copy()
    events[10][0].data = events[10][0].data[:900]
    reasons = ["gap", "missing component", "dead channel", "too short", "first pulse", "snr", "bad event"]
    assert list(survey.run()["reason"]) == [*reasons, "magnitude", "no record", "amplitude", "", ""]
    assert len(survey.radial()) == 2  # the first run's traces are gone


def test_noise_alone_is_never_kept(survey):
    random = np.random.default_rng(0)
    for trace in survey.stream:
        trace.data = random.normal(0, 1e4, 1800)
    with pytest.raises(GeocrustError, match=r"no record was kept.*--min-snr"):
        survey.run()
    assert not (survey.folder / "rf").exists()


def rewire(survey, events, matrix):
    """Mix the north and east channels of some events."""
    for k in events:
        east, north, _ = survey.event(k)
        north.data, east.data = np.array(matrix) @ [north.data, east.data]


def turned(degrees):
    """What a sensor records whose north points so far clockwise of north."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return [[cos, sin], [-sin, cos]]


@pytest.mark.parametrize(
    ("matrix", "turn", "fault"),
    [
        (turned(30), 30, "turned by 30°"),
        (turned(-90), -90, "turned by -90°"),
        (turned(180), 180, "vertical reversed"),
        ([[0, 1], [1, 0]], 90, "north and east swapped"),
        ([[-1, 0], [0, 1]], 180, "north reversed"),
    ],
)
def test_faulty_sensors_are_named_and_corrected(survey, matrix, turn, fault):
    rewire(survey, range(12), matrix)
    with pytest.warns(geocrust.GeocrustWarning, match=fault):
        assert (survey.run()["status"] == "kept").all()
    (row,) = pd.read_csv(survey.folder / "rf/orientations.csv").itertuples()
    assert (row.turn - turn + 180) % 360 - 180 == pytest.approx(0, abs=1) and row.corrected
    assert survey.misfit() < 0.02


def test_a_sound_sensor_on_slow_sediment_is_not_turned(tmp_path):
    basin = Profile.layered([0, 2, 35], vp=[1.8, 6.3, 8.1], vs=[0.4, 3.6, 4.5], density=[2, 2.8, 3.3])
    geocrust.synth("rf", basin, at=(10, 40), records=10, noise=0.03, output=tmp_path / "in")
    survey = Survey(tmp_path / "in", tmp_path)
    survey.run(quality_control=False)
    assert list(pd.read_csv(tmp_path / "rf/orientations.csv")["turn"]) == pytest.approx([0], abs=5)


def test_a_sensor_that_was_turned_one_day(survey):
    rewire(survey, range(5, 12), turned(70))
    survey.run()
    table = pd.read_csv(survey.folder / "rf/orientations.csv")
    assert list(table["turn"]) == pytest.approx([0, 70], abs=1) and list(table["records"]) == [5, 7]
    assert list(table["corrected"]) == [False, True] and survey.misfit() < 0.02


def test_the_user_may_forbid_or_state_a_turn(survey):
    rewire(survey, range(12), turned(170))
    with pytest.raises(GeocrustError, match=r"first pulse 12.*--turn"):
        survey.run(orient=False)
    survey.run(turn=170)
    assert survey.misfit() < 0.02


def test_a_vertical_swapped_with_north_is_named(survey):
    for k in range(12):
        _, north, up = survey.event(k)
        north.data, up.data = up.data, north.data
    with pytest.warns(geocrust.GeocrustWarning, match="vertical swapped with north"):
        survey.run(quality_control=False)


def test_obspy_objects_stand_for_files(survey, records):
    untouched, catalogue = survey.stream.copy(), obspy.read_events(records / "events.xml")
    inputs = {"events": catalogue, "stations": survey.inventory, "output": survey.folder / "rf"}
    table = geocrust.rf(survey.stream, figures=0, **inputs).tables["records"]
    assert (table["status"] == "kept").all() and table["response_removed"].all()
    assert survey.misfit() < 0.02 and survey.stream == untouched


def test_records_are_found_from_any_folder_and_read_one_at_a_time(survey, monkeypatch):
    monkeypatch.chdir(survey.folder)
    survey.stream.write("records.mseed")
    (pieces,) = rf_records.index_records(["records.mseed"]).values()
    monkeypatch.chdir(survey.folder.parent)
    read, locked = obspy.read, []
    monkeypatch.setattr(
        obspy, "read", lambda *a, **k: locked.append(rf_records._READING.locked()) or read(*a, **k)
    )
    assert len(rf_records.Archive(pieces).channel(pieces[:1], pieces[0].start, pieces[0].end, 0).data) == 1800
    assert locked == [True]


def test_a_pickle_is_never_opened(tmp_path):
    class Opener:
        def __reduce__(self):
            return Path.touch, (tmp_path / "opened",)

    (tmp_path / "records").write_bytes(pickle.dumps([obspy.Stream(), Opener()], protocol=2))
    with pytest.raises(GeocrustError, match="no record"):
        geocrust.rf(tmp_path / "records", output=tmp_path / "rf")
    assert not (tmp_path / "opened").exists()


def test_a_network_gives_the_moho_under_each_station(tmp_path):
    places = {"station": ["A", "B"], "lon": [359.9, 0.1], "lat": 50.0, "elevation": [0, 2000]}
    stations = Stations(pd.DataFrame(places))
    geocrust.synth("rf", CRUST, stations=stations, records=12, noise=0.02, output=tmp_path / "in")
    for jobs in (1, 2):
        inputs = {
            "events": tmp_path / "in/events.xml",
            "stations": stations,
            "output": tmp_path / f"rf{jobs}",
        }
        geocrust.rf(tmp_path / "in", jobs=jobs, figures=0, **inputs)
    for name in ("records.csv", "XX.B/isotropic.csv"):
        assert (tmp_path / "rf1" / name).read_text() == (tmp_path / "rf2" / name).read_text()
    (stored,), (fresh,) = (
        read_observed([tmp_path / "rf1/XX.B" / name], RfReading()) for name in ("isotropic.csv", "")
    )
    assert stored.slowness_spread == pytest.approx(fresh.slowness_spread, abs=1e-6)
    for name in ("amplitude", "correlation"):
        np.testing.assert_allclose(getattr(stored, name), getattr(fresh, name), atol=1e-5)
    table = geocrust.invert("hk", rf=tmp_path / "rf1").tables["stations"]
    np.testing.assert_allclose(table[["thickness", "moho"]], [[35, 35], [37, 35]], atol=0.3)


def test_interpolated_rays_agree_with_taup():
    model = TauPyModel("iasp91")
    for distance, depth in [(30.2, 0), (44.7, 33.4), (67, 210), (89.5, 640)]:
        arrival = model.get_travel_times(depth, distance, ["P"])[0]
        time, slowness = direct_p(distance, depth)
        assert time == pytest.approx(arrival.time, abs=0.1)
        assert slowness == pytest.approx(arrival.ray_param / 6371, rel=3e-3)
    assert direct_p(105, 10) is None


def test_the_axes_are_those_of_obspy_with_q_turned_round():
    motion = np.random.default_rng(0).standard_normal((3, 5))
    expected = np.array(rotate_zne_lqt(*motion, 130, 25)) * [[1], [-1], [1]]
    np.testing.assert_allclose(rotated(Motion(np.arange(5), motion, False), 130, 25), expected)


def test_moveout_aligns_the_moho_conversion():
    rfs = ReceiverFunctions.from_table(geocrust.synth("rf", CRUST, slowness=[0.04, 0.058, 0.08], step=0.01))
    near = (rfs.time > 3) & (rfs.time < 6)
    before, after = (
        rfs.time[near][r.data[:, near].argmax(axis=1)] for r in (rfs, stacking.moveout(rfs, 0.058))
    )
    assert np.ptp(before) > 0.25 and after == pytest.approx(before[1], abs=0.021)


def test_piercing_points_lie_towards_the_source():
    table = pd.DataFrame({"lon": [179.99], "lat": 0.0, "back_azimuth": 90.0, "slowness": 0.06})
    lon, lat = stacking.piercing_points(table, 20)
    assert (lon[0] + 180.01) * 111.32 == pytest.approx(20 * np.tan(np.arcsin(0.06 * 3.36)), rel=0.01)
    assert lat[0] == pytest.approx(0)


def test_harmonics_see_through_uneven_coverage_with_the_right_error_and_correlation():
    random, time = np.random.default_rng(0), np.arange(600) * 0.1 - 5
    azimuth = np.r_[random.uniform(0, 60, 40), random.uniform(0, 360, 40)]
    pattern = 1 + 0.5 * np.cos(np.radians(azimuth)) - 0.3 * np.sin(np.radians(2 * azimuth))
    kernel = np.exp(-4 * np.arange(-2, 2.05, 0.1) ** 2)
    noise = [np.convolve(random.normal(0, 0.05, 640), kernel, "valid") for _ in azimuth]
    rfs = ReceiverFunctions(time, pattern[:, None] + noise, {"back_azimuth": azimuth})
    found = stacking.harmonics(rfs, 0)
    np.testing.assert_allclose(found.terms.mean(axis=1), [1, 0.5, 0, 0, -0.3], atol=0.01)
    assert np.std((found.terms[0] - 1) / found.sigma[0]) == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(found.correlation[:15], np.exp(-2 * (np.arange(15) * 0.1) ** 2), atol=0.05)
    assert len(stacking.harmonics(rfs.take(np.arange(40)), 0).terms) == 1  # one sector cannot tell them apart
