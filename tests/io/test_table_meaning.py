"""Tables as papers write them, the columns that a user names, and what is said of those that nobody knows."""

import logging
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import geocrust
from geocrust import GeocrustError, GeocrustWarning, Model, Points, Profile, Stations
from geocrust.core.runtime.run import Run, running
from geocrust.io.tables import read_table
from geocrust.io.tables.names import meaning_of
from geocrust.workflows.data_errors import table_sigma

pytestmark = pytest.mark.filterwarnings("error::geocrust.GeocrustWarning")


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Writes text to a file in the working folder, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def save(text, name="t.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return save


def offered(message):
    """The value of the first --columns that a message offers."""
    return shlex.split(re.search(r"--columns ('[^']*'|\S+?(?=[.,;]?(\s|$)))", str(message))[1])[0]


SOUTH_WEST = {
    "degree signs": "Lat,Lon,Moho\n25°30′S,102°15′W,44\n0°45′00″S,101°7'30\"W,47\n",
    "signs and blanks": "Lat Lon Moho\n25° 30′ S 102° 15′ W 44\n0° 45′ S 101° 7′ 30″ W 47\n",
    "in the heading": "Latitude (°S),Longitude (°W),Moho\n25.5,102.25,44\n0.75,101.125,47\n",
    "in heading and cell": "Lat_S,Lon_W,Moho\n25.5S,102.25W,44\n0.75S,101.125W,47\n",
    "in a row of units": "Lat,Lon,Moho\n°S,°W,km\n25.5,102.25,44\n0.75,101.125,47\n",
    "columns of minutes": "Lat (deg),Lat (min),Lon (deg),Lon (min),Moho\n-25,30,-102,15,44\n-0,45,-101,7.5,47\n",
    "bare minutes": "lat min lon min moho\n-25 30 -102 15 44\n0 -45 -101 7.5 47\n",
    "and hemispheres": "latd;latm;lath;lond;lonm;lonh;moho\n25;30;S;102;15;W;44\n0;45;S;101;7,5;W;47\n",
    "and seconds": "lat,lat_min,lat_sec,NS,lon,lon_min,lon_sec,EW,moho\n"
    "25,30,0,S,102,15,0,W,44\n0,45,0,S,101,7,30,W,47\n",
    "hemispheres alone": "lat,N/S,lon,E/W,moho\n25.5,S,102.25,W,44\n0.75,S,101.125,W,47\n",
    "loose letters": "lat lon moho\n25.5 S 102.25 W 44\n0.75 S 101.125 W 47\n",
    "letters between": "lat,lon,moho\n25S30.0,102W15.0,44\n0S45.0,101W07.5,47\n",
    "colons": "lat,lon,moho\n-25:30:00,-102:15:00,44\n-0:45:00,-101:07:30,47\n",
    "blanks in a cell": "lat,lon,moho\n-25 30.0,-102 15.0,44\n-0 45.0,-101 7.5,47\n",
    "remarks": "lat lon moho ref\n-25.5 -102.25 44 Okoro et al. 2010\n-0.75 -101.125 47\n",
    "remarks with no heading": "lat lon moho\n-25.5 -102.25 44 poor fit\n-0.75 -101.125 47\n",
    "remarks with no header": "-102.25 -25.5 44 Okoro et al. 2010\n-101.125 -0.75 47 Vale\n",
    "headings of several words": "Lat Lon Moho depth (km bsl)\n-25.5 -102.25 44\n-0.75 -101.125 47\n",
    "units in the cells": "lat,lon,moho\n-25.5,-102.25,44000 m\n-0.75,-101.125,47000 m\n",
    "units twice": "Lat (°S),Lon (°W),Moho (km)\ndeg,deg,km\n25.5,102.25,44\n0.75,101.125,47\n",
    "heights": "lat,lon,Moho (m asl)\n-25.5,-102.25,-44000\n-0.75,-101.125,-47000\n",
}


@pytest.mark.parametrize("form", SOUTH_WEST)
def test_positions_as_papers_write_them(form, saved):
    table = read_table(saved(SOUTH_WEST[form]), ("lon", "lat", "moho"))
    expected = [[-102.25, -101.125], [-25.5, -0.75], [44, 47]]
    np.testing.assert_allclose([*table.positions(), table.numbers("moho")], expected)
    again = read_table(table.as_written())
    np.testing.assert_allclose([*again.positions(), again.numbers("moho")], expected)


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,Moho (m)\n1,2,44100 ± 1200\n3,4,47000±2000\n",
        "lon lat moho\n1 2 44.1 ± 1.2\n3 4 47 +/- 2\n",
        "lon;lat;Moho ± σ (km)\n1;2;44,1 (±1,2)\n3;4;47 (±2)\n",
        "lon,lat,moho,±\n1,2,44.1,1.2\n3,4,47,2\n",
    ],
)
def test_values_with_their_errors(text, saved):
    table = geocrust.read(saved(text)).table
    np.testing.assert_allclose(table[["moho", "moho_sigma"]], [[44.1, 1.2], [47, 2]])


@pytest.mark.parametrize(
    "heading",
    ["Depth(km_BSL)", "Depth (km bsl)", "Depth_bsl", "Depth below sea level (km)", "depth [km b.s.l.]"],
)
def test_depths_below_sea_level(heading):
    name, unit, sign, from_ground = meaning_of(heading)
    assert (name, unit or "km", sign, from_ground) == ("depth", "km", 1, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat\n15°75′E,45N\n", "no angle"),
        ("lon,lat,lat_min\n15,45,30\n16,45,3O\n", "line 3.*3O"),
        ("lon,lat,NS\n15,45,S\n16,45,5\n17,45,S\n", "line 3"),
        ("A 1 2 30 x y\nB 1 3 31 x\nC 2 2 32 x\n2 3 33 x y z\n", "line 4.*column 3"),
        ("lon,lat\n45°N,15°E\n", "swapped"),
        ("st lon lat moho ref\nA 1 2 30 x\nSite 12 1 2 30 y\nB 1 3 30 z\n", "6 cells"),
        ("1 45.001 20.001 8.1 7\n2 45.002 20.002 8.2 7\n", "row numbers"),
        ("0 5.8 3.4\n20 6.5 3.8\n35 8.0 4.5\n", "depth,vp,vs"),
        ("station,lon,lat,elevation_m\nA,1,2,-9999\n", "placeholder"),
    ],
)
def test_what_cannot_be_settled_is_refused(text, message, saved):
    with pytest.raises(GeocrustError, match=message):
        geocrust.read(saved(text), Stations if "elevation" in text else object)


def test_a_column_of_text_that_starts_late(saved):
    rows = "".join(f"{20 + k / 1000},10,30,\n" for k in range(1500))
    points = geocrust.read(saved(f"lon,lat,moho,place\n{rows}22,10,31,Northland\n"))
    assert (len(points), points.table["place"].iloc[-1]) == (1501, "Northland")


def test_semicolons_inside_a_column_of_text(saved):
    profile = geocrust.read(saved("top,vp,flags\n0,5,not inverted; poor\n1,6,not inverted; poor\n"))
    assert profile.sample(0, 0, 2)["vp"] == 6


def test_info_shows_how_a_table_was_understood(saved):
    text = "Stations of 2020\nSta,Lat (deg),Lat (min),Lon (°W),Alt (ft),Owner\n# moved\nAAA,25,54,102.8,1000,me\n"
    found = geocrust.info(saved(text))
    assert found["region"] == pytest.approx([-102.8, -102.8, 25.9, 25.9])
    assert found["read_as"] == {
        "Lon (°W)": "lon (sign reversed), in deg",
        "Lat (deg) + Lat (min)": "lat, in deg",
        "Sta": "station",
        "Alt (ft)": "elevation, in ft",
    }
    assert found["skipped_lines"] == {"titles and units": "1", "comments": "3"}
    assert found["not_used"] == ["the columns Owner"]


def test_a_list_of_stations_with_no_header(saved):
    found = geocrust.info(saved("AAA 120.0 45.2 120\nBBB 120.25 45.05 80\n"))
    assert (found["kind"], found["region"]) == ("stations", [120, 120.25, 45.05, 45.2])


def test_velocities_near_the_equator_are_no_1d_model(saved):
    assert len(geocrust.read(saved("20 10 6.1\n21 10 6.0\n20 11 6.2\n21 11 5.9\n"))) == 4


def test_a_buried_sensor(saved):
    stations = geocrust.read(saved("station,lon,lat,elevation,depth\nA,20,45,120,2000\nB,21,45,120,0\n"))
    assert stations.table[["elevation", "overburden"]].to_numpy().tolist() == [[-1880, 2000], [120, 0]]


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("lon,lat,Moho depth\n1,2,30000\n", Points, {"moho": [30]}),
        ("lon;lat;Moho, depth\n1;2;30000\n", Points, {"moho": [30]}),
        ("lon,lat,moho\n1,2,-30\n", Points, {"moho": [30]}),
        ("lon,lat,moho\n1,2,-30000\n", Points, {"moho": [30]}),
        ("lon,lat,Moho (m)\n1,2,30\n", Points, {"moho": [30]}),
        ("lon,lat,Vp (m/s)\n1,2,6.1\n", Points, {"vp": [6.1]}),
        ("Longitude,Latitude\n45,120\n", Points, {"lon": [120], "lat": [45]}),
        ("x,y,moho\n20,45,30\n", Points, {"lon": [20], "lat": [45]}),
        ("station,lon,lat,elevation\nA,1,2,1.2\n", Stations, {"elevation": [1200]}),
        ("station,lon,lat,depth\nA,1,2,3000\n", Stations, {"elevation": [-3000]}),
        ("depth,vp\n0,6\n-30,7\n", Profile, {"depth": [0, 30]}),
        ("depth,thickness,vp\n0,30,6\n30,0,7\n", Profile, {"top": [0, 30]}),
        ("0 6 3.4\n30 7 4\n", Profile, {"top": [0, 30], "vs": [3.4, 4]}),
    ],
)
def test_the_option_that_a_refusal_offers_settles_it(text, kind, expected, saved):
    name = saved(text)
    with pytest.raises(GeocrustError) as refusal:
        geocrust.read(name, kind)
    geocrust.export(name, format="csv", output="out.csv", columns=offered(refusal.value))
    assert pd.read_csv("out.csv")[list(expected)].to_dict("list") == expected


def test_columns_go_to_the_table_that_they_fit(cli, saved):
    saved("top,vp,vs\n0,6,3.5\n10,7,4\n", "model.csv")
    saved("45 20 5000\n45 21 15000\n", "at.txt")
    for columns in ("lat,-lon,depth_m", "at.txt=column1=lat,column2=-lon,column3=depth_m"):
        lines = cli("sample", "model.csv", "--at", "at.txt", "--columns", columns).stdout.splitlines()
        assert lines == ["lat,lon,depth_m,layer,vp,vs", "45,-20,5000,,6,3.5", "45,-21,15000,,7,4"]
    assert "was not used" in cli("info", "model.csv", "--columns", "Tiefe=depth").stderr
    assert geocrust.read("at.txt", columns=["lat", "lon", "-"]).table.iloc[0].to_dict() == {
        "lon": 20,
        "lat": 45,
    }


def test_errors_in_metres_beside_values_of_no_unit():
    table = read_table(pd.DataFrame({"basalt": [300.0], "moho": [30.0], "sigma_m": [20.0]}))
    with pytest.warns(GeocrustWarning, match="names no unit"):
        assert table_sigma(table, "basalt", None, table.numbers("basalt")) == [20]
    assert table_sigma(table, "moho", None, table.numbers("moho")) == [0.02]


@pytest.mark.parametrize("kind", [Stations, Points])
def test_low_elevations_read_back_as_metres(kind, saved):
    table = pd.DataFrame({"station": ["A", "B"], "lon": [4.5, 4.6], "lat": 52.0, "elevation": [-2.5, 1.5]})
    geocrust.export(kind(table), format="csv", output="out.csv")
    assert geocrust.read("out.csv", kind).table["elevation"].tolist() == [-2.5, 1.5]


RECIPE = """
[grid]
region = [20, 22, 10, 12]
spacing = 100
depths = [[0, 40, 10]]
{grid}
[[layers]]
name = "crust"
{name}.interpolator = "idw"
{name}.sources = [{source}]
"""
NODES = [(lon, lat, depth, 5 + 0.06 * depth) for depth in (0, 20, 40) for lon in (20, 22) for lat in (10, 12)]


def built(saved, source, name="vp", grid=""):
    return geocrust.build(saved(RECIPE.format(source=source, name=name, grid=grid), "recipe.toml"), jobs=1)


@pytest.mark.parametrize(("heading", "scale"), [("Hlubka", 1), ("Elevation(km)", -1), ("zz", -1000)])
def test_a_depth_under_another_heading_is_not_averaged_away(heading, scale, saved):
    saved(f"lon lat {heading} vp\n" + "".join(f"{x} {y} {z * scale} {v}\n" for x, y, z, v in NODES))
    with pytest.raises(GeocrustError, match=re.escape(f"column {heading} tells")) as refusal:
        built(saved, '"t.txt"')
    option = re.search(r"columns = \{.*?\}", str(refusal.value))[0]
    model = built(saved, f'{{ path = "t.txt", {option} }}')
    assert np.diff(model.sample(21, 11, [0, 20, 40])["vp"]).min() > 0


def test_a_source_with_no_header(saved):
    saved("".join(f"{y} {x} {z} {v} 3\n" for x, y, z, v in NODES))
    with pytest.raises(GeocrustError, match=r"columns = \["):
        built(saved, '"t.txt"')
    model = built(saved, '{ path = "t.txt", columns = ["lat", "lon", "depth", "vp", "vs"] }')
    assert model.sample(21, 11, 20)["vp"] == pytest.approx(6.2, abs=0.02)


@pytest.mark.parametrize(
    ("source", "grid"),
    [
        ('"data/top.csv"', 'crs = "EPSG:32634"'),
        ("{ path = 'data\\top.csv', crs = 'EPSG:32634' }", ""),
        ('{ path = "data\\top.csv", crs = "EPSG:32634" }', ""),
    ],
)
def test_a_projected_source_under_a_windows_path(source, grid, saved):
    # 21°E is the zone's meridian, and 11°N lies 1,215,979 m from the equator on it.
    saved(
        "x,y,base\n450000,1215979,31\n550000,1215979,35\n500000,1165979,33\n500000,1265979,33\n",
        "data/top.csv",
    )
    model = built(saved, source, "base", grid)
    west, centre, east = model.sample_surfaces([20.5, 21, 21.5], 11)["crust_base"]
    assert west < centre == pytest.approx(33, abs=0.01) and centre < east
    with pytest.raises(GeocrustError, match="Give their crs"):
        built(saved, '"data/top.csv"', "base")


def test_different_values_at_one_position_are_not_merged_in_silence(saved):
    saved("lon,lat,base\n" + "".join(f"{x},{y},{30 + z / 5}\n" for x, y, z, _ in NODES))
    with pytest.warns(GeocrustWarning, match="12 rows lie at only 4 positions"):
        built(saved, '"t.txt"', "base")


KNOWN = {
    Stations: pd.DataFrame(
        {
            "station": ["AAA", "BBB", "CCC"],
            "lon": [102.8, 101.75, 103.1],
            "lat": [25.9, 26.5, 24.2],
            "elevation": [1900, 2100, 40],
            "delay_p": [0.12, -0.3, 0.05],
        }
    ),
    Profile: pd.DataFrame(
        {"top": [0, 12, 33], "vp": [5.8, 6.5, 8.1], "vs": [3.3, 3.7, 4.5], "density": [2.6, 2.9, 3.3]}
    ),
    Model: pd.DataFrame(NODES, columns=["lon", "lat", "depth", "vp"]).eval("vs = vp / 1.75"),
    geocrust.Picks: pd.DataFrame(
        {
            "event": ["a", "a", "b"],
            "station": ["AAA", "BBB", "AAA"],
            "phase": ["P", "S", "P"],
            "time": ["2021-03-04T05:06:12", "2021-03-04T05:06:15", "2021-03-05T01:00:02"],
            "sigma": [0.05, 0.1, 0.02],
            "weight": [1, 0.5, 0.25],
        }
    ),
}


def essence(item, names):
    """What the known columns were read as."""
    if isinstance(item, geocrust.Medium):
        fields = [name for name in names if name in item.field_names]
        return item.sample(21, 11, [1, 15, 35], fields)
    return {name: item.table[name].tolist() for name in names if name in item.table}


@pytest.mark.parametrize("kind", KNOWN, ids=lambda kind: kind.kind)
def test_strange_headings_give_the_right_result_or_a_message(kind, saved, caplog):
    random = np.random.default_rng(13)
    caplog.set_level(logging.INFO, "geocrust")
    clean = KNOWN[kind]
    expected = essence(geocrust.read(clean, kind), clean.columns)

    def strange():
        word = "".join(random.choice(list("bcdfgjkquwxyz"), 6)).capitalize()
        return word + random.choice(["", "_2", "(km)", "_m", "[s]"])

    right = 0
    for _ in range(30):
        table = clean.copy()
        for _ in range(random.integers(3)):
            numbers = random.uniform(0, 10.0 ** random.integers(4), len(table)).round(random.integers(3))
            table[strange()] = numbers if random.random() < 0.7 else "some-text"
        renamed = {name: strange() for name in random.permutation(clean.columns)[: random.integers(3)]}
        table = table.rename(columns=renamed)
        name = saved(
            table[random.permutation(table.columns)].to_csv(index=False, sep=random.choice(list(",;\t ")))
        )
        caplog.clear()
        with warnings.catch_warnings(action="ignore"), running(Run()) as run:
            try:
                found = essence(geocrust.read(name, kind), clean.columns)
            except GeocrustError:
                assert renamed, table
                continue
        said = " ".join([*run.warnings, caplog.text])
        if list(found) == list(expected) and all(np.array_equal(found[key], expected[key]) for key in found):
            right += 1
        else:
            assert all(heading in said for heading in renamed.values()) and renamed, table
        # The user's word brings back the right result.
        with warnings.catch_warnings(action="ignore"):
            units = {
                "elevation": "_m",
                "top": "_km",
                "depth": "_km",
                "vp": "_km_s",
                "vs": "_km_s",
                "density": "_g_cm3",
            }
            units |= {"delay_p": "_s", "sigma": "_s"}
            back = {new: old + units.get(old, "") for old, new in renamed.items()}
            np.testing.assert_equal(
                essence(geocrust.read(name, kind, format="csv", columns=back), clean.columns), expected
            )
    assert right > 4
