"""Options are declared once, as pydantic models; flags, recipe keys and validation derive from them."""

import ast
import inspect
import linecache
import re
import sys
import tomllib
import types
import typing
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.core.runtime.text import read_text

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Described(ModelMetaclass):
    """Gives each option its docstring as its help.

    pydantic's own way finds a class's source wherever it was defined, but took a third of a command's start-up.
    geocrust's classes all stand at the top of a module, where they are found at once.
    """

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **more: Any) -> Any:
        module = sys.modules.get(namespace.get("__module__", ""))
        file = module.__file__ if module and module.__name__.startswith("geocrust.") else None
        # The options stand before the methods.
        head = rf"^class {name}\(.*?(?=^[^\s)]|^    def |^    @|\Z)"
        block = re.search(head, "".join(linecache.getlines(file or "")), re.MULTILINE | re.DOTALL)
        namespace["model_config"] = {
            **namespace.get("model_config", {}),
            "use_attribute_docstrings": not file,
        }
        made: Any = super().__new__(cls, name, bases, namespace, **more)
        for statement, after in pairwise(ast.parse(block[0]).body[0].body if block else []):  # type: ignore[attr-defined]
            match statement, after:
                case ast.AnnAssign(ast.Name(option)), ast.Expr(ast.Constant(str(text))) if (
                    option in made.model_fields
                ):
                    made.model_fields[option].description = inspect.cleandoc(text)
        return made


class Options(BaseModel, metaclass=_Described):
    """A set of options. An unknown key is an error, and a field's docstring is its help."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
        protected_namespaces=(),
    )

    @model_validator(mode="before")
    @classmethod
    def _one_or_many(cls, values: Any) -> Any:
        """An option that takes a list also takes one value alone, or an array."""
        if not isinstance(values, dict):
            return values
        lists = [name for name in values if name in cls.model_fields and _takes_list(cls.model_fields[name])]
        return values | {name: _as_list(values[name], cls.model_fields[name]) for name in lists}

    @classmethod
    def checked(cls, values: Mapping[str, Any], source: str | Path | None = None) -> Self:
        """The options with these values, or a `GeocrustError` that names `source` and the faulty key."""
        return validated(cls, values, source)


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, without None."""
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(typing.get_args(annotation)[0])
    elif origin in (typing.Union, types.UnionType):
        for argument in typing.get_args(annotation):
            yield from alternatives(argument)
    elif annotation is not type(None):
        yield annotation


def _takes_list(field: FieldInfo) -> bool:
    return all(typing.get_origin(kind) is list for kind in alternatives(field.annotation))


def _as_list(value: Any, field: FieldInfo) -> Any:
    if value is None:
        return [] if field.default_factory is list else None
    if hasattr(value, "tolist"):  # an array, or one of NumPy's numbers
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | set | range) else [value]


M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], values: Mapping[str, Any], source: str | Path | None = None) -> M:
    """An instance of `model`, or one error that names `source`, the key and what is wrong with it."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        problems = error.errors()
        # A misspelt key is the cause of the missing one that comes with it.
        problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        raise GeocrustError(_explain(model, problem), source) from None


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    owner, place = model, ""
    steps = problem["loc"][:-1] if problem["type"] == "extra_forbidden" else problem["loc"]
    for step in steps:
        if isinstance(step, int):
            place += f"[{step + 1}]"
        elif step in owner.model_fields or owner.model_config.get("extra") == "allow":
            place += f".{step}"
            field = owner.model_fields.get(step)
            hint = field.annotation if field else typing.get_type_hints(owner).get("__pydantic_extra__")
            owner = next(_models_in(hint), owner)
    place = place.lstrip(".")
    if problem["type"] == "extra_forbidden":
        message = unknown("option", str(problem["loc"][-1]), owner.model_fields)
    elif problem["type"] == "missing":
        message = "this is required."
    elif problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    else:
        message = f"{problem['msg'].replace('Input should', 'this should')}, not {problem['input']!r:.60}."
    return f"{place}: {message}" if place else message


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        escaped = "Unescaped" in str(error) or "Invalid hex" in str(error)
        remedy = " In a path, write / for each backslash, or use single quotes." if escaped else ""
        raise GeocrustError(f"this is not valid TOML: {error}.{remedy}", path) from None
