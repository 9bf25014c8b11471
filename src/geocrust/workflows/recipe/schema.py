"""What a recipe may say."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from geocrust.core.runtime.options import Options


def _as_table(key: str) -> BeforeValidator:
    """Lets a bare value stand for a table with just this key."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _with_slashes(path: Any) -> Any:
    r"""A path as Windows spells it. Between double quotes, TOML has read the \t of data\top.csv as a tab."""
    escapes = {"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"}
    return path.translate(str.maketrans(escapes)) if isinstance(path, str) else path


RecipePath = Annotated[str, BeforeValidator(_with_slashes)]


class Named(Options):
    """A plugin's name, with its options."""

    model_config = ConfigDict(extra="allow")

    name: str


PluginChoice = Annotated[Named, _as_table("name")]


class Source(Options):
    path: RecipePath
    """A table, a grid or a model; or a pattern with `*` for a set of 1-D profiles."""
    format: str | None = None
    column: str | None = None
    sigma: NonNegativeFloat | str | None = None
    unit: str | None = None
    elevation: bool = False
    """The values are heights, positive up."""
    datum: Literal["sea", "top"] | None = None
    """What the source's depths count from."""
    where: dict[str, str | float | list[str | float]] = Field(default_factory=dict)
    start: tuple[float, float] | None = None
    end: tuple[float, float] | None = None
    beyond: PositiveFloat | None = None
    relation: PluginChoice | None = None
    average: bool | None = None
    clip: bool | None = None
    step: PositiveFloat = 2.0
    kind: Literal["measurements", "model"] | None = None
    """Whether the source is a model, with an error that goes together from place to place. Default: a model
    file, a gridded table and a background are."""
    columns: str | list[str] | dict[str, str] | None = None
    """A table's columns: their names in order, or a name for each of some headings."""
    crs: str | None = None
    """The CRS of a table's x and y, or of a grid that states none."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The format's own options."""

    @model_validator(mode="after")
    def _both_ends(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("a line needs both start and end, each as [lon, lat].")
        return self


class Quantity(Options):
    """A surface or a field."""

    value: float | None = None
    gradient: float | None = None
    sigma: NonNegativeFloat | str | None = None
    datum: Literal["sea", "top"] = "sea"
    sources: list[Annotated[Source, _as_table("path")]] = Field(default_factory=list)
    interpolator: PluginChoice | None = None
    relation: PluginChoice | None = None
    smooth: NonNegativeFloat = 0.0
    zero_inside: RecipePath | None = None
    resolved_below: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if [self.value is not None, bool(self.sources), self.relation is not None].count(True) != 1:
            raise ValueError("give exactly one of value, sources and relation.")
        needs = {
            "gradient": "value",
            "sigma": "value",
            "interpolator": "sources",
            "smooth": "sources",
            "resolved_below": "sources",
        }
        for key, other in needs.items():
            if key in self.model_fields_set and other not in self.model_fields_set:
                raise ValueError(f"{key} goes with {other}.")
        return self


QuantityOrValue = Annotated[Quantity, _as_table("value")]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")]


class Horizon(Options):
    name: Name
    depth: QuantityOrValue | None = None
    thickness: QuantityOrValue | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.depth is None) == (self.thickness is None):
            raise ValueError("give either depth, or thickness below the top.")
        return self


class LayerRecipe(Options):
    name: Name
    base: QuantityOrValue | None = None
    thickness: QuantityOrValue | None = None
    vp: QuantityOrValue | None = None
    vs: QuantityOrValue | None = None
    vpvs: QuantityOrValue | None = None
    density: QuantityOrValue | None = None
    qp: QuantityOrValue | None = None
    qs: QuantityOrValue | None = None
    temperature: QuantityOrValue | None = None
    fields: dict[Name, QuantityOrValue] = Field(default_factory=dict)
    """Fields of any other name."""

    @property
    def all_fields(self) -> dict[str, Quantity]:
        known = {
            name: item
            for name, item in self
            if isinstance(item, Quantity) and name not in ("base", "thickness")
        }
        return known | self.fields

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.base and self.thickness:
            raise ValueError("give either base or thickness, not both.")
        if self.vp and self.vs and self.vpvs and not self.vpvs.relation:
            raise ValueError("give two of vp, vs and vpvs at most.")
        if any(item.zero_inside for item in (self.base, *self.all_fields.values()) if item):
            raise ValueError("zero_inside goes with thickness.")
        return self


class GridRecipe(Options):
    crs: str | None = None
    region: tuple[float, float, float, float]
    spacing: PositiveFloat
    depths: list[tuple[float, float, PositiveFloat]] = Field(min_length=1)
    margin: NonNegativeFloat = 300.0
    """Data are used up to this many km outside the region."""

    @model_validator(mode="before")
    @classmethod
    def _one_range(cls, values: Any) -> Any:
        depths = values.get("depths") if isinstance(values, dict) else None
        return (
            {**values, "depths": [depths]}
            if isinstance(depths, list) and depths and not isinstance(depths[0], list | tuple)
            else values
        )

    @model_validator(mode="after")
    def _ranges_follow(self) -> Self:
        limits = [limit for first, last, _ in self.depths for limit in (first, last)]
        if limits != sorted(limits) or limits[0] == limits[-1]:
            raise ValueError("depths are ranges [from, to, step] that follow each other downwards.")
        return self


class Recipe(Options):
    title: str | None = None
    grid: GridRecipe
    top: QuantityOrValue | None = None
    layers: list[LayerRecipe] = Field(min_length=1)
    horizons: list[Horizon] = Field(default_factory=list)

    @model_validator(mode="after")
    def _surfaces_given(self) -> Self:
        for layer in self.layers[:-1]:
            if not (layer.base or layer.thickness):
                raise ValueError(
                    f"the layer '{layer.name}' needs a base or a thickness; only the last may have neither."
                )
        surfaces = [self.top, *(q for layer in self.layers for q in (layer.base, layer.thickness))]
        for item in (
            *surfaces,
            *(q for horizon in self.horizons for q in (horizon.depth, horizon.thickness)),
        ):
            if item and (item.relation or item.gradient is not None):
                raise ValueError("a surface takes a value or sources, not a relation or a gradient.")
        return self
