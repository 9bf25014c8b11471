import json

import numpy as np
import pandas as pd
import pytest
from obspy.io.sac import SACTrace

import geocrust
from geocrust import GeocrustError, ReceiverFunctions
from geocrust.core.data.receiver_functions import RfReading
from geocrust.inverse.observed import read_observed

TIME = np.arange(800) * 0.05 - 10
UNIT_PEAK = 0.5 * np.exp(-4 * TIME**2)
UNIT_AREA = UNIT_PEAK * 2 / np.sqrt(np.pi)
FLAVOURS = {
    "rf.sac": {"kuser0": "rf", "user0": 20.0, "user1": 0.06 * 111.195, "b": 0.0, "a": 10.0},
    "seispy.sac": {"kuser0": "Ray Para", "user0": 0.06, "user1": 2.0},
    "cps.2.0": {"kuser0": "Rftn", "user0": 2.0, "user4": 0.06, "a": 437.9},
    "ears.itr": {
        "kuser2": "rayparam",
        "user0": 90.0,
        "user1": 2.0,
        "user2": 0.06,
        "b": 697.669,
        "a": 707.669,
    },
    "zhu.ri": {"user0": 0.06, "user1": 5.0, "a": 512.0},
    "funclab.eqr": {"user0": 2.0, "user1": 0.06 * 6371},
}


def sac(path, samples=UNIT_AREA, order="little", **header):
    trace = SACTrace(
        data=samples.astype("f4"), **{"delta": 0.05, "b": -10.0, "kstnm": "ABC", "baz": 40.0} | header
    )
    trace.write(str(path), byteorder=order)
    return path


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("name", FLAVOURS)
def test_every_flavour_gives_the_same_trace(tmp_path, name, order):
    path = sac(tmp_path / name, UNIT_PEAK if name == "rf.sac" else UNIT_AREA, order, **FLAVOURS[name])
    (found,) = read_observed([path], RfReading(gauss=2))
    np.testing.assert_allclose(found.time, TIME, atol=1e-9)
    np.testing.assert_allclose(found.amplitude, UNIT_AREA, atol=1e-6)
    assert (found.slowness, found.gauss, found.incidence) == pytest.approx((0.06, 2, 0))


@pytest.mark.parametrize(("name", "output"), [("sac", "copy.sac"), ("rf-table", "copy.csv")])
def test_a_unit_peak_is_remembered_until_its_gaussian_is_given(tmp_path, name, output):
    path = sac(tmp_path / "rf.sac", UNIT_PEAK, **FLAVOURS["rf.sac"])
    geocrust.export(path, format=name, output=tmp_path / output)
    for source in (geocrust.read(path), tmp_path / output):
        np.testing.assert_allclose(
            read_observed([source], RfReading(gauss=2))[0].amplitude, UNIT_AREA, atol=1e-6
        )


def test_gauss_chooses_among_several_and_overrides_one(tmp_path):
    paths = [
        sac(tmp_path / f"{a}.sac", a * UNIT_PEAK, kuser0="Rftn", user0=a, user4=0.06) for a in (1.0, 2.5)
    ]
    assert [trace.gauss for trace in read_observed(paths, RfReading())] == [1, 2.5]
    assert [trace.gauss for trace in read_observed(paths, RfReading(gauss=2.5))] == [2.5]
    with pytest.warns(geocrust.GeocrustWarning, match="in place of the 1"):
        assert read_observed(paths[:1], RfReading(gauss=2))[0].gauss == 2
    with pytest.raises(GeocrustError, match=r"have 1, 2\.5"):
        read_observed(paths, RfReading(gauss=2))


def test_real_files_of_rf_and_seispy_hold_their_published_numbers(data):
    folder = data / "rf-raw-pb01"
    events = pd.read_csv(folder / "events.csv").query("status == 'used'")
    for program in ("rf", "seispy"):
        rfs = geocrust.read(folder / f"sac-by-{program}", gauss=2)
        expected = [
            pd.read_csv(folder / f"expected/{name}.csv")[f"{program}_iter_r"] for name in events["event"]
        ]
        np.testing.assert_allclose(rfs.data, expected, atol=1e-5)
        np.testing.assert_allclose(rfs.column("slowness") * 111.195, events["slowness_s_deg"], atol=1e-3)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"kuser0": "Ray Para", "user0": 2.0}, "P has 0.01 to 0.13"),
        ({"kuser0": "Ray Para", "user0": 6.7}, "s/deg"),
        ({"kuser0": "Rftn", "user0": 2.0}, "user4.* is not set"),
        ({"kuser0": "rf", "user1": 6.7}, "does not give the onset"),
        ({"kuser0": "rf", "user1": 6.7, "a": 400.0}, "--onset"),
        ({"kuser0": "rf", "kuser1": "S", "user1": 11.0, "a": 0.0}, "S receiver function"),
        ({"user0": 0.06, "b": 0.0, "a": 10.0}, "--onset"),
        ({"kuser0": "geocrust", "kuser2": "format2", "user0": 0.06, "a": 0.0}, "newer"),
        ({}, "--flavour"),
    ],
)
def test_what_a_file_does_not_say_is_not_guessed(tmp_path, header, words):
    with pytest.raises(GeocrustError, match=f"bad.sac.*{words}"):
        geocrust.read(sac(tmp_path / "bad.sac", **header))


def test_overrides_read_any_sac_file(tmp_path):
    path = sac(tmp_path / "own.sac", UNIT_PEAK, b=5.0, t3=15.0, user7=6.6717)
    rfs = geocrust.read(path, onset="t3", slowness_header="user7:s/deg", gauss=2, normalisation="peak")
    assert (rfs.time[0], rfs.column("slowness")[0]) == pytest.approx((-10, 0.06))
    np.testing.assert_allclose(rfs.data[0], UNIT_AREA, atol=1e-6)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(GeocrustError, match="cut short"):
        geocrust.read(path)


def test_obspy_reads_our_files(cli):
    pd.DataFrame({"thickness": [30, 0], "vp": [6.3, 8], "vs": [3.6, 4.5], "density": 3}).to_csv(
        "m.csv", index=False
    )
    cli("synth", "rf", "m.csv", "--slowness", 0.07, "--gauss", 2.5, "--at", 170, -40, "-o", "one.sac")
    cli("synth", "rf", "m.csv", "--slowness", 0.07, "--gauss", 2.5, "-o", "one.csv")
    trace = SACTrace.read("one.sac")
    assert (trace.user0, trace.user1, trace.b, trace.a, trace.stla) == pytest.approx((0.07, 2.5, -5, 0, -40))
    assert (trace.kuser0, trace.kuser1, trace.kcmpnm) == ("geocrust", "unitarea", "R")
    np.testing.assert_allclose(trace.data, pd.read_csv("one.csv")["amplitude"], atol=1e-6)
    for name in ("one.sac", "one.csv"):
        about = json.loads(cli("info", name, "--json").stdout)
        assert (about["kind"], about["traces"], about["gauss"]) == ("receiver_functions", 1, [2.5])


@pytest.mark.parametrize("header", ["", "Time (s);RF\n", "t;amp\n", "time_s;amplitude (1/s)\ns;-\n"])
def test_plain_tables(tmp_path, header):
    path = tmp_path / "trace.txt"
    rows = "".join(f"{t:.2f};{a:.7f}\n" for t, a in zip(TIME, UNIT_AREA, strict=True))
    path.write_text(header + rows.replace(".", ","), encoding="utf-16")
    np.testing.assert_allclose(geocrust.read(path).data[0], UNIT_AREA, atol=1e-6)
    with pytest.raises(GeocrustError, match="--slowness"):
        read_observed([path], RfReading(gauss=2))


def test_faulty_tables_name_the_cause(tmp_path):
    table, path = pd.DataFrame({"time": TIME, "amplitude": UNIT_AREA}), tmp_path / "trace.csv"
    for faulty, words in (
        (table.drop(300), "line 302.*even steps"),
        (table.assign(time=TIME + 10), "--onset"),
        (table.assign(time=["x", *TIME[1:]]), "line 2.*'x'"),
        (table.assign(slowness=6.4), "line 2.*s/deg"),
    ):
        faulty.to_csv(path, index=False)
        with pytest.raises(GeocrustError, match=words):
            geocrust.read(path, ReceiverFunctions)


def test_traces_of_different_steps_share_an_axis(tmp_path):
    sac(tmp_path / "a.sac", **FLAVOURS["seispy.sac"])
    coarse = np.arange(300) * 0.1 - 5.03
    sac(tmp_path / "b.sac", 0.5 * np.exp(-4 * coarse**2), b=-5.03, delta=0.1, **FLAVOURS["seispy.sac"])
    rfs = geocrust.read(tmp_path)
    assert (rfs.time[0], rfs.time[-1], rfs.delta) == pytest.approx((-5, 24.85, 0.05))
    np.testing.assert_allclose(rfs.data[1], 0.5 * np.exp(-4 * rfs.time**2), atol=1e-4)
