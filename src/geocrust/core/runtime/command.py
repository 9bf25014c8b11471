"""What turns a function into a command: checked options, `config` files and a recorded run."""

import codecs
import functools
import inspect
import re
import typing
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, PositiveInt, create_model, field_validator, model_validator
from threadpoolctl import threadpool_limits

from geocrust.core.runtime.column_names import parse_columns
from geocrust.core.runtime.format_choice import parse_choice
from geocrust.core.runtime.options import Options, read_toml, validated
from geocrust.core.runtime.output import plain
from geocrust.core.runtime.run import Run, current_run, running, warn

R = TypeVar("R")


class SharedOptions(Options):
    """The options that every command takes."""

    config: Path | None = None
    """A TOML file of options. Those given directly win."""
    from_: list[str] = Field(default_factory=list)
    """The format of the first input that it can read, or FILE=FORMAT for one file. The format's own options
    follow as :KEY=VALUE."""
    columns: list[str] = Field(default_factory=list)
    """A table's columns: NAME,NAME,... in order, or HEADING=NAME, after FILE= for one file. A name may have a
    unit (depth_m) and a minus sign (-lon); - alone passes over a column."""
    encoding: str | None = None
    """The code page of text files that are not Unicode, such as cp1250."""
    mantle: str | None = None
    """Where the mantle starts in a layered file that names no layers: a depth in km, or 'none'."""
    jobs: PositiveInt | None = None
    """Cores to use. Default: all."""
    scheduler: str | None = None
    """The address of a dask scheduler, to use several machines."""
    no_figures: bool = False
    """Draw no figures for a result folder."""

    @model_validator(mode="before")
    @classmethod
    def _headings_as_a_table(cls, values: Any) -> Any:
        if isinstance(values, dict) and isinstance(values.get("columns"), dict):
            return values | {"columns": [f"{old}={new}" for old, new in values["columns"].items()]}
        return values

    @field_validator("mantle", mode="before")
    @classmethod
    def _depth_or_none(cls, value: Any) -> Any:
        if value is not None and not re.fullmatch(r"none|-?\d+\.?\d*", str(value).lower()):
            raise ValueError("give the depth of the Moho in km, or 'none'.")
        return None if value is None else str(value).lower()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            return value and codecs.lookup(value).name
        except LookupError:
            raise ValueError(f"'{value}' is not an encoding. Examples: cp1250, cp1251, latin-1.") from None


@functools.cache
def options_of(function: Callable[..., Any]) -> type[Options]:
    """A function's parameters as options, with their help from its docstring's `Args:` section."""
    section = (inspect.getdoc(function) or "").partition("Args:\n")[2]
    helps = dict(re.findall(r"^    \**(\w+): (.*(?:\n        .*)*)", section, flags=re.MULTILINE))
    hints = typing.get_type_hints(function, include_extras=True)
    fields: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            default = ... if parameter.default is parameter.empty else parameter.default
            fields[name] = (hints[name], Field(default, description=" ".join(helps.get(name, "").split())))
    return create_model(function.__name__, __base__=Options, **fields)


def read_config(path: str | Path) -> dict[str, Any]:
    """The options in a `config` file, whose keys are spelt as the flags or as the Python arguments."""
    values = {key.replace("-", "_"): value for key, value in read_toml(path).items()}
    return {"from_" if key == "from" else key: value for key, value in values.items()}


def command(function: Callable[..., R]) -> Callable[..., R]:
    """Make `function` a command, which also takes the `SharedOptions` as keywords.

    Its parameters before `*` become arguments and the others flags. `**options` goes to a plugin.
    """
    signature = inspect.signature(function)
    takes_more = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    positional = [p.name for p in signature.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]

    @functools.wraps(function)
    def run_command(*args: Any, **given: Any) -> R:
        signature.bind_partial(*args)
        given.update(zip(positional, args, strict=False))
        if given.get("config"):
            given = read_config(given["config"]) | given
        shared = validated(SharedOptions, {k: given.pop(k) for k in SharedOptions.model_fields if k in given})
        own = options_of(function)
        more = {key: given.pop(key) for key in list(given) if takes_more and key not in own.model_fields}
        options = dict(validated(own, given)) | more
        # Linear algebra stays on one thread, so that `jobs` alone decides the cores and never the result.
        with running(_run(function.__name__, options, shared)) as run, threadpool_limits(1):
            result = function(**options)
            _warn_of_unused(run, shared)
            return result

    return run_command


def _warn_of_unused(run: Run, shared: SharedOptions) -> None:
    for entry in run.formats if shared.from_ else ():
        if not parse_choice(entry).file:
            warn(f"--from {entry} was not used: that format holds none of this command's inputs.")
    for names in run.columns if shared.columns else ():
        if not names.used:
            warn(f"--columns {names} was not used: no table has these headings, or this number of columns.")


def _run(name: str, options: dict[str, Any], shared: SharedOptions) -> Run:
    """A command that another one calls shares its inputs and warnings, and inherits its shared options."""
    outer = current_run()
    run = replace(
        outer,
        jobs=shared.jobs or outer.jobs,
        scheduler=shared.scheduler or outer.scheduler,
        formats=list(shared.from_) or outer.formats,
        columns=parse_columns(shared.columns) or outer.columns,
        encoding=shared.encoding or outer.encoding,
        mantle=shared.mantle or outer.mantle,
        figures=outer.figures and not shared.no_figures,
    )
    if not outer.command:
        reading = shared.model_dump(include={"from_", "columns", "encoding", "mantle"}, exclude_defaults=True)
        run.command, run.options = name, plain(options | reading)
    if shared.config:
        run.inputs[shared.config.resolve()] = str(shared.config)
    return run
