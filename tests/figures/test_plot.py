import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import dipping_model

import geocrust
from geocrust import Field, GeocrustError, Layer, plot
from geocrust.core.model.projection import WGS84
from geocrust.figures import events_figure, new_figure
from geocrust.figures.sections import project_onto

MODEL = dipping_model()
LINE = {"start": (15.7, 44.75), "end": (16.3, 44.75)}


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def colour_at(axes, x, y):
    canvas = axes.figure.canvas
    canvas.draw()
    column, row = axes.transData.transform((x, y))
    return np.asarray(canvas.buffer_rgba())[-int(row), int(column), :3] / 255


def test_a_map_has_the_right_colour_at_the_right_place():
    axes = plot(MODEL, "map", limits=(26, 34), colours="gray", contours=0).axes[0]
    for lon, lat in ((15.75, 44.9), (16.25, 44.7)):
        moho = MODEL.sample_surfaces(lon, lat)["moho"]
        np.testing.assert_allclose(colour_at(axes, lon, lat), (moho - 26) / 8, atol=0.01)


def test_a_section_has_the_right_colour_at_the_right_depth():
    axes = plot(MODEL, "section", **LINE, limits=(5, 9), colours="gray", contours=0).axes[0]
    for depth in (5, 20, 40):
        vp = MODEL.sample(*LINE["start"], depth)["vp"]
        np.testing.assert_allclose(colour_at(axes, 1, depth), (vp - 5) / 4, atol=0.01)


def test_the_colours_of_a_section_are_the_crusts():
    crust, mantle = plot(MODEL, "section", **LINE).axes[0].child_axes
    assert 5.7 < crust.get_ylim()[0] < crust.get_ylim()[1] < 6.6
    assert mantle.get_ylim()[0] < 8 < mantle.get_ylim()[1]


def test_an_interface_of_no_contrast_is_not_drawn():
    layers = [
        Layer(name, base, {"vp": Field(vp)}) for name, base, vp in (("a", 5, 5), ("b", 9, 6), ("c", 20, 6))
    ]
    axes = plot(replace(MODEL, top=0.0, layers=layers), "section", **LINE).axes[0]
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    assert set(drawn[np.isfinite(drawn)].round(6)) == {0, 5}


def test_points_are_projected_along_and_across_a_line():
    start, end = (179.0, -60.0), (-172.0, -57.0)
    lon, lat, back = WGS84.fwd(*start, WGS84.inv(*start, *end)[0], 400e3)
    point = WGS84.fwd(lon, lat, back - 90, 30e3)[:2]
    np.testing.assert_allclose(project_onto((start, end), *point), (400, 30), atol=0.02)


def test_only_events_near_a_section_are_on_it():
    events = geocrust.Picks({"lon": [16.0, 16.0], "lat": [44.76, 44.9], "depth": [7.0, 9.0]})
    dots = plot(MODEL, "section", **LINE, events=events, within=5).axes[0].lines[-1]
    np.testing.assert_allclose(dots.get_xydata(), [[23.75, 7]], atol=0.05)


def test_depths_fields_and_models_share_a_figure():
    figure = plot(MODEL, "map", depth=[5, 10], compare=MODEL)
    assert titles(figure)[3] == "(d) P velocity (km/s) at 10 km\nmodel 2"
    figure = plot(MODEL, "profile", at=[(15.8, 44.7), (16.2, 44.7)], field=["vp", "vpvs"])
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["15.8, 44.7", "16.2, 44.7"]


@pytest.mark.parametrize("kind", ["map", "section", "profile"])
def test_drawing_into_the_users_axes(kind):
    figure, (left, right) = new_figure(1, 2)
    assert plot(MODEL, kind, ax=right) is figure
    assert right.has_data()
    assert not left.has_data()
    assert len(figure.axes) == 2


def test_an_overlay_tells_of_points_without_a_position(tmp_path):
    (tmp_path / "wells.csv").write_text("name,lon,lat\nA,15.5,45\nB,,45.2\nC,16,45.4\n")
    with pytest.warns(geocrust.GeocrustWarning, match="no position for 1 of its 3 points"):
        plot(MODEL, "map", overlay=[tmp_path / "wells.csv"])


def test_overlays_are_drawn_and_named(tmp_path):
    fault = {"type": "LineString", "coordinates": [[15.8, 44.6], [16.1, 44.9]]}
    (tmp_path / "fault.geojson").write_text(json.dumps(fault))
    (tmp_path / "wells.csv").write_text("lat,lon\n44.7,16.2\n")
    axes = plot(MODEL, "map", overlay=[tmp_path / "fault.geojson", tmp_path / "wells.csv"]).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_allclose(lines["fault"][:2], fault["coordinates"])
    np.testing.assert_allclose(lines["wells"], [[16.2, 44.7]])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("section", {"line": [15.7, 44.7, 16.0]}, "LON LAT LON LAT"),
        ("map", {"colours": "nothing"}, "no colour map"),
        ("map", {"limits": (9, 5)}, "least value"),
        ("map", {"contours": 1e-4}, "larger step"),
        ("map", {"depth": [5, 10], "ax": new_figure()[1]}, "2 panel"),
    ],
)
def test_bad_options_are_explained(kind, options, message):
    with pytest.raises(GeocrustError, match=message):
        plot(MODEL, kind, **options)


def test_rays_are_in_the_map_and_both_sections():
    stations = geocrust.Stations({"station": ["A"], "lon": [-179.8], "lat": [-17.0]})
    events = pd.DataFrame({"lon": [179.8], "lat": [-17.2], "depth": [8.0]})
    ray = np.array([[179.8, -17.2, 8], [-179.8, -17.0, 0]])
    plan, east, south = events_figure(events, stations, [ray, np.empty((0, 3))]).axes[:3]
    np.testing.assert_allclose(plan.collections[0].get_segments()[0], [[179.8, -17.2], [180.2, -17]])
    np.testing.assert_allclose(south.collections[0].get_segments()[0], [[179.8, 8], [180.2, 0]])
    np.testing.assert_allclose(east.collections[0].get_segments()[0], [[8, -17.2], [0, -17]])
