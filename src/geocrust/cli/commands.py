"""Each subcommand is its Python function, with the flags of the plugin that it is told to use."""

import inspect
from collections.abc import Callable
from typing import Any

import click
import pandas as pd

import geocrust
from geocrust.cli.flags import argument_for, flag_for, spread
from geocrust.cli.printing import show
from geocrust.core.plugin import Format, Interpolator, Inversion, Plugin, Relation
from geocrust.core.runtime.command import SharedOptions, options_of, read_config
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.core.runtime.registry import registry

# The option that chooses a command's plugin, and that plugin's kind.
_PLUGIN_OPTION = {
    "export": ("format", Format),
    "derive": ("relation", Relation),
    "interpolate": ("method", Interpolator),
}
_SECOND_NAMES = {"method": "--interpolator"}
_PYTHON_ONLY = ("ax",)
_WITH_JSON = ("info", "plugins")


def make_command(name: str) -> click.Command:
    if name == "invert":
        return Inversions(name, help="Run an inversion. Each explains itself with --help.")
    if name.startswith("synth "):
        from geocrust.workflows.synth import synth_command

        return Function(name, synth_command(name.removeprefix("synth ")))
    return Function(name, getattr(geocrust, "list_plugins" if name == "plugins" else name))


class Inversions(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(registry().all(Inversion))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        plugins = registry().all(Inversion)
        if cmd_name not in plugins:
            raise GeocrustError(unknown("inversion", cmd_name, plugins))
        return Function(cmd_name, geocrust.invert, plugins[cmd_name])


class Function(click.Command):
    def __init__(
        self, name: str, function: Callable[..., Any], inversion: type[Inversion] | None = None
    ) -> None:
        text = (inspect.getdoc(inversion or function) or "").partition("\nArgs:")[0]
        super().__init__(name.split()[-1], help=text)
        self.function, self.key, self.fixed = function, name, {"method": name} if inversion else {}
        self.fields = {
            k: v
            for k, v in options_of(function).model_fields.items()
            if k not in (*self.fixed, *_PYTHON_ONLY)
        }
        parameters = inspect.signature(function).parameters
        # Only a table can go to the terminal; whatever else is made must be told where to go.
        gives_table = inspect.signature(function).return_annotation is pd.DataFrame
        self.needs_output = (
            "output" in parameters and parameters["output"].default is None and not gives_table
        )
        for key, field in self.fields.items():
            positional = parameters[key].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
            self.params.append(
                argument_for(key, field)
                if positional
                else flag_for(key, field, key == "output" and self.needs_output)
            )
            if name == "interpolate" and key in _SECOND_NAMES:
                self.params[-1].opts.append(_SECOND_NAMES[key])
        if inversion:
            own, self.params = self.params, []
            self._add_plugin(inversion)
            self.params += own
        if name in _WITH_JSON:
            self.params.append(click.Option(["--json", "as_json"], is_flag=True, help="Print JSON."))
        self.shared = [flag_for(key, field) for key, field in SharedOptions.model_fields.items()]
        self.params += self.shared

    def _add_plugin(self, plugin: type[Plugin]) -> None:
        for key, field in plugin.model_fields.items():
            if key not in self.fields and key not in SharedOptions.model_fields:
                self.fields[key] = field
                self.params.append(
                    (argument_for if key == getattr(plugin, "argument", None) else flag_for)(key, field)
                )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if self.key in _PLUGIN_OPTION:
            option, kind = _PLUGIN_OPTION[self.key]
            config = _value_of(args, ["--config"])
            flags = next(p.opts for p in self.params if p.name == option)
            chosen = _value_of(args, flags) or (read_config(config).get(option) if config else None)
            chosen = chosen or (None if self.fields[option].is_required() else self.fields[option].default)
            if chosen:
                self._add_plugin(registry().find(kind, str(chosen)))
        return super().parse_args(ctx, spread(args, self.params))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        parameters = self.get_params(ctx)
        arguments = [p for p in parameters if isinstance(p, click.Argument)]
        sections: dict[str, list[Any]] = {
            "Arguments": [(p.metavar or "", self.fields[str(p.name)].description or "") for p in arguments],
            "Options": [
                p.get_help_record(ctx) for p in parameters if p not in self.shared and p not in arguments
            ],
            "Options of every command": [p.get_help_record(ctx) for p in self.shared],
        }
        if self.key in _PLUGIN_OPTION:
            kind = _PLUGIN_OPTION[self.key][1]
            sections[f"{kind.kind.capitalize()}s (name one, and --help explains its own options)"] = [
                (
                    name,
                    " ".join(
                        [plugin.summary(), *(flag_for(*f).opts[-1] for f in plugin.model_fields.items())]
                    ),
                )
                for name, plugin in sorted(registry().all(kind).items())
                if kind is not Format or plugin.writes
            ]
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl([row for row in rows if row])

    def invoke(self, ctx: click.Context) -> None:
        given = {key: value for key, value in ctx.params.items() if value is not None and value != ()}
        given = {
            key: value
            for key, value in given.items()
            if ctx.get_parameter_source(key) is not click.core.ParameterSource.DEFAULT
        }
        as_json = given.pop("as_json", False)
        known = (read_config(given["config"]) if "config" in given else {}) | given
        for parameter in self.params:
            field = self.fields.get(str(parameter.name))
            if (
                field
                and parameter.name not in known
                and (field.is_required() or (parameter.name == "output" and self.needs_output))
            ):
                raise click.MissingParameter(ctx=ctx, param=parameter)
        value = self.function(**self.fixed, **given)
        show(self.key, value, written=known.get("output") is not None, as_json=as_json)
        if self.key == "check" and (value["level"] == "fault").any():  # so that a script can stop here
            ctx.exit(1)
        if (
            isinstance(value, geocrust.Result) and value.summary.get("stopped") == "interrupted"
        ):  # it has saved what it had
            ctx.exit(130)


def _value_of(words: list[str], flags: list[str]) -> str | None:
    """The last value given to one of these flags."""
    found = None
    for word, following in zip(words, [*words[1:], None], strict=False):
        flag, equals, value = word.partition("=")
        if flag in flags:
            found = value if equals else following
    return found
