"""What the formats that hold a 1-D model share."""

from typing import ClassVar

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export, Format
from geocrust.io.location.layering import Layering

MOST_LAYERS = 200
"""As many as MODEL96 holds."""


class ProfileFormat(Layering, Format):
    reads: ClassVar[tuple[type, ...]] = (Profile,)
    writes: ClassVar[tuple[type, ...]] = (Profile, Model)

    def profile_of(self, medium: Medium, export: Export) -> Profile:
        """A 1-D model as it is, unless `--tops` is given; a 3-D one as constant layers of rock."""
        if isinstance(medium, Profile) and not self.tops:
            return medium
        table = self.layers(medium, export, MOST_LAYERS, ("vp", "vs", "density"))
        return Profile.layered(table.pop("top"), list(table.pop("layer")), **table)

    def sea_of(self, medium: Medium, export: Export) -> tuple[float, float] | None:
        """The depths of the water's surface and floor where the profile is taken, or their means. None on land."""
        if isinstance(medium, Profile):
            wet = medium.wet[0] and not medium.wet.all()
            return (float(medium.depth[0]), float(medium.solid().depth[0])) if wet else None
        assert isinstance(medium, Model)
        count = next((k for k, layer in enumerate(medium.layers) if layer.solid), 0)
        surfaces = medium.columns(*(self.at or (export.region or medium.region).mesh())).surfaces[
            :, [0, count]
        ]
        wet = surfaces[:, 1] > surfaces[:, 0]
        if not wet.any():
            return None
        surface = float(surfaces[wet, 0].mean())
        return surface, surface + float(np.nanmean(np.diff(surfaces)))
