"""The references of commands, plugins, recipe keys and the API, as Markdown made from the code."""

import inspect
import re
import typing
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

import click
from pydantic import BaseModel

import geocrust
import geocrust.testing
from geocrust.cli.flags import flag_for
from geocrust.cli.main import main
from geocrust.core.runtime.command import SharedOptions
from geocrust.core.runtime.registry import registry
from geocrust.workflows.recipe.schema import Recipe


def pages() -> dict[str, str]:
    parts = {"commands": commands(), "plugins": plugins(), "recipe": recipe(), "api": api()}
    return {name: "\n\n".join(blocks) + "\n" for name, blocks in parts.items()}


def table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    lines = [
        f"| `{name}` | {escape(' '.join(text.split()), quote=False).replace('|', '&#124;')} |"
        for name, text in rows
    ]
    return "\n".join([f"| {heading} | Meaning |", "| --- | --- |", *lines]) if lines else ""


def flag_row(option: click.Parameter) -> tuple[str, str]:
    name, text = option.get_help_record(click.Context(main))
    return name.replace("|", ", "), text


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "Each is also a Python function, with the same options. Every command takes these too:"
    yield table("Option", (flag_row(flag_for(*item)) for item in SharedOptions.model_fields.items()))
    yield from group("geocrust", main)


def group(prefix: str, parent: Any) -> Iterator[str]:
    for name in parent.list_commands(None):
        command = parent.get_command(None, name)
        if isinstance(command, click.Group):
            yield from group(f"{prefix} {name}", command)
            continue
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        options = [p for p in command.params if p not in arguments and p not in command.shared]
        yield f"## {prefix} {name}"
        yield command.help
        yield table(
            "Argument",
            ((p.metavar.replace("|", ", "), command.fields[p.name].description or "") for p in arguments),
        )
        yield table("Option", map(flag_row, options))


def plugins() -> Iterator[str]:
    yield "# Formats, interpolators and relations"
    yield "Their options are flags of `export`, `interpolate` and `derive`, and keys in a recipe."
    for kind in (geocrust.Format, geocrust.Interpolator, geocrust.Relation):
        yield f"## {kind.kind.capitalize()}s"
        for name, plugin in sorted(registry().all(kind).items()):
            yield f"### {name}"
            yield escape(inspect.getdoc(plugin) or "", quote=False)
            for verb in ("reads", "writes"):
                if held := getattr(plugin, verb, ()):
                    yield f"It {verb} {', '.join(f'`{item.__name__}`' for item in held)}."
            yield table("Option", (flag_row(flag_for(*item)) for item in plugin.model_fields.items()))


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from models_in(argument)


def recipe() -> Iterator[str]:
    yield "# Recipe keys"
    yield "[Recipes](../recipes.md) explains how they work together."
    tables: list[type[BaseModel]] = [Recipe]
    for model in tables:  # it grows as further tables are met
        hints = typing.get_type_hints(model)
        rows = []
        for key, field in model.model_fields.items():
            inner = list(models_in(hints[key]))
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            text = [field.description or "", *(f"See [{m.__name__}](#{m.__name__.lower()})." for m in inner)]
            if field.is_required():
                text.append("Required.")
            elif isinstance(default, str | int | float) and default != "":
                text.append(f"Default: {str(default).lower() if isinstance(default, bool) else default}.")
            rows.append((field.alias or key, " ".join(text)))
        found = (m for hint in hints.values() for m in models_in(hint))
        tables += [m for m in dict.fromkeys(found) if m not in tables]
        yield f"## {model.__name__}"
        yield inspect.getdoc(model) or ""
        yield table("Key", rows)


def api() -> Iterator[str]:
    yield "# Python API"
    for package in (
        geocrust,
        geocrust.forward,
        geocrust.forward.kernels,
        geocrust.inverse,
        geocrust.figures,
        geocrust.testing,
    ):
        yield f"## {package.__name__}"
        yield inspect.getdoc(package) or ""
        for name in package.__all__:
            item = getattr(package, name)
            if inspect.isclass(item):
                yield from described("###", name, item)
                for key, member in dict(vars(item)).items():
                    member = getattr(member, "__func__", getattr(member, "func", member))
                    if not key.startswith(("_", "model_")) and (
                        inspect.isfunction(member) or isinstance(member, property)
                    ):
                        yield from described("####", f"{name}.{key}", member, getattr(item, key))
            elif inspect.isfunction(item := getattr(item, "py_func", item)):
                yield from described("###", name, item)
            elif not inspect.ismodule(item):
                yield f"### {name}"
                yield f"`{re.sub(r'[a-z_]+[.](?=[A-Za-z])', '', repr(item))}`"


def described(level: str, name: str, item: Any, inherited: Any = None) -> Iterator[str]:
    yield f"{level} {name}"
    if callable(item) and not (inspect.isclass(item) and issubclass(item, Warning | BaseModel)):
        parameters = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()]
        shown = inspect.Signature([p for p in parameters if p.name not in ("self", "cls")])
        yield f"```python\n{name}{shown}\n```"
    text, *sections = re.split(
        r"^(Args|Returns):\n",
        inspect.getdoc(inherited or item) or inspect.getdoc(item) or "",
        flags=re.MULTILINE,
    )
    yield text
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        rows = re.findall(r"^    (\S[^:\n]*): (.*(?:\n        .*)*)", body, re.MULTILINE)
        yield table("Argument", rows) if title == "Args" else f"**Returns:** {' '.join(body.split())}"
