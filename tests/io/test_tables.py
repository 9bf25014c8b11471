import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

import geocrust
from geocrust import GeocrustError
from geocrust.io.tables import read_table

CLEAN = "lon,lat,moho\n15.5,45.25,30.125\n-16,-44.5,41\n17.75,43,28.5\n"
EXPECTED = [[15.5, -16, 17.75], [45.25, -44.5, 43], [30.125, 41, 28.5]]
BODY = CLEAN.partition("\n")[2]
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old line ends": CLEAN.replace("\n", "\r").encode(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "blanks and decimal commas": CLEAN.replace(",", "  ").replace(".", ",").encode(),
    "quoted decimal commas": b'lon,lat,moho\n"15,5","45,25","30,125"\n-16,"-44,5",41\n"17,75",43,"28,5"\n',
    "title": ("Moho depths, 2020 survey\n\n# a remark\n" + CLEAN + ",,\n\n").encode(),
    "title above blanks": ("Moho depths 2020\n" + CLEAN.replace(",", " ")).encode(),
    "no header": BODY.replace(",", ", ").encode(),
    "no header, a title": ("Depths from the survey of 2020\n" + BODY.replace(",", " ")).encode(),
    "header in a comment": ("# " + CLEAN.replace(",", " ")).encode(),
    "other names": ("LONG,Latitude (°),Moho Depth [km]\n" + BODY).encode(),
    "a row of units": b"lon,lat,moho\ndeg,deg,m\n15.5,45.25,30125\n-16,-44.5,41000\n17.75,43,28500\n",
    "units apart": ("lon lat moho (km)\n" + BODY.replace(",", " ")).encode(),
    "hemispheres": b"lon,lat,moho\n15.5E,45.25N,30.125\n16W,44.5 S,41\n17.75,43,28.5\n",
    "a total": (CLEAN + "Total,17.25,99.6\n").encode(),
    "remarks": CLEAN.replace("41\n", "41 # doubtful, see notes\n").encode(),
    "dashes for units": CLEAN.replace("moho\n", "moho\n-,-,-\n").encode(),
    "aligned tabs": b"lon\tlat\tmoho\n15.5\t45.25\t30.125\n-16\t\t-44.5\t41\n17.75\t43\t\t28.5\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_like_the_clean_one(form, tmp_path):
    (tmp_path / "t").write_bytes(SAVED[form])
    table = read_table(tmp_path / "t", ("lon", "lat", "moho"))
    np.testing.assert_allclose([*table.positions(), table.numbers("moho")], EXPECTED)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Moho depths"], [], ["Lon", "Lat", "Moho"], *np.transpose(EXPECTED).tolist()):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    np.testing.assert_allclose(geocrust.read(tmp_path / "t.xlsx").table.T, EXPECTED)


def test_code_pages(tmp_path):
    (tmp_path / "s.csv").write_bytes("station;lon;lat;elevation\nČAČ;15,5;45,5;120\n".encode("cp1250"))
    with pytest.warns(geocrust.GeocrustWarning, match="--encoding"):
        geocrust.info(tmp_path / "s.csv")
    geocrust.export(tmp_path / "s.csv", format="csv", output=tmp_path / "out.csv", encoding="cp1250")
    assert "ČAČ,15.5,45.5,120" in (tmp_path / "out.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("mark", ["", "NA", "-", "nan", "-999", "-9999", "#N/A"])
def test_missing_marks(mark, tmp_path):
    (tmp_path / "t").write_text(CLEAN.replace("30.125", mark))
    np.testing.assert_equal(read_table(tmp_path / "t").numbers("moho"), [np.nan, 41, 28.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("41", "4l"), "line 3.*'4l'"),
        (CLEAN.replace("30.125", "3O"), "line 2.*'3O'"),
        (CLEAN.replace("15.5", "#DIV/0!"), "line 2.*'#DIV/0!'"),
        (CLEAN.replace("41", "41,5"), "line 3.*4 cells"),
        (CLEAN.replace(",28.5", ""), "line 4.*2 cells"),
        ("lon,lat,moho\n45,120,30\n", "swapped"),
        ("lon,lat,moho\n15,45,30000\n", "moho_m"),
        ("lon,lat,moho\n15,45,-30\n", "positive downwards"),
        ("lon,lat,vp\n15,45,6100\n", "vp_m_s"),
        ("lon,lat,elevation\n15,45,1.2\n16,45,0.3\n", "looks like km"),
        ('lon,lat,moho\n15.5,45,"1,234"\n', "thousands"),
        ("lon,lat,moho\n", "no rows"),
    ],
)
def test_doubtful_tables_are_refused(text, message, tmp_path):
    (tmp_path / "t").write_text(text)
    with pytest.raises(GeocrustError, match=message):
        read_table(tmp_path / "t").frame()


def test_dates(tmp_path):
    spellings = [
        "2016-10-14T03:25:07.5Z",
        "2016/10/14 03:25:07.5",
        "14.10.2016 03:25:07.5",
        "2016-10-14 05:25:07.5+02:00",
    ]
    (tmp_path / "t").write_text("time,lon\n" + "".join(f"{text},1\n" for text in spellings))
    assert (read_table(tmp_path / "t").times("time") == np.datetime64("2016-10-14T03:25:07.5")).all()
    (tmp_path / "t").write_text("time,lon\n01/02/2024 10:00,1\n")
    with pytest.raises(GeocrustError, match="two ways"):
        read_table(tmp_path / "t").times("time")


@pytest.mark.parametrize(
    "text", ["top,vp\n0,6\n30,8\n", "thickness,vp_m_s\n30,6000\n0,8000\n", "depth,vp\n0,6\n30,6\n30,8\n"]
)
def test_three_ways_to_write_a_profile(text, tmp_path):
    (tmp_path / "t").write_text(text)
    profile = geocrust.read(tmp_path / "t")
    np.testing.assert_allclose(profile.sample(0, 0, [-1, 29.9, 30, 90])["vp"], [6, 6, 8, 8])
    assert profile.moho == 30


def test_real_tables(data):
    counts = {"seisCRUST_thickness_europe.csv": 4715, "moho_depths_all.dat": 979, "Spada_moho.dat": 4803}
    for name, count in counts.items():
        assert geocrust.info(data / "moho-europe" / name)["points"] == count
    assert all(
        geocrust.info(path)["format"] == "seiscrust" for path in data.glob("vp-profiles-alps/**/*.dat")
    )


def test_a_known_name_in_a_unit_of_another_kind_stays_as_it_is(tmp_path):
    (tmp_path / "t.csv").write_text("lon,lat,distance_deg,depth_m\n10,45,67.5,2000\n")
    table = geocrust.read(tmp_path / "t.csv", geocrust.Points).table
    assert table.iloc[0].to_dict() == {"lon": 10, "lat": 45, "distance_deg": 67.5, "depth": 2}
    (tmp_path / "m.csv").write_text("top,vp,vs_km\n0,6,3.5\n")
    with pytest.raises(GeocrustError, match="no unit of vs"):
        geocrust.read(tmp_path / "m.csv", geocrust.Profile)


def test_a_table_that_fails_as_stations_opens_as_points(tmp_path):
    (tmp_path / "t.csv").write_text("station,lon,lat,elevation\nA,10,45,100\nA,11,45,100\n")
    with pytest.warns(geocrust.GeocrustWarning, match="listed twice"):
        assert geocrust.info(tmp_path / "t.csv")["kind"] == "points"
    with pytest.raises(GeocrustError, match="listed twice"):
        geocrust.read(tmp_path / "t.csv", geocrust.Stations)


@pytest.mark.parametrize(
    ("given", "meant"), [([-99.0], [-99.0]), ([-999.0], [np.nan]), ([15, -99.0], [15, np.nan])]
)
def test_a_lone_longitude_of_minus_99_is_no_fill_value(given, meant):
    table = read_table(pd.DataFrame({"lon": given, "lat": 19.4}))
    np.testing.assert_array_equal(table.positions()[0], meant)


@pytest.mark.parametrize("cell", ["1476415507.5", "1476415507500", "1476415507500000000", "1.4764155075e+09"])
def test_seconds_since_1970(cell):
    times = read_table(pd.DataFrame({"time": [cell, ""], "lon": 1})).times("time")
    np.testing.assert_equal(times, np.array(["2016-10-14T03:25:07.5", "NaT"], dtype="datetime64[ns]"))


def test_packed_dates_are_not_taken_for_seconds():
    with pytest.raises(GeocrustError, match="could be a date"):
        read_table(pd.DataFrame({"time": ["1610140325", "1610151210", "1611020001"]})).times("time")
