"""What 1-D and 3-D models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.errors import GeocrustError, listing

MANTLE_VP = 7.6


class Medium(ABC):
    """A `Model` or a `Profile`: whatever takes one takes the other."""

    kind: ClassVar[str] = "model"

    @property
    @abstractmethod
    def field_names(self) -> list[str]:
        """The fields that any layer has."""

    @abstractmethod
    def sample(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        depth: ArrayLike,
        fields: Sequence[str] | None = None,
        *,
        rock: bool = False,
    ) -> dict[str, np.ndarray]:
        """Fields at points, NaN outside the model. On an interface, the deeper layer answers.

        Args:
            lon, lat, depth: Degrees, and km below sea level. They are broadcast together.
            fields: Default: every field, and `layer`, which holds the layers' names.
            rock: Continue the uppermost solid layer upward through water and air.
        """

    @abstractmethod
    def sample_surfaces(self, lon: ArrayLike, lat: ArrayLike) -> dict[str, np.ndarray]:
        """The depth of each surface at points, `moho` included, with any other maps."""

    @abstractmethod
    def vertical_times(self, field: str, lon: ArrayLike, lat: ArrayLike, edges: ArrayLike) -> np.ndarray:
        """Exact vertical travel time (s) between successive depths `edges`, with rock continued upward.

        The result has the points' shape and one more axis, of length `len(edges) - 1`.
        """

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What `geocrust info` shows."""

    def require(self, *fields: str) -> None:
        """Raise unless the model has these fields."""
        for name in fields:
            if name not in self.field_names:
                raise GeocrustError(
                    f"the model has no '{name}' (it has: {listing(self.field_names, 20) or 'no fields'}). "
                    f"A relation can add it: geocrust derive MODEL --field {name} --relation NAME -o OUT"
                )
