"""1-D profiles."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError
from geocrust.figures.painting import given_axes
from geocrust.figures.style import label, placed_figure

_USUAL = ("vp", "vs", "density", "temperature")


class _Curve(NamedTuple):
    title: str
    medium: Medium
    lon: float
    lat: float

    @property
    def depths(self) -> tuple[float, float]:
        if isinstance(self.medium, Profile):
            return self.medium.depth[0], 1.15 * self.medium.depth[-1] + 2
        assert isinstance(self.medium, Model)
        top, bottom = self.medium.columns(self.lon, self.lat).surfaces[0, [0, -1]]
        if np.isnan([top, bottom]).any():
            raise GeocrustError(
                f"{self.lon:g}, {self.lat:g} lies outside the model, which covers {self.medium.region}."
            )
        return top, bottom

    @property
    def moho(self) -> float:
        return float(self.medium.sample_surfaces(self.lon, self.lat).get("moho", np.nan))

    def sample(self, names: Sequence[str], depth: np.ndarray) -> dict[str, np.ndarray]:
        found = self.medium.sample(self.lon, self.lat, depth)
        if "vpvs" not in found and {"vp", "vs"} <= set(found):
            found["vpvs"] = found["vp"] / np.where(found["vs"] > 0, found["vs"], np.nan)
        self.medium.require(*(name for name in names if name not in found))
        return found


def profile_figure(
    media: Mapping[str, Medium],
    places: Sequence[Sequence[float]] = (),
    names: Sequence[str] | None = None,
    depths: tuple[float, float] | None = None,
    sigma: bool = True,
    axes: Any = None,
) -> Figure:
    """A panel for each field, with a curve for each model and place, within its one-sigma band."""
    curves = _curves(media, places)
    first = curves[0].medium
    shared = [name for name in _USUAL if all(name in medium.field_names for medium in media.values())]
    names = names or shared or first.field_names[:1] or ["vp"]
    if axes is not None and not np.ndim(axes) and names is shared:
        names = shared[:1]
    own = np.array([curve.depths for curve in curves])
    top, bottom = depths or (own[:, 0].min(), own[:, 1].max())
    depth = np.linspace(top, bottom, 3000)
    if axes is None:
        figure, panels = placed_figure([(0.8 + 2.9 * k, 0.5, 2.7, 4.6) for k in range(len(names))], 0.3, 0.6)
        for panel in panels[1:]:
            panel.sharey(panels[0])
            panel.tick_params(labelleft=False)
    else:
        panels = given_axes(axes, len(names))
        figure = panels[0].get_figure(root=True)  # type: ignore[assignment]
    for curve in curves:
        found = curve.sample(names, depth)
        for panel, name in zip(panels, names, strict=True):
            colour = panel.plot(found[name], depth, label=curve.title)[0].get_color()
            if sigma and (error := found.get(f"{name}_sigma")) is not None:
                panel.fill_betweenx(depth, found[name] - error, found[name] + error, fc=colour, alpha=0.25)
            panel.axhline(curve.moho, color=colour if len(curves) > 1 else "grey", ls="--", lw=0.8)
    for panel, name in zip(panels, names, strict=True):
        panel.set(xlabel=label(name), ylim=(bottom, top))
        panel.grid(alpha=0.25)
    panels[0].set_ylabel("Depth (km)")
    if len(curves) > 1:
        panels[0].legend(loc="lower left", fontsize="small")
    elif axes is None:
        words = [f"At {curves[0].lon:.3f}, {curves[0].lat:.3f}"] if isinstance(first, Model) else []
        words += [f"Moho at {curves[0].moho:.1f} km"] if np.isfinite(curves[0].moho) else []
        figure.suptitle("; ".join(words))
    return figure


def _curves(media: Mapping[str, Medium], places: Sequence[Sequence[float]]) -> list[_Curve]:
    """A 1-D model has one curve. 3-D models have one at each place: by default the centre of the first."""
    curves = []
    for title, medium in media.items():
        if not isinstance(medium, Model):
            curves.append(_Curve(title, medium, 0.0, 0.0))
            continue
        places = places or [medium.region.centre]
        for lon, lat in places:
            where = f"{round(lon, 3):g}, {round(lat, 3):g}"
            curves.append(_Curve(f"{title} at {where}" if len(media) > 1 else where, medium, lon, lat))
    return curves
