"""A field as an image with its colour bar and contours, for maps and sections alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from geocrust.core.model.layered import Columns, Model
from geocrust.core.runtime.errors import GeocrustError
from geocrust.figures.style import colour_limits, colour_map, colouring

_ROCK_FIELDS = ("vp", "vs", "density")  # these jump so far at the Moho that one scale would hide the crust
_LEAST_CRUST = 0.15  # of the image, for the crust to have the colours to itself
_LEAST_GREY_SPAN = 0.03  # of the mantle's value, on each side: a slight gradient must look slight
_GREYS = ListedColormap(np.linspace([0.88] * 3, [0.45] * 3, 64))
_WATER = (0.85, 0.94, 1.0, 1.0)
_MOST_CONTOURS = 200
BAR_ROOM = 0.85  # inches beside a panel for each of its colour bars


@dataclass(frozen=True)
class Look:
    """The user's choices; None leaves one to the figure.

    Args:
        limits: The ends of the colour scale.
        colours: The name of one of Crameri's or matplotlib's colour maps.
        contours: The step between contours, or 0 for none.
    """

    limits: tuple[float, float] | None = None
    colours: str | None = None
    contours: float | None = None


class Raster(NamedTuple):
    """A field's values at pixels, and masks of the same shape."""

    values: np.ndarray
    water: np.ndarray
    mantle: np.ndarray
    poor: np.ndarray

    @classmethod
    def of(cls, columns: Columns, name: str, depth: Any, masks: Sequence[str]) -> "Raster":
        """Shaped (columns, depths). `masks` are the fields that say where it is resolved."""
        model: Model = columns.model
        index = columns.layer_at(depth)
        names = model.layer_names
        water = (index == names.index("water")) if "water" in names else np.zeros(index.shape, bool)
        mantle = (index >= names.index("mantle")) if "mantle" in names else np.zeros(index.shape, bool)
        poor = np.zeros(index.shape, bool)
        for mask in masks:
            poor |= columns.values(mask, depth, layer=index) < 0.5
        return cls(columns.values(name, depth, layer=index), water, mantle, poor)


class Scale:
    """The colours that several rasters of one quantity share.

    Velocities and density take their range from the crust. The mantle then has a grey scale of its own.
    """

    def __init__(self, name: str, rasters: Sequence[Raster], look: Look) -> None:
        values, water, mantle, _ = (
            np.concatenate([a.ravel() for a in part]) for part in zip(*rasters, strict=True)
        )
        known = np.isfinite(values)
        self.water = name in _ROCK_FIELDS and bool((known & ~water).any())
        if self.water:
            known &= ~water
        crust = known & ~mantle
        self.mantle: ScalarMappable | None = None
        style = colouring(name, values[known])
        if look.limits:
            style["vmin"], style["vmax"] = look.limits
        elif name in _ROCK_FIELDS and _LEAST_CRUST * known.sum() <= crust.sum() < known.sum():
            low, high = colour_limits(values[known & mantle]).values()
            reach = max((high - low) / 2, _LEAST_GREY_SPAN * high)
            self.mantle = ScalarMappable(
                Normalize((low + high) / 2 - reach, (low + high) / 2 + reach), _GREYS
            )
            style |= _without_sediments(values[crust])
        colours = _named_colours(look.colours) if look.colours else style["cmap"]
        self.main = ScalarMappable(Normalize(style["vmin"], style["vmax"]), colours)

    @property
    def style(self) -> dict[str, Any]:
        """For other artists in the same colours."""
        return {"cmap": self.main.cmap, "norm": self.main.norm}

    @property
    def room(self) -> float:
        """The inches that the colour bars take."""
        return BAR_ROOM * (2 if self.mantle else 1)

    def paint(self, axes: Axes, raster: Raster, extent: Any, **options: Any) -> None:
        """The raster's first row lies at the third number of `extent`."""
        image = self.main.to_rgba(np.ma.masked_invalid(raster.values), bytes=True)
        known = np.isfinite(raster.values)
        if self.mantle:
            grey = raster.mantle & known
            image[grey] = self.mantle.to_rgba(raster.values[grey], bytes=True)
        if self.water:
            image[raster.water] = np.multiply(_WATER, 255)
        options = {"origin": "lower", "interpolation": "none", "aspect": axes.get_aspect(), **options}
        axes.imshow(image, extent=extent, **options)

    def add_bars(self, axes: Axes, title: str = "") -> None:
        """To the right of the axes and as tall, whatever size these come to have."""
        box: Any = axes.transAxes
        beside = blended_transform_factory(axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, box), box)
        bars = [(self.main, title), (self.mantle, "In the mantle")]
        for k, (scale, words) in enumerate(bars):
            if scale:
                place = axes.inset_axes((0.1 + k * BAR_ROOM, 0, 0.13, 1), transform=beside)
                ticks = MaxNLocator(7, steps=[1, 2, 5, 10])
                bar = axes.figure.colorbar(scale, place, extend="both", ticks=ticks)
                bar.set_label(words, size="small")
                place.tick_params(labelsize="small")

    def add_contours(
        self, axes: Axes, x: np.ndarray, y: np.ndarray, raster: Raster, step: float | None, **options: Any
    ) -> None:
        """Labelled contours, `step` apart or at round values. None follows a jump, as at an interface."""
        low, high = self.main.get_clim()
        hidden = (raster.water & self.water) | (raster.mantle & (self.mantle is not None and step is None))
        values = np.ma.masked_invalid(np.where(hidden, np.nan, raster.values))
        if step == 0 or not values.count():
            return
        if step is None:
            step = float(np.diff(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))[0])
        else:
            low, high = values.min(), values.max()
        if (high - low) / step > _MOST_CONTOURS:
            raise GeocrustError(f"--contours {step:g} gives over {_MOST_CONTOURS} lines. Give a larger step.")
        jumps = np.abs(np.diff(raster.values, axis=0)) > (high - low) / 25
        values[:-1][jumps] = np.ma.masked
        # Just off the round values, so that rounding errors draw nothing inside a layer of constant value.
        levels = step * (np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 1e-4)
        if low == -high:  # the zero of a change wanders wherever nothing has changed
            levels = levels[np.abs(levels) > step / 2]
        if not values.count() or not len(levels := levels[(levels > values.min()) & (levels < values.max())]):
            return
        brightness = self.main.to_rgba(levels)[:, :3] @ [0.3, 0.59, 0.11]
        inks = np.where(brightness < 0.35, "0.9", "0.15").tolist()
        lines = axes.contour(x, y, values, levels, colors=inks, linewidths=0.4, zorder=1.5, **options)
        axes.clabel(lines, fmt=lambda level: f"{step * round(level / step):g}", fontsize=7, inline_spacing=2)


def _without_sediments(values: np.ndarray) -> dict[str, Any]:
    """Limits that leave out values below Tukey's fence, but never more than the slowest 15 %."""
    slow, lower, upper = np.percentile(values, [15, 25, 75])
    return colour_limits(values.clip(min(slow, lower - 1.5 * (upper - lower))))


def _named_colours(name: str) -> Colormap:
    if name in colormaps:
        return colormaps[name]
    try:
        return colour_map(name)
    except OSError:
        raise GeocrustError(
            f"'{name}' is no colour map. Name one of Crameri's or matplotlib's, such as batlow, vik_r or viridis."
        ) from None


def given_axes(axes: Any, count: int) -> list[Axes]:
    """The user's axes, one or several, as a list with one for each of `count` panels."""
    given = list(np.ravel(np.array(axes, dtype=object)))
    if not all(isinstance(item, Axes) for item in given):
        raise GeocrustError("ax takes matplotlib axes: one, or a list or array of them.")
    if len(given) != count:
        raise GeocrustError(f"this figure has {count} panel(s), but ax has {len(given)}. Give one for each.")
    return given
