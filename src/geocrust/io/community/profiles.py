"""What the formats that hold a 1-D model share."""

from typing import ClassVar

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
