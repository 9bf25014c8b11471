"""The files and objects of other receiver-function programs, and folders with a few bad files."""

import shutil

import h5py
import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.sac import SACTrace

import geocrust
from geocrust import GeocrustError, GeocrustWarning, ReceiverFunctions, RfReading, StationTraces
from geocrust.io.receiver_functions.stream import from_stream

TIME = np.arange(500) * 0.1 - 10
PULSES = 0.5 * np.exp(-4 * TIME**2) + 0.15 * np.exp(-4 * (TIME - 4) ** 2)
P = obspy.UTCDateTime(2020, 1, 1)
ITERATIVE = "rf 1.1.2: deconvolve(func=None::gauss=0.45016::method='iterative'::winsrc='P')"
PYGLIMER = {"kuser0": "time", "kuser1": "P", "kcmpnm": "PRF", "b": 0.0, "a": 10.0, "user1": 6.6717}


def sac(path, samples=PULSES, **header):
    usual = {"delta": 0.1, "b": -10.0, "kstnm": "ABC", "user0": 2.0, "user1": 0.06 * 6371}
    SACTrace(data=samples.astype("f4"), **usual | header).write(str(path))
    return path


def rf_trace(**stats):
    usual = {"station": "ABC", "channel": "BHR", "delta": 0.1, "starttime": P - 10, "onset": P}
    return obspy.Trace(PULSES.copy(), usual | {"slowness": 6.6717, "processing": [ITERATIVE]} | stats)


def radial(*sources):
    return ReceiverFunctions.from_traces(StationTraces.of(sources, RfReading())[0].radial())


def test_real_hdf5_files_hold_what_their_attributes_say(data):
    path = data / "rf-basin-oplo/low-frequency.h5"
    rfs = geocrust.read(path)
    assert (len(rfs), rfs.time[0], rfs.time[-1], rfs.delta) == pytest.approx((14, -10, 40, 0.025))
    row = rfs.table.iloc[0]
    assert (row["network"], row["station"], row["component"]) == ("NL", "OPLO", "R")
    numbers = row[["slowness", "gauss", "back_azimuth", "lon", "lat"]].tolist()
    assert numbers == pytest.approx([5.28887 / 111.195, 0.99140, 32.9502, 5.8121, 51.5888], rel=1e-4)
    with h5py.File(path) as file:
        (samples,) = file["waveforms/NL.OPLO./2008-07-23T15:26:20"].values()
        np.testing.assert_allclose(rfs.data[0], samples[:] * 0.99140 / np.sqrt(np.pi), atol=1e-4)


def test_q_files(tmp_path):
    comment = '{"station_latitude":45.5,"station_longitude":7.0,"station_elevation":850.0,"phase":"P"}'
    headers = {"P-ONSET": P, "SLOWNESS": 6.6717, "AZIMUTH": 40.0, "COMMENT": comment}
    obspy.Stream([rf_trace(sh=headers), rf_trace(sh=headers, channel="BHT")]).write(str(tmp_path / "a"), "Q")
    for name in ("a.QHD", "a.QBN"):
        rfs = geocrust.read(tmp_path / name, gauss=2)
        np.testing.assert_allclose(rfs.time, TIME, atol=1e-9)
        np.testing.assert_allclose(rfs.data[0], PULSES * 2 / np.sqrt(np.pi), atol=1e-6)
        found = rfs.table[["slowness", "back_azimuth", "lat", "elevation"]].iloc[0].tolist()
        assert found == pytest.approx([0.06, 40, 45.5, 850]) and list(rfs.table["component"]) == ["R", "T"]
    (tmp_path / "a.QBN").write_bytes((tmp_path / "a.QBN").read_bytes()[:3000])
    with pytest.raises(GeocrustError, match="cut short"):
        geocrust.read(tmp_path / "a.QHD")
    (tmp_path / "a.QBN").unlink()
    with pytest.raises(GeocrustError, match=r"beside it, in a\.QBN"):
        geocrust.read(tmp_path / "a.QHD")


def test_streams_in_and_out(tmp_path):
    rfs = from_stream(obspy.Stream([rf_trace(back_azimuth=-20.0, station_elevation=120.0)]))
    np.testing.assert_allclose(rfs.data[0], PULSES * 2 / np.sqrt(np.pi), atol=1e-5)
    (trace,) = rfs.to_obspy()
    stats = trace.stats
    assert (stats.slowness, stats.back_azimuth, stats.onset - stats.starttime) == pytest.approx(
        (6.6717, 340, 10)
    )
    pd.testing.assert_frame_equal(radial(rfs.to_obspy()).to_table(), rfs.to_table())
    cut = obspy.read(sac(tmp_path / "a.sac", kuser0="Ray Para", user0=0.06, user1=2.0))
    cut.trim(cut[0].stats.starttime + 5)
    assert radial(cut).time[[0, radial(cut).data.argmax()]] == pytest.approx([-5, 0])


@pytest.mark.parametrize(
    ("stats", "words"),
    [
        ({"phase": "S"}, "S receiver function"),
        ({"type": "profile"}, "along a profile"),
        ({"channel": "BHN"}, "raw record"),
        ({"onset": P + 100}, "--onset"),
        ({"slowness": 0.06}, "s/deg"),
    ],
)
def test_streams_of_anything_else_are_refused(stats, words):
    with pytest.raises(GeocrustError, match=words):
        from_stream([rf_trace(**stats)])


def test_moveout_is_named():
    with pytest.warns(GeocrustWarning, match="moveout of Ps"):
        from_stream([rf_trace(moveout="Ps")])


def test_pyglimer_names_no_axes(tmp_path):
    rfs = radial(sac(tmp_path / "r.sac", **PYGLIMER))
    assert (rfs.time[0], rfs.column("slowness")[0]) == pytest.approx((-10, 0.06))
    assert rfs.table["component"][0] == "R"
    assert radial(sac(tmp_path / "q.sac", PULSES * (TIME > 2), **PYGLIMER)).table["component"][0] == "Q"
    with pytest.raises(GeocrustError, match="migrated to depth"):
        geocrust.read(sac(tmp_path / "d.sac", **PYGLIMER | {"kuser0": "depth"}))


def test_elevations(tmp_path):
    assert radial(sac(tmp_path / "a.eqr", stel=4.5)).column("elevation") == [4500]
    assert radial(sac(tmp_path / "a.eqr", stel=450.0)).column("elevation") == [450]
    seispy = {"kuser0": "Ray Para", "user0": 0.06, "user1": 2.0}
    with pytest.warns(GeocrustWarning, match="placeholder"):
        assert np.isnan(radial(sac(tmp_path / "b.sac", stel=-9999.0, **seispy)).column("elevation")).all()
    with pytest.warns(GeocrustWarning, match="If that is km"):
        radial(sac(tmp_path / "b.sac", stel=1.234, **seispy))


def test_bad_files_are_counted_and_stop_nothing(tmp_path):
    for k in range(5):
        sac(tmp_path / f"{k}.eqr", baz=10.0 * k)
    sac(tmp_path / "shadow.eqr", user1=-12345 * 6371.0)
    shutil.copy(tmp_path / "0.eqr", tmp_path / "0.spr")
    (tmp_path / "cut.eqr").write_bytes((tmp_path / "0.eqr").read_bytes()[:900])
    (tmp_path / "empty.eqr").touch()
    sac(tmp_path / "short.eqr", PULSES[:150])
    with pytest.warns(GeocrustWarning) as said:
        rfs = radial(tmp_path)
    assert (len(rfs), rfs.time[-1]) == pytest.approx((5, TIME[-1]))
    messages = " ".join(str(warning.message) for warning in said)
    assert all(words in messages for words in ("3 of 9 files", "shadow.eqr", "empty.eqr", "end far earlier"))


def test_a_station_finds_its_files_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (station,) = StationTraces.of([sac("a.eqr")], RfReading())
    monkeypatch.chdir(tmp_path.parent)
    assert len(station.radial()) == 1


def test_a_column_that_is_not_understood_is_named(tmp_path):
    pd.DataFrame({"time": TIME, "amplitude": PULSES, "wobble": 1.0, "snr": 3}).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.warns(GeocrustWarning, match=r"the columns wobble\."):
        geocrust.read(tmp_path / "a.csv", ReceiverFunctions)
