"""The 3-D view: the model with a corner cut away, down to the Moho."""

import ctypes.util
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from geocrust.core.model.scene import colour_range, notch, usual_stretch
from geocrust.figures.style import colouring, label, new_figure, save_figure

_EYE = np.array([0.55, -0.68, 0.48]) / np.linalg.norm([0.55, -0.68, 0.48])  # from the south-east, above
_LIGHT = np.array([0.0, -0.6, 0.8])
_RIGHT = np.cross([0, 0, 1], _EYE) / np.hypot(*_EYE[:2])
_SCREEN = np.column_stack([_RIGHT, np.cross(_EYE, _RIGHT)])
_LINES = {"coastline": 1.0, "borders": 0.4}  # widths, points
_POINTS = {"epicentres": ("#cccccc", 1.5), "events": ("black", 2.5), "stations": ("white", 6.0)}  # and sizes
_MANTLE = "#b3b3b3"
_AXES = ("x (km)", "y (km)", "Depth (km)")


class _CutOpen:
    """What is seen of a scene from outside, stretched upward, when its south-east corner is taken off."""

    def __init__(self, scene: dict[str, Any], name: str, exaggeration: float | None) -> None:
        volume = scene["volume"]
        self.name = name
        self.bounds = np.reshape(volume.bounds, (3, 2))
        self.stretch = exaggeration or usual_stretch(volume)
        self.scale = np.array([1, 1, self.stretch])
        self._corner = notch(scene)
        removed = self._in_notch(volume.cell_centers().points)
        if "moho" in scene and "events" not in scene:  # the Moho itself is then the floor
            removed &= volume.cell_data["layer"] < list(volume.field_data["layer_names"]).index("mantle")
        kept = volume.extract_cells(np.flatnonzero(~removed))
        self.faces = kept.extract_surface(algorithm="dataset_surface")
        self.faces.points *= self.scale
        low, high, grey_mantle = colour_range(volume, name)
        style = colouring(name, np.array([low, high]))
        self.above = _MANTLE if grey_mantle else None
        if self.above:
            style["cmap"] = style["cmap"].with_extremes(over=self.above)
        self.colours = ScalarMappable(Normalize(style["vmin"], style["vmax"]), style["cmap"])
        self.lines = {key: self._segments(scene[key]) for key in _LINES if key in scene}
        self.points = {}
        if "events" in scene:
            events = np.array(scene["events"].points)
            seen = self._in_notch(events)
            self.points["epicentres"] = _unburied(events[~seen], scene["top"]) * self.scale
            self.points["events"] = events[seen] * self.scale
        if "stations" in scene:
            self.points["stations"] = _unburied(np.array(scene["stations"].points), scene["top"]) * self.scale
        self.title = f"Depths stretched {self.stretch:g} times" if self.stretch != 1 else "True to scale"

    @property
    def ink(self) -> str:
        """The colour for lines on the top."""
        height = self.faces.points[:, 2]
        values = np.asarray(self.faces[self.name])[height >= np.percentile(height, 85)]
        values = values[np.isfinite(values)]
        return "white" if len(values) and self.colours.to_rgba(values)[:, :3].mean() < 0.35 else "black"

    def _in_notch(self, points: np.ndarray) -> np.ndarray:
        x, y, z = self._corner
        return (points[:, 0] > x) & (points[:, 1] < y) & (points[:, 2] > z)

    def _segments(self, mesh: Any) -> np.ndarray:
        """Shaped (segments, 2, 3), and lifted a little off the ground. Those over the notch go with it."""
        ends = mesh.points[mesh.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]]
        return ends[~self._in_notch(ends[:, 0])] * self.scale + [0, 0, np.ptp(self.bounds[0]) / 500]


def _unburied(points: np.ndarray, top: Any) -> np.ndarray:
    """Points, with those that the rock would hide raised to the model's top."""
    nearest = KDTree(top.points[:, :2]).query(points[:, :2])[1]
    return np.column_stack([points[:, :2], np.maximum(points[:, 2], top.points[nearest, 2])])


def _plotter(view: _CutOpen, off_screen: bool) -> Any:
    plotter: Any = pyvista.Plotter(off_screen=off_screen, window_size=[1200, 800])
    bar = {
        "title": label(view.name) + "\n",
        "fmt": "%.3g",
        "vertical": True,
        "position_x": 0.9,
        "position_y": 0.03,
        "label_font_size": 16,
        "title_font_size": 16,
        "width": 0.04,
        "height": 0.3,
    }
    colours = {"cmap": view.colours.cmap, "clim": view.colours.get_clim(), "above_color": view.above}
    plotter.add_mesh(view.faces, scalars=view.name, ambient=0.25, scalar_bar_args=bar, **colours)
    for key, segments in view.lines.items():
        if len(segments):
            plotter.add_lines(segments.reshape(-1, 3), color=view.ink, width=2 * _LINES[key])
    for key, points in view.points.items():
        if len(points):
            colour, size = _POINTS[key]
            plotter.add_points(points, color=colour, point_size=2 * size, render_points_as_spheres=True)
    ticks, words, places = _ruler(view)
    plotter.add_lines(ticks.reshape(-1, 3), color="black", width=1)
    style = {"shape": None, "show_points": False, "bold": False, "always_visible": True, "font_size": 14}
    centred = {"justification_horizontal": "center", "justification_vertical": "center"}
    plotter.add_point_labels(places, words, text_color="black", **style, **centred)
    plotter.add_text(view.title, font_size=10)
    plotter.add_axes(xlabel="E", ylabel="N", zlabel="Up")
    plotter.view_vector(_EYE, (0, 0, 1))
    plotter.camera.zoom(1.15)
    return plotter


def _ruler(view: _CutOpen) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Axes in true km along three near edges: their segments, shaped (n, 2, 3); their words; and where those go."""
    (west, east), (south, _), (bottom, _) = view.bounds
    length = 0.015 * np.ptp(view.bounds[:2], axis=1).max()
    anchors = np.array([[west, south, bottom], [east, south, bottom], [west, south, bottom]])
    outward = length * np.array([[0, -1, 0], [1, 0, 0], -_RIGHT])
    segments, words, places = [], [], []
    for axis, (low, high) in enumerate(view.bounds):
        values = np.asarray(MaxNLocator(4 if axis == 2 else 6, steps=[1, 2, 5, 10]).tick_values(low, high))
        values = values[(values >= low) & (values <= high)]
        points = np.tile(anchors[axis], (len(values) + 2, 1))
        points[:, axis] = [low, high, *values]
        points *= view.scale
        segments += [points[:2], *([point, point + outward[axis]] for point in points[2:])]
        words += [*(f"{(-value if axis == 2 else value) + 0:g}" for value in values), _AXES[axis]]
        places += [*(points[2:] + 3 * outward[axis]), points[:2].mean(axis=0) + 10 * outward[axis]]
    return np.array(segments), words, np.array(places)


def show(scene: dict[str, Any], name: str, exaggeration: float | None) -> None:
    _plotter(_CutOpen(scene, name, exaggeration), off_screen=False).show()


def screenshot(scene: dict[str, Any], name: str, exaggeration: float | None, path: Path) -> None:
    """Save the view. VTK crashes where it finds no OpenGL, so there matplotlib paints the same faces."""
    view = _CutOpen(scene, name, exaggeration)
    if sys.platform == "linux" and "DISPLAY" not in os.environ:
        if not ctypes.util.find_library("OSMesa"):
            _paint(view, path)
            return
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
    plotter = _plotter(view, off_screen=True)
    plotter.screenshot(path)
    plotter.close()


def _paint(view: _CutOpen, path: Path) -> None:
    figure, (axes,) = new_figure(size=(9.2, 6.2))
    _paint_faces(axes, view)
    for key, segments in view.lines.items():
        axes.add_collection(LineCollection(segments @ _SCREEN, colors=view.ink, lw=_LINES[key]))
    for key, points in view.points.items():
        colour, size = _POINTS[key]
        style = (
            {"marker": "^", "mec": "black", "mew": 0.6} if key == "stations" else {"marker": "o", "mew": 0}
        )
        axes.plot(*(points @ _SCREEN).T, ls="", mfc=colour, ms=size, **style)
    ticks, words, places = _ruler(view)
    axes.add_collection(LineCollection(list(ticks @ _SCREEN), colors="black", lw=0.7))
    for text, place in zip(words, places @ _SCREEN, strict=True):
        axes.text(*place, text, ha="center", va="center", size="small")
    axes.update_datalim(places @ _SCREEN)
    axes.autoscale()
    axes.set(aspect="equal", title=f"{view.title}, from the south-east")
    axes.set_axis_off()
    figure.colorbar(
        view.colours, ax=axes, label=label(view.name), location="bottom", shrink=0.5, extend="both"
    )
    save_figure(figure, path)


def _paint_faces(axes: Axes, view: _CutOpen) -> None:
    quads = view.faces.regular_faces
    corners = view.faces.points[quads]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    # Far faces first; of two that are as far, the lower.
    order = np.lexsort((corners[:, :, 2].mean(axis=1), corners[:, :, :2].mean(axis=1) @ _EYE[:2]))
    order = order[normals[order] @ _EYE > 0]
    colours = view.colours.to_rgba(view.faces[view.name][quads[order]].mean(axis=1))
    colours[:, :3] *= 0.68 + 0.32 * (normals[order] @ _LIGHT).clip(0)[:, None]
    faces = PolyCollection(corners[order] @ _SCREEN, facecolors=colours, edgecolors=colours, linewidths=0.3)
    axes.add_collection(faces)
