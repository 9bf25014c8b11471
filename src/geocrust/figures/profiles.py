"""1-D profiles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.errors import GeocrustError
from geocrust.figures.style import label, new_figure


def profile_figure(
    medium: Medium,
    at: Sequence[float] | None = None,
    names: Sequence[str] | None = None,
    depths: tuple[float, float] | None = None,
) -> Figure:
    """Each field against depth under one point, within its one-sigma band."""
    if isinstance(medium, Model):
        lon, lat = at or medium.region.centre
        own = medium.columns(lon, lat).surfaces[0, [0, -1]]
        if np.isnan(own).any():
            raise GeocrustError(f"{lon:g}, {lat:g} lies outside the model, which covers {medium.region}.")
    else:
        assert isinstance(medium, Profile)
        lon, lat, own = 0.0, 0.0, np.array([medium.depth[0], 1.15 * medium.depth[-1] + 2])
    usual = [name for name in ("vp", "vs", "density", "temperature") if name in medium.field_names]
    names = names or usual or medium.field_names[:1] or ["vp"]
    medium.require(*names)
    top, bottom = depths or own
    depth = np.linspace(top, bottom, 3000)
    found, moho = medium.sample(lon, lat, depth), float(medium.sample_surfaces(lon, lat).get("moho", np.nan))
    figure, panels = new_figure(1, len(names), (2.8 * len(names) + 1, 5.5), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        sigma = found.get(f"{name}_sigma", np.nan)
        axes.fill_betweenx(depth, found[name] - sigma, found[name] + sigma, alpha=0.25, lw=0)
        axes.plot(found[name], depth)
        axes.axhline(moho, color="grey", ls="--", lw=0.8)
        axes.set(xlabel=label(name), ylim=(bottom, top))
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("Depth (km)")
    words = [f"At {lon:.3f}, {lat:.3f}"] if isinstance(medium, Model) else []
    figure.suptitle("; ".join(words + ([f"Moho at {moho:.1f} km"] if np.isfinite(moho) else [])))
    return figure
