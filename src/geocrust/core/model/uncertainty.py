"""How a model's errors go together: what a model stores so that others can be drawn from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field
from geocrust.core.plugin import Interpolator, Law, Relation, Samples
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.registry import create

RATIO_LAWS = (
    Law("vs", ("vp", "vpvs"), lambda vp, ratio: vp / ratio, "Vp/Vs"),
    Law("vp", ("vs", "vpvs"), lambda vs, ratio: vs * ratio, "Vp/Vs"),
    Law("vpvs", ("vp", "vs"), lambda vp, vs: vp / vs, "Vp/Vs"),
)

# Preparing a simulation costs more than a draw. It is kept here so that a model still pickles.
_SIMULATORS: "WeakKeyDictionary[ErrorTerm, Callable[[np.random.Generator], np.ndarray]]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Perturbations:
    """Samples of a model's error in slowness: see `Model.with_perturbations`."""

    grid: Grid
    depth: np.ndarray
    slowness: Mapping[str, np.ndarray]

    def __post_init__(self) -> None:
        if not self.slowness or set(self.slowness) - {"vp", "vs"}:
            raise GeocrustError("give perturbations of the slowness of vp, vs or both.")
        shape = (len(self), len(self.depth), *self.grid.shape)
        for name, values in self.slowness.items():
            if values.shape != shape or not values.size or not np.isfinite(values).all():
                raise GeocrustError(
                    f"the perturbations of {name} must be numbers shaped (samples, depth, y, x) = {shape}."
                )

    def __len__(self) -> int:
        return len(next(iter(self.slowness.values())))

    def draw(self, random: np.random.Generator) -> dict[str, Field]:
        """δs = Σ wₖ δsₖ / √n with each wₖ from N(0, 1): Gaussian, with the covariance of the n samples."""
        weights = (random.standard_normal(len(self)) / np.sqrt(len(self))).astype(np.float32)
        return {
            name: Field(np.tensordot(weights, samples, 1), self.depth)
            for name, samples in self.slowness.items()
        }


@dataclass(frozen=True, eq=False)
class ErrorTerm:
    """`weight` times the error of an interpolator's fit to `samples`; with none, times one number from N(0, 1).

    Args:
        weight: Shaped (depth, y, x), with length 1 where it does not vary.
        options: Those that give the fit again.
    """

    weight: np.ndarray
    interpolator: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    samples: Samples | None = None

    def draw(self, plane: np.ndarray, depth: np.ndarray | None, random: np.random.Generator) -> np.ndarray:
        if self.samples is None:
            return self.weight * random.standard_normal()
        if self not in _SIMULATORS:
            simulate = create(Interpolator, self.interpolator, self.options).fit(self.samples).simulate
            _SIMULATORS[self] = simulate(plane, depth)
        return self.weight * _SIMULATORS[self](random)


@dataclass(frozen=True, eq=False)
class EstimateError:
    """The error of one surface or field of a built model: a sum of independent terms.

    Args:
        name: The surface's name, such as `crust_base`, or the field's.
        layer: The field's layer; empty for a surface.
        plane: Where the grid's nodes lie in the km of the terms' samples, shaped (y, x, 2).
        depth, datum: The depths of a field's nodes, as in `Field`.
        follows: The surface from which this one is measured, and with which it moves.
        overlap: How far below its place in the model the surface would lie if surfaces could cross (km).
    """

    name: str
    layer: str
    grid: Grid
    plane: np.ndarray
    terms: tuple[ErrorTerm, ...]
    depth: np.ndarray | None = None
    datum: Literal["sea", "top"] = "sea"
    follows: str = ""
    overlap: np.ndarray | None = None

    def draw(self, random: np.random.Generator) -> Field:
        """What to add to the model's own values."""
        total = np.zeros((1 if self.depth is None else len(self.depth), 1, 1))
        for term in self.terms:
            total = total + term.draw(self.plane, self.depth, random)
        return Field(total if self.overlap is None else total + self.overlap, self.depth, self.datum)


@dataclass(frozen=True)
class Derivation:
    """A layer's field that was computed from the fields `needs`: by a relation, or if it names none, by Vp/Vs."""

    layer: str
    name: str
    needs: tuple[str, ...]
    relation: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, layer: str, law: Law, relation: Relation | None) -> "Derivation":
        if relation is None:
            return cls(layer, law.gives, law.needs)
        return cls(layer, law.gives, law.needs, relation.name, relation.model_dump(mode="json"))

    @property
    def law(self) -> Law:
        if not self.relation:
            return next(law for law in RATIO_LAWS if law.gives == self.name)
        return create(Relation, self.relation, self.options).law_for(self.name, self.needs)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that a draw needs. Its parts keep their own nodes, so it holds whatever grid the model is moved to."""

    perturbations: tuple[Perturbations, ...] = ()
    estimates: tuple[EstimateError, ...] = ()
    derivations: tuple[Derivation, ...] = ()
