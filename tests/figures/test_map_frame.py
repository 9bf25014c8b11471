import numpy as np
import pyproj
import pytest

from geocrust import Region
from geocrust.core.model.coastlines import outlines
from geocrust.core.model.projection import WGS84
from geocrust.figures import map_axes, map_lon, new_figure
from geocrust.figures.map_plane import MapPlane
from geocrust.figures.style import save_figure

FIELD = Region(-22.5, -22.3, 63.8, 63.9)
FIJI = Region(176, 183, -20, -15)
ALEUTIANS = Region(165, 215, 50, 68)
ANTARCTICA = Region(-180, 180, -90, -70)
ARCTIC = Region(-180, 180, 65, 90)


def drawn_map(region, width=5.0):
    figure, (axes,) = new_figure(size=(width, 4))
    map_axes(axes, region)
    figure.draw_without_rendering()
    return axes


def part(axes, name):
    return next(artist for artist in axes.get_children() if artist.get_gid() == name)


@pytest.mark.parametrize("region", [ALEUTIANS, ANTARCTICA, ARCTIC])
def test_curved_maps_agree_with_proj(region):
    plane = MapPlane(region)
    lon, lat = np.random.default_rng(0).uniform(region[::2], region[1::2], (50, 2)).T
    proj = pyproj.Proj(f"+proj=stere +lon_0={plane.lon} +lat_0={plane.lat} +R=6371000 +units=km")
    np.testing.assert_allclose(plane.forward(lon, lat), proj(lon, lat), atol=1e-6)
    np.testing.assert_allclose(plane.inverse(*proj(lon, lat)), (lon, lat), atol=1e-8)


def test_degrees_drawn_before_or_after_reach_the_same_place_on_a_polar_map():
    figure, (axes,) = new_figure()
    before = axes.scatter([90], [-80]).get_offset_transform, axes.plot([90], [-80])[0].get_transform
    axes.imshow(np.eye(4), extent=ANTARCTICA)
    map_axes(axes, ANTARCTICA)
    after = axes.scatter([90], [-80]).get_offset_transform, axes.plot([90], [-80])[0].get_transform
    figure.draw_without_rendering()
    share = np.tan(np.radians(5)) / np.tan(np.radians(10))
    for transform in (*before, *after):
        place = (transform() - axes.transAxes).transform([[90, -80]])
        np.testing.assert_allclose(place, [[0.5 + share / 2, 0.5]], atol=1e-6)
    assert not axes.images[0].get_visible()
    assert any(mesh.get_array() is not None and mesh.get_array().shape == (4, 4) for mesh in axes.collections)


@pytest.mark.parametrize("region", [FIELD, FIJI, ALEUTIANS, ANTARCTICA])
def test_the_scale_bar_is_as_long_as_it_says(region):
    axes = drawn_map(region)
    words, bar = part(axes, "scale").get_child().get_children()
    pixels = bar.get_window_extent(axes.figure.canvas.get_renderer()).width
    centre = axes.bbox.corners().mean(axis=0)
    west, east = axes.transData.inverted().transform(centre + np.outer([-0.5, 0.5], [pixels, 0]))
    assert WGS84.inv(*west, *east)[2] / 1000 == pytest.approx(float(words.get_text().split()[0]), rel=0.01)


@pytest.mark.parametrize("region", [FIELD, FIJI, ALEUTIANS, ARCTIC])
@pytest.mark.parametrize("width", [2.5, 6])
def test_degree_labels_do_not_touch(region, width):
    axes = drawn_map(region, width)
    left, right = axes.get_xlim()
    boxes = [t.get_window_extent() for t in axes.get_xticklabels() if left <= t.get_position()[0] <= right]
    assert boxes
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_names_are_moved_apart():
    figure, (axes,) = new_figure()
    names = [
        axes.annotate(f"STA{k}", (179 + k / 50, -17), (0, 6), textcoords="offset points") for k in range(12)
    ]
    map_axes(axes, FIJI)
    figure.draw_without_rendering()
    boxes = [name.get_window_extent() for name in names if name.get_visible()]
    assert len(boxes) >= 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(
    ("kind", "region", "place"),
    [
        ("coast", Region(-7, -4, 35, 37), (-5.61, 36.00)),  # Tarifa
        ("coast", FIJI, (-179.87, -16.69)),  # the north of Taveuni
        ("borders", Region(6, 9, 45, 47), (7.659, 45.976)),  # the Matterhorn
    ],
)
def test_lines_pass_known_places(kind, region, place):
    lon, lat = outlines(kind, region)
    assert np.nanmin(np.hypot(lon - map_lon(place[0], region), lat - place[1])) < 0.06


def test_the_cuts_in_the_data_are_no_coast():
    lon, _ = outlines("coast", Region(175, 185, 63, 72))
    assert not ((lon[:-1] == 180) & (lon[1:] == 180)).any()
    assert np.nanmin(outlines("coast", ANTARCTICA)[1]) > -86
    assert not len(outlines("coast", Region(10, 11, 23, 24))[0])


def test_vector_files_keep_text(tmp_path):
    figure = drawn_map(FIJI).figure
    save_figure(figure, tmp_path / "map.svg")
    save_figure(figure, tmp_path / "map.pdf")
    assert ">178°W</text>" in (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert b"/FontFile2" in (tmp_path / "map.pdf").read_bytes()
    assert figure.get_layout_engine() is not None


def test_dollar_signs_are_a_users_own_but_powers_are_set(tmp_path):
    figure, (axes,) = new_figure()
    axes.set(title=r"$\a$", xlabel=r"$\b$", yscale="log", ylim=(1, 1000))
    axes.set_xticks([0, 1], [r"$\c$", r"$\e$"])
    save_figure(figure, tmp_path / "x.svg")
    text = (tmp_path / "x.svg").read_text(encoding="utf-8")
    assert all(rf">$\{name}$</text>" in text for name in "abce")
    assert "mathdefault{10^{2}}$</text>" not in text
