"""The script that opens an exported folder in ParaView."""

from typing import Any

from geocrust.core.model.quantities import title_of, unit_of
from geocrust.core.model.scene import colour_range, notch, usual_stretch

_SCRIPT = '''\
"""Opens the files beside it in ParaView: coloured, exaggerated and with a corner cut away.

In this folder:
    paraview --script=open_in_paraview.py
    pvpython open_in_paraview.py picture.png    (to save an image)
"""

import os
import sys

from paraview import simple

FIELD = {field!r}
TITLE = {title!r}
RANGE = ({low:.5g}, {high:.5g})
EXAGGERATION = {stretch:g}
CORNER = ({x:.5g}, {y:.5g}, {z:.5g})  # km east, north and up: the inner corner of the block that is cut away
MANTLE_IS_GREY = {grey}  # values above the range

# The window of some versions does not tell a script where it lies.
FOLDER = os.path.dirname(os.path.abspath(__file__)) if "__file__" in globals() else os.getcwd()
if not os.path.exists(os.path.join(FOLDER, "volume.vtu")):
    raise RuntimeError("Start ParaView in the folder of this script, or write that folder in its FOLDER.")
MARKS = {{  # colour, and width in pixels
    "coastline": ((0.0, 0.0, 0.0), 2),
    "borders": ((0.3, 0.3, 0.3), 1),
    "rays": ((0.75, 0.1, 0.5), 1),
    "stations": ((1.0, 1.0, 1.0), 11),
    "events": ((0.1, 0.1, 0.1), 5),
}}


def opened(file):
    reader = simple.OpenDataFile(os.path.join(FOLDER, file))
    simple.RenameSource(os.path.splitext(file)[0], reader)
    reader.UpdatePipeline()
    return reader


def shown(source, lift=0.0):
    """The exaggeration is the display's, so filters and the axes' labels stay in true km."""
    display = simple.Show(source, view)
    display.Scale = [1, 1, EXAGGERATION]
    setattr(display, "Translation" if "Translation" in display.ListProperties() else "Position", [0, 0, lift])
    return display


view = simple.GetActiveViewOrCreate("RenderView")
view.UseColorPaletteForBackground = 0
view.Background = [1, 1, 1]
view.OrientationAxesVisibility = 0

volume = opened("volume.vtu")
west, east, south, north, bottom, top = volume.GetDataInformation().GetBounds()
size = max(east - west, north - south)
cut = simple.Clip(registrationName="cut", Input=volume, ClipType="Box", Invert=0, Crinkleclip=1)
cut.ClipType.Position = [CORNER[0], CORNER[1] - 2 * size, CORNER[2]]
cut.ClipType.Length = [2 * size, 2 * size, 2 * (top - bottom)]
display = shown(cut)
display.Ambient = 0.25
if FIELD:
    simple.ColorBy(display, ("POINTS", FIELD))
    colours = simple.GetColorTransferFunction(FIELD)
    colours.ApplyPreset("Spectral_lowBlue", True)
    colours.InvertTransferFunction()
    colours.AutomaticRescaleRangeMode = "Never"
    colours.RescaleTransferFunction(*RANGE)
    colours.UseAboveRangeColor = int(MANTLE_IS_GREY)
    colours.AboveRangeColor = [0.7, 0.7, 0.7]
    display.SetScalarBarVisibility(view, True)
    bar = simple.GetScalarBar(colours, view)
    bar.Title = TITLE
    bar.ComponentTitle = ""
    bar.AddRangeLabels = 0
    bar.TitleColor = bar.LabelColor = [0, 0, 0]

for file in sorted(name for name in os.listdir(FOLDER) if name.endswith(".vtp")):
    name = file[:-4]
    source = opened(file)
    marks = shown(source, lift=size / 500 if name in ("coastline", "borders") else 0.0)
    marks.ColorArrayName = ["POINTS", ""]
    if name in MARKS:
        colour, width = MARKS[name]
        marks.AmbientColor = marks.DiffuseColor = colour
        marks.LineWidth = marks.PointSize = width
        marks.RenderPointsAsSpheres = 1
    else:  # a surface, to be switched on with the eye beside its name
        simple.Hide(source, view)

axes = view.AxesGrid
axes.Visibility = 1
axes.DataScale = [1, 1, EXAGGERATION]
axes.GridColor = [0.5, 0.5, 0.5]
for axis, words in zip("XYZ", ("x (km)", "y (km)", "z (km)")):
    setattr(axes, axis + "Title", words)
    for part in ("Title", "Label"):
        setattr(axes, axis + part + "Color", [0, 0, 0])
        setattr(axes, axis + part + "FontSize", 15)

picture = sys.argv[1] if len(sys.argv) > 1 and sys.argv[1].lower().endswith(".png") else None
if picture:
    view.ViewSize = [1400, 900]
simple.SetActiveSource(volume)
simple.Render(view)
centre = [(west + east) / 2, (south + north) / 2, EXAGGERATION * (top + bottom) / 2]
distance = 1.65 * ((east - west) ** 2 + (north - south) ** 2 + (EXAGGERATION * (top - bottom)) ** 2) ** 0.5
view.CameraFocalPoint = view.CenterOfRotation = centre
view.CameraPosition = [c + distance * eye for c, eye in zip(centre, (0.55, -0.68, 0.48))]
view.CameraViewUp = [0, 0, 1]
simple.Render(view)
if picture:
    simple.SaveScreenshot(picture, view)
'''


def paraview_script(scene: dict[str, Any]) -> str:
    """A program for ParaView's own Python, with this scene's settings at its top."""
    volume = scene["volume"]
    field = "vp" if "vp" in volume.point_data else next(iter(volume.point_data), "")
    low, high, grey = colour_range(volume, field) if field else (0.0, 1.0, False)
    title = title_of(field) + (f" ({unit_of(field)})" if unit_of(field) else "")
    x, y, z = notch(scene)
    stretch = usual_stretch(volume)
    return _SCRIPT.format(
        field=field, title=title, low=low, high=high, grey=grey, stretch=stretch, x=x, y=y, z=z
    )
