"""What 1-D and 3-D models have in common."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError, listing

if TYPE_CHECKING:
    from geocrust.core.model.layered import Model
    from geocrust.core.model.layering import FlatLayers
    from geocrust.core.model.projection import Region

MANTLE_VP = 7.6


class Medium(ABC):
    """A `Model` or a `Profile`: whatever takes one takes the other."""

    kind: ClassVar[str] = "model"
    mantle_vp: ClassVar[float] = MANTLE_VP
    """km/s. Where layers have no names, the mantle starts at the first that is faster."""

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
        fields: Sequence[str] | str | None = None,
        *,
        rock: bool = False,
    ) -> dict[str, np.ndarray]:
        """Fields at points, NaN outside the model. On an interface, the deeper layer answers.

        Args:
            lon, lat, depth: Degrees, and km below sea level. They are broadcast together.
            fields: One name or several. Default: every field, and `layer`, which holds the layers' names.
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

    @property
    def can_draw(self) -> bool:
        """Whether the model knows how its errors go together, so that `draw` works."""
        return False

    def draw(self, seed: int | None = None) -> "Medium":
        """Another model, as likely as the data allow. It is an ordinary model, with no errors of its own.

        Args:
            seed: The same seed gives the same model. Default: another model at each call.
        """
        raise GeocrustError(
            "this model does not say how its errors go together, so nothing can be drawn from it. Draws come "
            "from a model that 'geocrust build' made from data or with a sigma, and from the result of "
            "'invert min1d', 'tomo' or 'rjmcmc'. If an earlier geocrust made it, run that command again."
        )

    def to_xarray(self, **options: Any) -> Any:
        """An xarray Dataset of plain fields on depth, y and x."""
        return _conversion().to_xarray(self, **options)

    def to_pyvista(self, **options: Any) -> Any:
        """A PyVista mesh."""
        return _conversion().to_pyvista(self, **options)

    def to_meshio(self, **options: Any) -> Any:
        """A meshio mesh."""
        return _conversion().to_meshio(self, **options)

    def _repr_html_(self) -> str:
        return str(_conversion().html_of(self))

    def cover(
        self,
        region: "Region",
        top: float,
        bottom: float,
        fields: Sequence[str],
        fill: "Medium | str | None" = None,
    ) -> "Model":
        """A 3-D model that has values throughout a volume, and holds its edge values beyond.

        Args:
            region, top, bottom: The volume; depths in km below sea level.
            fields: Those that must have no gap.
            fill: What stands in for a gap: another model, or "nearest". Without it, a gap is an error.
        """
        from geocrust.core.model.coverage import cover

        return cover(self, region, top, bottom, fields, fill)

    def flat_layers(
        self, lon: float = 0.0, lat: float = 0.0, top: float | None = None, step: float = 0.5
    ) -> "FlatLayers":
        """The rock under a point as constant layers. Interfaces stay where they are, and gradients become steps.

        Args:
            lon, lat: Degrees.
            top: Where the stack starts, km below sea level. Default: at the top of the rock.
            step: The thickest step, km. Below 100 km it grows with depth.
        """
        from geocrust.core.model.layering import flat_layers

        return flat_layers(self, lon, lat, top, step)

    def require(self, *fields: str) -> None:
        """Raise unless the model has these fields."""
        for name in fields:
            if name not in self.field_names:
                raise GeocrustError(
                    f"the model has no '{name}' (it has: {listing(self.field_names, 20) or 'no fields'}). "
                    f"A relation can add it: geocrust derive MODEL --field {name} --relation NAME -o OUT"
                )


def _conversion() -> Any:
    """Imported late, since it imports the models themselves."""
    return importlib.import_module("geocrust.core.conversion")
