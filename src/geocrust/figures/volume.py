"""The 3-D view: the model with a corner cut away, down to the Moho."""

import ctypes.util
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from geocrust.figures.style import colour_limits, colours_for, label, new_figure, save_figure

_EYE = np.array([0.55, -0.68, 0.48]) / np.linalg.norm([0.55, -0.68, 0.48])  # from the south-east, above


def _cut_open(scene: dict[str, Any], exaggeration: float | None) -> tuple[Any, float]:
    """The faces left when the south-east quarter is taken off above the last layer, and the stretch used."""
    volume = scene["volume"]
    x0, x1, y0, y1, z0, z1 = volume.bounds
    stretch = exaggeration or max(round(max(x1 - x0, y1 - y0) / 5 / (z1 - z0)), 1)
    x, y, z = volume.cell_centers().points.T
    layer = volume.cell_data["layer"]
    upper = layer < layer.max() if np.ptp(layer) else z > (z0 + z1) / 2
    kept = volume.extract_cells(np.flatnonzero(~(upper & (x > (x0 + x1) / 2) & (y < (y0 + y1) / 2))))
    faces = kept.extract_surface(algorithm="dataset_surface")
    faces.points[:, 2] *= stretch
    return faces, stretch


def _plotter(scene: dict[str, Any], name: str, exaggeration: float | None, off_screen: bool) -> Any:
    faces, stretch = _cut_open(scene, exaggeration)
    plotter = pyvista.Plotter(off_screen=off_screen, window_size=[1200, 800])
    limits = list(colour_limits(scene["volume"][name]).values())
    bar = {
        "title": label(name),
        "fmt": "%.3g",
        "position_x": 0.2,
        "label_font_size": 16,
        "title_font_size": 16,
        "width": 0.6,
    }
    plotter.add_mesh(
        faces, scalars=name, cmap=colours_for(name), clim=limits, ambient=0.25, scalar_bar_args=bar
    )
    if "stations" in scene:
        plotter.add_points(
            scene["stations"].points * [1, 1, stretch],
            color="black",
            point_size=10,
            render_points_as_spheres=True,
        )
    plotter.add_text(f"Depths stretched {stretch:g} times", font_size=10)
    plotter.add_axes(xlabel="E", ylabel="N", zlabel="Up")
    plotter.view_vector(_EYE, (0, 0, 1))
    return plotter


def show(scene: dict[str, Any], name: str, exaggeration: float | None) -> None:
    _plotter(scene, name, exaggeration, off_screen=False).show()


def screenshot(scene: dict[str, Any], name: str, exaggeration: float | None, path: Path) -> None:
    """Save the view. VTK crashes where it finds no OpenGL, so there matplotlib paints the same faces."""
    if sys.platform == "linux" and "DISPLAY" not in os.environ:
        if not ctypes.util.find_library("OSMesa"):
            _paint(scene, name, exaggeration, path)
            return
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
    plotter = _plotter(scene, name, exaggeration, off_screen=True)
    plotter.screenshot(path)
    plotter.close()


def _paint(scene: dict[str, Any], name: str, exaggeration: float | None, path: Path) -> None:
    faces, stretch = _cut_open(scene, exaggeration)
    right = np.cross([0, 0, 1], _EYE) / np.hypot(*_EYE[:2])
    screen = np.column_stack([right, np.cross(_EYE, right)])
    quads = faces.regular_faces
    corners = faces.points[quads]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    facing = normals @ _EYE / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    # Far faces first; of two that are as far, the lower.
    order = np.lexsort((corners[:, :, 2].mean(axis=1), corners[:, :, :2].mean(axis=1) @ _EYE[:2]))
    order = order[facing[order] > 0]
    scale = ScalarMappable(Normalize(**colour_limits(scene["volume"][name])), colours_for(name))
    colours = scale.to_rgba(faces[name][quads[order]].mean(axis=1))
    colours[:, :3] *= 0.6 + 0.4 * facing[order, None] ** 0.5
    figure, (axes,) = new_figure(size=(9.2, 6.2))
    axes.add_collection(
        PolyCollection(corners[order] @ screen, facecolors=colours, edgecolors=colours, linewidths=0.3)
    )
    if "stations" in scene:
        axes.plot(*(scene["stations"].points * [1, 1, stretch] @ screen).T, "ko", ms=4)
    axes.autoscale()
    axes.set(aspect="equal", title=f"From the south-east; depths stretched {stretch:g} times")
    axes.set_axis_off()
    figure.colorbar(scale, ax=axes, label=label(name), location="bottom", shrink=0.6)
    save_figure(figure, path)
