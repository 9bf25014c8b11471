"""Flags and arguments, derived from pydantic fields."""

import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import click
from pydantic.fields import FieldInfo

from geocrust.core.runtime.options import alternatives

_METAVARS = {
    "region": "W E S N",
    "depths": "TOP BOTTOM",
    "source": "LON LAT DEPTH",
    "start": "LON LAT",
    "end": "LON LAT",
    "at": "LON LAT",
    "isosurface": "FIELD VALUE",
}
_ALIASES = {"output": "-o", "jobs": "-j"}


def _container(field: FieldInfo, *origins: Any) -> tuple[Any, ...] | None:
    """The item types of the field, if it may be one of these containers."""
    return next(
        (typing.get_args(t) for t in alternatives(field.annotation) if typing.get_origin(t) in origins), None
    )


def _value_type(annotation: Any) -> tuple[click.ParamType, str | None]:
    """Click's type for one value, and the word that stands for it in the help."""
    allowed = list(alternatives(annotation))
    if all(typing.get_origin(kind) is Literal for kind in allowed):
        return click.Choice(
            [value for kind in allowed for value in typing.get_args(kind)], case_sensitive=False
        ), None
    if allowed in ([int], [float]):
        return (click.INT, "N") if allowed == [int] else (click.FLOAT, "NUMBER")
    return click.STRING, "PATH" if Path in allowed else "TEXT"


class ListOption(click.Option):
    """A flag that may be repeated, or followed by several values, or given them with commas between."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        if isinstance(value, list | tuple) and self.metavar != "PATH...":
            value = [part for item in value for part in str(item).split(",")]
        return super().type_cast_value(ctx, value)


def flag_for(name: str, field: FieldInfo, required: bool = False) -> click.Option:
    flag = "--" + name.rstrip("_").replace("_", "-")
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    text = field.description or ""
    if bool in alternatives(field.annotation):
        spelling = flag if default is False else f"{flag}/--no-{flag[2:]}"
        return click.Option(
            [spelling, name], is_flag=True, default=None, help=text + (" Default: on." if default else "")
        )
    if default not in (None, [], ()) and "Default" not in text:
        text += f" Default: {' '.join(map(str, default)) if isinstance(default, list | tuple) else default}."
    text += " Required." if required or field.is_required() else ""
    names = [*([_ALIASES[name]] if name in _ALIASES else []), flag, name]
    fixed, many = _container(field, tuple), _container(field, list, Sequence)
    if fixed and ... not in fixed:
        kind, word = _value_type(fixed[0])
        named = _METAVARS.get(name, "")
        metavar = named if len(named.split()) == len(fixed) else " ".join([word or "TEXT"] * len(fixed))
        return click.Option(names, type=kind, nargs=len(fixed), metavar=metavar, help=text)
    if items := many or fixed:
        kind, word = _value_type(items[0])
        return ListOption(names, type=kind, multiple=True, metavar=word and f"{word}...", help=text)
    kind, word = _value_type(field.annotation)
    return click.Option(names, type=kind, metavar=word, help=text)


def argument_for(name: str, field: FieldInfo) -> click.Argument:
    """Click requires none of them, because `--config` may give them."""
    many = _container(field, list, Sequence)
    kind, _word = _value_type(many[0] if many else field.annotation)
    metavar = "|".join(map(str, kind.choices)) if isinstance(kind, click.Choice) else name.upper()
    return click.Argument(
        [name], type=kind, nargs=-1 if many else 1, required=False, metavar=metavar + "..." * bool(many)
    )


def spread(words: list[str], parameters: Sequence[click.Parameter]) -> list[str]:
    """`--vp 6 6.2` as `--vp 6 --vp 6.2`, wherever the later values cannot be arguments."""
    lists = {flag: p for p in parameters if isinstance(p, ListOption) for flag in p.opts}
    has_arguments = any(isinstance(p, click.Argument) for p in parameters)
    out: list[str] = []
    flag = None
    for word in words:
        try:
            numeric = all(float(part) == float(part) for part in word.split(","))
        except ValueError:
            numeric = False
        if word.startswith("-") and not numeric:
            flag = word if word in lists else None
        elif flag and out[-1] != flag:
            fits = numeric if lists[flag].type in (click.INT, click.FLOAT) else not has_arguments
            out += [flag] if fits else []
            flag = flag if fits else None
        out.append(word)
    return out
