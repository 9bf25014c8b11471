"""The 1-D model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geocrust.core.model.grid import Grid
from geocrust.core.model.layer_errors import VELOCITIES, LayerErrors, layers_of
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.medium import MANTLE_VP, Medium
from geocrust.core.model.naming import in_mantle
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import current_run, note, warn

_LEAST_VPVS = 1.2


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Medium):
    """Fields that are linear between depths. The first and last values continue upward and downward.

    Args:
        depth: km below sea level, never falling. A depth given twice is a jump.
        fields: One value per depth.
        names: For each depth, the layer that it belongs to. The first `mantle` starts at the Moho.
        attrs: Text and numbers that describe the profile, such as its `lon` and `lat`.
        uncertainty: How the errors of its layers go together. The folder of `invert min1d` brings it.
    """

    kind: ClassVar[str] = "profile"

    depth: Any
    fields: Mapping[str, Any]
    names: Any = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    uncertainty: LayerErrors | None = None

    def __post_init__(self) -> None:
        depth = np.array(self.depth, dtype=float, ndmin=1)
        if not len(depth) or not np.isfinite(depth).all() or (np.diff(depth) < 0).any():
            raise GeocrustError("a profile's depths must be numbers that never decrease.")
        fields = {name: np.array(values, dtype=float, ndmin=1) for name, values in self.fields.items()}
        names = np.array([""] * len(depth) if self.names is None else self.names, dtype=str)
        if any(values.shape != depth.shape for values in (names, *fields.values())):
            raise GeocrustError(
                f"a profile needs one value of each field for each of its {len(depth)} depths."
            )
        for name, value in (("depth", depth), ("fields", fields), ("names", names)):
            object.__setattr__(self, name, value)

    @classmethod
    def layered(cls, top: ArrayLike, names: Sequence[str] | None = None, **fields: ArrayLike) -> "Profile":
        """Constant layers, each given by the depth of its top. The last is a half-space."""
        doubled = {name: np.repeat(values, 2)[:-1] for name, values in fields.items()}
        return cls(np.repeat(top, 2)[1:], doubled, None if names is None else np.repeat(names, 2)[:-1])

    @property
    def field_names(self) -> list[str]:
        return list(self.fields)

    @property
    def moho(self) -> float | None:
        """Depth of the top of the mantle, if a layer has that name."""
        mantle = self.depth[self.names == "mantle"]
        return float(mantle[0]) if len(mantle) else None

    @property
    def wet(self) -> np.ndarray:
        """For each depth, whether it lies in water."""
        return (self.names == "water") | (self.fields.get("vs", np.ones(len(self.depth))) == 0)

    @property
    def segments(self) -> pd.DataFrame:
        """One row per linear piece: `top`, `layer`, and each field with its `_gradient` (per km)."""
        thickness = np.diff(self.depth, append=np.inf)
        rows = thickness > 0
        table = {"top": self.depth[rows], "layer": self.names[rows]}
        for name, values in self.fields.items():
            table[name] = values[rows]
            table[f"{name}_gradient"] = np.diff(values, append=values[-1])[rows] / thickness[rows]
        return pd.DataFrame(table)

    def to_table(self) -> pd.DataFrame:
        """The table that reads back as this profile: by `top` if its layers are constant, else by `depth`."""
        pieces = self.segments
        gradients = pieces[[f"{name}_gradient" for name in self.fields]].fillna(0).to_numpy()
        if gradients.any() or (len(self.depth) > 1 and self.depth[0] == self.depth[1]):
            table = pd.DataFrame({"depth": self.depth, **self.fields, "layer": self.names})
        else:
            table = pieces[["top", *self.fields, "layer"]]
        return table if (self.names != "").any() else table.drop(columns="layer")

    def with_mantle(self, source: object = "the model", flags: Sequence[str] | None = None) -> "Profile":
        """Name the layers of a profile that names none: the mantle starts where Vp first exceeds 7.6 km/s.

        The run's `--mantle` overrides that depth, and any names.

        Args:
            source: What to call the profile in messages.
            flags: For each layer, what `invert min1d` says of it. No mantle holds a Vp that was not resolved.
        """
        chosen = current_run().mantle
        if chosen == "none":
            return replace(self, names=np.where(self.names == "mantle", "", self.names))
        if chosen is not None:
            return self.split_at(float(chosen))
        fast = np.flatnonzero(in_mantle(self.fields.get("vp", np.zeros(1))))
        if (self.names != "").any() or not len(fast):
            return self
        moho = float(self.depth[fast[0]])
        beneath = [] if flags is None else list(flags)[np.searchsorted(np.unique(self.depth), moho) :]
        if any(re.search(r"(^|vp )(unsampled|poorly resolved)", flag) for flag in beneath):
            warn(
                f"{source} gets no Moho: Vp exceeds {MANTLE_VP} km/s at {moho:g} km, but the rays did not resolve "
                "it from there down. --mantle KM gives it one."
            )
            return self
        note(f"{source}: the mantle starts at {moho:g} km, where Vp exceeds {MANTLE_VP} km/s (see --mantle).")
        return self.split_at(moho)

    def refined(self, depths: ArrayLike) -> "Profile":
        """The same profile, with nodes at these depths too."""
        new = np.setdiff1d(depths, self.depth)
        found, order = self.sample(0, 0, new), np.argsort(np.r_[self.depth, new], kind="stable")
        fields = {name: np.r_[values, found[name]][order] for name, values in self.fields.items()}
        names = np.concatenate([self.names, found["layer"]])[order]
        return Profile(np.r_[self.depth, new][order], fields, names, self.attrs, self.uncertainty)

    def split_at(self, moho: float) -> "Profile":
        """The same values, named crust above `moho` and mantle from there down."""
        whole = self.refined([moho])
        rows, first = np.arange(len(whole.depth)), int(np.searchsorted(whole.depth, moho, side="right")) - 1
        if first > 0 and whole.depth[first - 1] < moho:  # the crust needs a last node of its own
            rows, first = np.insert(rows, first, first), first + 1
        names = np.where(np.arange(len(rows)) < first, "crust", "mantle")
        fields = {name: values[rows] for name, values in whole.fields.items()}
        return replace(self, depth=whole.depth[rows], fields=fields, names=names)

    @property
    def can_draw(self) -> bool:
        return self.uncertainty is not None

    def draw(self, seed: int | None = None) -> "Profile":
        if self.uncertainty is None:
            super().draw(seed)
        assert self.uncertainty is not None
        change = self.uncertainty.draw(seed)
        fields = {name: values for name, values in self.fields.items() if not name.endswith("_sigma")}
        for name in VELOCITIES:
            if len(rows := self.uncertainty.rows(name)) and name in fields:
                tops = self.uncertainty.labels["top"].to_numpy()[rows]
                own = change[rows][layers_of(self.depth, tops)]
                fields[name] = fields[name] * np.exp(own / fields[name])  # v + δv, but never below zero
        if "vp" in fields and "vs" in fields:
            fields["vs"] = np.minimum(fields["vs"], fields["vp"] / _LEAST_VPVS)
        return Profile(self.depth, fields, self.names, self.attrs)

    def solid(self) -> "Profile":
        """The profile without the water at its top."""
        first = int(np.argmin(self.wet))
        return Profile(self.depth[first:], {k: v[first:] for k, v in self.fields.items()}, self.names[first:])

    def sample(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        depth: ArrayLike,
        fields: Sequence[str] | None = None,
        *,
        rock: bool = False,
    ) -> dict[str, np.ndarray]:
        fields = [fields] if isinstance(fields, str) else fields
        if rock:
            return self.solid().sample(lon, lat, depth, fields)
        self.require(*(fields or ()))
        z = np.broadcast_arrays(lon, lat, np.asarray(depth, dtype=float))[2]
        after = np.searchsorted(self.depth, z, side="right")
        above, below = np.maximum(after - 1, 0), np.minimum(after, len(self.depth) - 1)
        thickness = self.depth[below] - self.depth[above]
        fraction = (z - self.depth[above]) / np.where(thickness > 0, thickness, np.inf)
        found = {} if fields is not None else {"layer": np.asarray(self.names[above])}
        for name in self.fields if fields is None else fields:
            a, b = self.fields[name][above], self.fields[name][below]
            found[name] = np.where(fraction == 0, a, a + fraction * (b - a))
        return found

    def sample_surfaces(self, lon: ArrayLike, lat: ArrayLike) -> dict[str, np.ndarray]:
        found = {"top": self.depth[0]}
        for k in np.flatnonzero(self.names[1:] != self.names[:-1]):
            found[f"{self.names[k] or 'layer'}_base"] = self.depth[k + 1]
        found["moho"] = np.nan if self.moho is None else self.moho
        return {name: np.full(np.broadcast(lon, lat).shape, depth) for name, depth in found.items()}

    def vertical_times(self, field: str, lon: ArrayLike, lat: ArrayLike, edges: ArrayLike) -> np.ndarray:
        depths = np.asarray(edges, dtype=float)
        model = self.solid().to_model(Region(-1, 1, -1, 1), depths[0], depths[-1])
        times = model.vertical_times(field, 0.0, 0.0, depths)
        return np.broadcast_to(times, (*np.broadcast(lon, lat).shape, len(times))).copy()

    def to_model(self, region: Region, top: float, bottom: float) -> Model:
        """The profile as a 3-D model between two depths, with a layer for each jump and each name."""
        jump = (np.diff(self.depth) == 0) | (self.names[1:] != self.names[:-1])
        cuts = [0, *(np.flatnonzero(jump) + 1), len(self.depth)]
        layers: list[Layer] = []
        for first, after in pairwise(cuts):
            base = bottom if after == len(self.depth) else min(self.depth[after], bottom)
            if base <= (layers[-1].base if layers else top):
                continue
            joined = after < len(self.depth) and self.depth[after] > self.depth[after - 1]
            rows = slice(first, after + joined)
            name = "_".join(self.names[first].split()) or "layer"
            name += f"_{len(layers) + 1}" if any(layer.name == name for layer in layers) else ""
            layers.append(
                Layer(name, base, {k: Field(v[rows], self.depth[rows]) for k, v in self.fields.items()})
            )
        return Model(Grid(np.array(region[:2]), np.array(region[2:])), top, layers, endless=True)

    def describe(self) -> dict[str, Any]:
        return {
            "layers": len(self.segments),
            "fields": self.field_names,
            "depths": [self.depth[0], self.depth[-1]],
            "moho": self.moho,
            "values": {name: [np.fmin.reduce(v), np.fmax.reduce(v)] for name, v in self.fields.items()},
            **self.attrs,
        }

    def __repr__(self) -> str:
        return f"<Profile of {self.field_names} from {self.depth[0]:g} to {self.depth[-1]:g} km>"
