"""The look that all figures share."""

import functools
import importlib.util
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, ScalarFormatter

from geocrust.core.model.quantities import title_of, unit_of
from geocrust.core.runtime.errors import GeocrustError

_CHANGES = ("dvp", "dvs", "_difference", "_percent")
_UNITS = {"g/cm3": "g/cm³", "degC": "°C", "1": ""}
_TEXT_AS_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}
_SCREEN_DPI = 130
_PRINT_DPI = 300


class _Shown(Figure):
    """A figure that a notebook shows, though pyplot knows nothing of it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        FigureCanvasAgg(self)  # one renderer then measures each text once, for the layout and the image

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(_TEXT_AS_TEXT):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 5), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure, `size` inches wide and high, and its axes in a flat array."""
    figure = _Shown(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def placed_figure(boxes: Sequence[Sequence[float]], right: float, below: float) -> tuple[Figure, list[Axes]]:
    """A figure with axes at fixed places, which is drawn in half the time that a layout engine needs.

    Args:
        boxes: The left, top, width and height of each axes, in inches from the upper left corner.
        right, below: Margins, inches.
    """
    across = max(left + width for left, _, width, _ in boxes) + right
    down = max(top + height for _, top, _, height in boxes) + below
    figure = _Shown(figsize=(across, down), layout="none")
    return figure, [
        figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))
        for left, top, width, height in boxes
    ]


def save_figure(figure: Figure, path: Path, dpi: float | None = None) -> None:
    """Save as the type that the name ends in. In PDF and SVG, text stays text and `dpi` is that of images."""
    kind = path.suffix.lower().lstrip(".") or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise GeocrustError(f"'.{kind}' is no image type. Use .png, .pdf or .svg.")
    for text in _texts(figure):
        if "mathdefault" not in text.get_text():  # other dollar signs are a user's own
            text.set_parse_math(False)
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    dpi = dpi or (_PRINT_DPI if kind in ("pdf", "svg", "eps") else _SCREEN_DPI)
    engine, own_dpi = figure.get_layout_engine(), figure.dpi
    try:
        # Left to itself, matplotlib would draw the whole figure once just to lay it out.
        figure.set_dpi(dpi)
        if engine is not None:
            engine.execute(figure)
            figure.set_layout_engine(None)
        with rc_context(_TEXT_AS_TEXT):
            figure.savefig(path, dpi=dpi, format=kind, **options)
    finally:
        figure.set_dpi(own_dpi)
        if engine is not None:
            figure.set_layout_engine(engine)


def _texts(artist: Artist) -> Iterator[Text]:
    """The texts that may hold a user's words. `findobj` would first make every tick, seen or not."""
    if isinstance(artist, Text):
        yield artist
    elif isinstance(artist, Axis):
        yield artist.label
        if not isinstance(artist.get_major_formatter(), ScalarFormatter | LogFormatter):
            yield from (text for tick in artist.get_major_ticks() for text in (tick.label1, tick.label2))
    else:
        for child in artist.get_children():
            yield from _texts(child)


@functools.cache
def colour_map(name: str) -> Colormap:
    """One of Crameri's (2018) scientific colour maps; `_r` reverses it."""
    # Read from the package's data: importing it would load all sixty maps, and pyplot with them.
    spec = importlib.util.find_spec("cmcrameri")
    assert spec is not None and spec.origin is not None
    colours = np.loadtxt(Path(spec.origin).parent / "cmaps" / f"{name.removesuffix('_r')}.txt")
    return ListedColormap(colours[::-1] if name.endswith("_r") else colours, name)


def colours_for(name: str) -> Colormap:
    """The colour map of a field or surface. Slow rock is red and fast rock blue."""
    if name.endswith("_sigma"):
        return ListedColormap(colour_map("lajolla_r")(np.linspace(0, 0.8, 256)))  # short of black, for lines
    if name.endswith(_CHANGES):
        return colour_map("vik_r")
    if name == "amplitude":
        return colour_map("vik")
    if name == "vpvs":
        return colour_map("roma_r")
    if name == "temperature":
        return colour_map("lipari")
    return colour_map("roma" if name in ("vp", "vs", "density") else "batlow_r")


def label(name: str, unit: str | None = None) -> str:
    """A quantity's name in words, with its unit."""
    unit = unit_of(name) if unit is None else unit
    unit = _UNITS.get(unit, unit)
    title = title_of(name)
    return (title if name.endswith("_sigma") else title[:1].upper() + title[1:]) + (
        f" ({unit})" if unit else ""
    )


def colouring(name: str, values: np.ndarray) -> dict[str, Any]:
    """`cmap`, `vmin` and `vmax` for a field. A change is white at zero."""
    limits = colour_limits(values)
    if name.endswith(_CHANGES) or name == "amplitude":
        reach = max(abs(limit) for limit in limits.values())
        limits = {"vmin": -reach, "vmax": reach}
    return {"cmap": colours_for(name), **limits}


def resolution_fields(name: str, field_names: list[str]) -> list[str]:
    """The fields, if the model has any, that are below 0.5 where this one is poorly resolved."""
    waves = {"dvp": ["vp"], "dvs": ["vs"], "vpvs": ["vp", "vs"]}.get(name, [name])
    return [f"{wave}_resolved" for wave in waves if f"{wave}_resolved" in field_names]


def hatch(axes: Axes, x: np.ndarray, y: np.ndarray, poor: np.ndarray, **options: Any) -> None:
    """Veil the places that are poorly resolved."""
    if poor.any():
        axes.contourf(x, y, poor, [0.5, 1.5], colors="white", alpha=0.45, hatches=["//"], **options)


def colour_limits(values: np.ndarray) -> dict[str, Any]:
    """`vmin` and `vmax` that a few extreme values do not stretch."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [1, 99.5]) if finite.size else (0.0, 1.0)
    margin = 0.0 if high - low > 1e-9 else max(0.01 * abs(high), 0.01)
    return {"vmin": low - margin, "vmax": high + margin}
