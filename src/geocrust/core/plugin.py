"""The four kinds of plugin. A plugin is a pydantic model whose fields are its options."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.data.result import Result
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import Region
from geocrust.core.runtime.checkpoints import Checkpoint, fingerprint
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.executor import parallel_map, progress
from geocrust.core.runtime.options import Options
from geocrust.core.runtime.output import safe_name
from geocrust.core.runtime.text import Probe

T = TypeVar("T")
R = TypeVar("R")


class Plugin(Options):
    """Subclass one of the four kinds, and give it a `name` and a docstring."""

    kind: ClassVar[str]
    name: ClassVar[str]

    @classmethod
    def summary(cls) -> str:
        return (inspect.getdoc(cls) or "").partition("\n")[0]

    @classmethod
    def named(cls, name: str, **options: Any) -> Self:
        """The installed plugin of this kind that has this name, with these options: `Relation.named("brocher")`."""
        from geocrust.core.runtime.registry import create

        return create(cls, name, options)


@dataclass(frozen=True, eq=False)
class Samples:
    """Data for an interpolator. No value is NaN and no two positions are the same.

    Args:
        positions: km, shaped (n, 2) or (n, 3): x, y and perhaps depth.
        sigma: Each value's standard error, or None if the data have none.
    """

    positions: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> "Samples":
        return Samples(
            self.positions[rows], self.values[rows], None if self.sigma is None else self.sigma[rows]
        )

    def sites(self) -> np.ndarray:
        """A number from 0 for each sample, shared by those at one place on the map."""
        return np.unique(self.positions[:, 0] + 1j * self.positions[:, 1], return_inverse=True)[1]

    def merged(self, groups: np.ndarray) -> "Samples":
        """One sample for each group, numbered from 0: the mean, weighted by inverse variance."""
        count = np.bincount(groups)
        if count.max() == 1:
            return self
        first = self.positions[np.unique(groups, return_index=True)[1]]
        offsets = (self.positions - first[groups]).T
        positions = first + np.column_stack([np.bincount(groups, offset) / count for offset in offsets])
        weight = np.ones(len(self)) if self.sigma is None else np.maximum(self.sigma, 1e-100) ** -2.0
        total = np.bincount(groups, weight)
        values = np.bincount(groups, weight / total[groups] * self.values)
        return Samples(positions, values, None if self.sigma is None else total**-0.5)


class Estimate(NamedTuple):
    """Values at targets; their standard errors; and the standard errors of new measurements there."""

    value: np.ndarray
    sigma: np.ndarray | None = None
    sigma_new: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """An interpolator fitted to data.

    Args:
        predict: Gives the `Estimate` at positions shaped like the data's.
        description: What was fitted, in a line.
        variogram: To plot: columns `distance`, `gamma`, `pairs` and `model`.
        refit: Fits other data with the same parameters, which spares cross-validation a search per fold.
        options: The interpolator's options that give this fit again, with nothing left to search for.
        simulate: Given a grid's places, shaped (y, x, 2), and in 3-D its depths: a function that draws the
            estimate's error there, shaped (depths, y, x). Draws of built models use it.
    """

    predict: Callable[[np.ndarray], Estimate]
    description: str = ""
    variogram: pd.DataFrame | None = None
    refit: "Callable[[Samples], Fit] | None" = None
    options: Mapping[str, Any] | None = None
    simulate: (
        Callable[[np.ndarray, np.ndarray | None], Callable[[np.random.Generator], np.ndarray]] | None
    ) = None


class Interpolator(Plugin):
    """Estimates values between scattered data. If it gives no errors, cross-validation supplies them."""

    kind: ClassVar[str] = "interpolator"
    recipe_defaults: ClassVar[Mapping[str, Any]] = {}
    """Defaults that differ when the targets are a model's nodes."""

    @abstractmethod
    def fit(self, samples: Samples) -> Fit: ...


@dataclass(frozen=True)
class Law:
    """One formula of a relation, in geocrust's units.

    Args:
        gives: The field that it computes.
        needs: The fields that `function` takes, in order. `depth` is km below the surface.
        source: Author and year.
        valid: The range of each input in which it holds.
    """

    gives: str
    needs: tuple[str, ...]
    function: Callable[..., np.ndarray]
    source: str
    valid: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class Relation(Plugin):
    """Computes one field from others. The framework checks ranges and carries errors through."""

    kind: ClassVar[str] = "relation"

    @abstractmethod
    def laws(self) -> Sequence[Law]:
        """The formulas. Of those that give a field, the first whose inputs are at hand is used."""

    def law_for(self, gives: str, at_hand: Collection[str]) -> Law:
        """The first law that gives a field from those at hand. Raises if there is none."""
        laws = self.laws()
        for law in laws:
            if law.gives == gives and all(name == "depth" or name in at_hand for name in law.needs):
                return law
        offered = listing([f"{law.gives} from {' and '.join(law.needs)}" for law in laws])
        have = listing([name for name in at_hand if not name.endswith("_sigma")]) or "nothing"
        raise GeocrustError(f"the relation {self.name} cannot give {gives} from {have}. It gives {offered}.")


@dataclass(frozen=True)
class Context:
    """What an inversion is told about its run.

    Args:
        seed: Fixes the result.
        folder: The result folder, where checkpoints may be kept; None if nothing is saved.
        resume: Go on from the checkpoints there.
    """

    seed: int = 0
    folder: Path | None = None
    resume: bool = False

    def map(self, function: Callable[[T], R], items: Iterable[T], label: str = "") -> Iterator[R]:
        """`function` of each item, in order, on the run's cores or its `--scheduler`: see `parallel_map`.

        `function` and the items must pickle. `label` names a progress bar.
        """
        return parallel_map(function, items, label=label, remote=True)

    def progress(
        self, label: str, total: float | None = None
    ) -> AbstractContextManager[Callable[[float], None]]:
        """A progress bar: `with context.progress("Sampling", 1000) as advance:`, then `advance(1)`."""
        return progress(label, total)

    def checkpoint(self, name: str, *depends_on: Any) -> Checkpoint:
        """A place in the result folder for the state of a long run.

        Args:
            name: Tells it from the run's other checkpoints.
            depends_on: The arrays, numbers and text that decide the state. A run with others cannot resume it.
        """
        path = None if self.folder is None else self.folder / "checkpoints" / f"{safe_name(name)}.npz"
        return Checkpoint(path, fingerprint([self.seed, *depends_on]), self.resume)


class Inversion(Plugin):
    """Runs as `geocrust invert NAME`. Its input files are options like any other."""

    kind: ClassVar[str] = "inversion"
    argument: ClassVar[str | None] = None
    """The option that the command line takes without a flag."""

    @abstractmethod
    def run(self, context: Context) -> Result: ...


@dataclass(frozen=True)
class Export:
    """What the user asked an export to hold. Whatever was not asked for is None.

    Args:
        depths: Top and bottom, km.
        spacing: km.
        fill: What stands in where the model has no values: another model, or "nearest".
    """

    region: Region | None = None
    depths: tuple[float, float] | None = None
    spacing: float | None = None
    stations: Stations | None = None
    picks: Picks | None = None
    events: Picks | None = None
    fill: Medium | str | None = None


class Readback(NamedTuple):
    """An exported model as the program that reads it sees it.

    `sample(field, lon, lat, depth)` gives values at points, or NaN where the export does not reach.
    `region` is where to compare it with the model, if that is not all of the export's region.
    """

    fields: Sequence[str]
    sample: Callable[[str, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    region: Region | None = None


class Format(Plugin):
    """Reads or writes one kind of file or folder. Its module should import nothing slow at the top."""

    kind: ClassVar[str] = "format"
    reads: ClassVar[tuple[type, ...]] = ()
    """The classes that `read` can give, such as `Model` and `Stations`."""
    writes: ClassVar[tuple[type, ...]] = ()
    suffix: ClassVar[str] = ""
    """The usual ending of what it writes; empty for a folder."""
    fallback: ClassVar[bool] = False
    """It is asked about a file only after every other format has declined."""
    fills_gaps: ClassVar[bool] = False
    """It applies `export.fill` itself, with `Medium.cover`. Otherwise `write` gets a model that is filled already."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """`recognises` may be an ordinary method too. It then sees the default options."""
        super().__pydantic_init_subclass__(**options)
        if inspect.isfunction(method := inspect.getattr_static(cls, "recognises")):
            cls.recognises = classmethod(lambda cls, probe: method(cls.model_construct(), probe))  # type: ignore[method-assign, assignment]

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        """Whether the file's content is in this format."""
        return False

    def read(self, path: Path, kind: type) -> Any:
        """The file's content. `kind` is the class wanted, or `object` for whatever the file mainly holds."""
        raise NotImplementedError

    def write(self, item: Any, path: Path, export: Export) -> None:
        """Create the file or folder `path`. It is a scratch path, which the framework moves into place."""
        raise NotImplementedError

    def read_back(self, path: Path) -> Readback | None:
        """The model just written to `path`, for the export's fidelity report. By default, what `read` gives."""
        if not any(issubclass(kind, Medium) for kind in self.reads):
            return None
        model = self.read(path, Medium)
        return Readback(model.field_names, lambda name, *points: model.sample(*points, [name])[name])
