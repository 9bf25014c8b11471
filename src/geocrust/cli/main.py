"""The `geocrust` command. It imports nothing slow until it knows which subcommand is wanted."""

import atexit
import gc
import io
import os
import sys
import warnings
from contextlib import redirect_stdout
from typing import Any

import click

from geocrust._version import __version__

# A name with a blank is a subcommand of the group before it; `synth picks` is `synth("picks")` in Python.
COMMANDS = {
    "demo": "Build, draw and export a model of SE Romania.",
    "build": "Build a 3-D model from a recipe.",
    "interpolate": "Interpolate scattered values, with their errors.",
    "info": "Say what a file holds.",
    "sample": "Read a model's values at points.",
    "export": "Write a model, picks or stations for another program.",
    "derive": "Add a field to a model by a relation.",
    "merge": "Set local models into a regional one.",
    "difference": "Subtract one model from another.",
    "check": "Look for holes, odd values and seams in a model.",
    "site": "Map Vs30, Z1.0 and Z2.5.",
    "draw": "Draw other models that fit the same data.",
    "plot": "Draw a map, a section, a profile or the variograms.",
    "view": "Open a model in a 3-D window.",
    "traveltime": "Compute travel times from a source to stations.",
    "locate": "Locate earthquakes in a 1-D or 3-D model.",
    "compare": "Score models against picks.",
    "select": "Choose a subset of events.",
    "rf": "Compute receiver functions from records.",
    "ccp": "Image interfaces by stacking receiver functions in depth.",
    "invert": "Run an inversion: min1d, tomo, dd, hk, rf1d, rjmcmc.",
    "temperature": "Estimate the crust's temperature.",
    "synth": "Make synthetic data.",
    "synth picks": "Make picks in any model.",
    "synth rf": "Make receiver functions of a 1-D model.",
    "synth dispersion": "Make dispersion curves of a 1-D model.",
    "compile": "Compile every numerical kernel now.",
    "plugins": "List the installed plugins.",
}

_YOUNG_OBJECTS = 100_000


class Commands(click.Group):
    """The commands whose names start with `prefix`."""

    def __init__(self, prefix: str = "", **options: Any) -> None:
        super().__init__(**options)
        self.prefix = prefix

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (name.removeprefix(self.prefix) for name in COMMANDS if name.startswith(self.prefix))
        return [name for name in names if " " not in name]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, COMMANDS[self.prefix + name]) for name in self.list_commands(ctx)])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = self.prefix + cmd_name
        if name not in COMMANDS:
            return None
        if any(other.startswith(f"{name} ") for other in COMMANDS):
            return Commands(f"{name} ", name=cmd_name, help=COMMANDS[name])
        from geocrust.cli.commands import make_command

        return make_command(name)


class Program(Commands):
    def main(self, args: Any = None, *more: Any, **options: Any) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        debug = "--debug" in words
        if args is None:  # the process is ours
            _collect_less_garbage()
        # Threads of the linear algebra libraries would compete with those of --jobs.
        for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # whatever the locale
        from geocrust.cli.messages import reporting

        with warnings.catch_warnings(), reporting(debug):
            if (
                args is None
                and words[1:]
                and words[-1] in ("--help", "-h")
                and not {"--config", "--debug"} & set(words)
            ):
                return self._show_help(words, *more, **options)
            return super().main([word for word in words if word != "--debug"], *more, **options)

    def _show_help(self, words: list[str], *more: Any, **options: Any) -> None:
        from geocrust.cli.remembered import HelpPage

        page = HelpPage(words)
        if (text := page.recall()) is None:
            with redirect_stdout(io.StringIO()) as printed:
                try:
                    super().main(words, *more, **options)
                except SystemExit as end:
                    if end.code:
                        raise
            page.keep(text := printed.getvalue())
        click.echo(text, nl=False)


def _collect_less_garbage() -> None:
    """Imports make a million objects that stay. Searching them, as they come and at exit, is a tenth of a short run."""
    gc.set_threshold(_YOUNG_OBJECTS, 2)
    atexit.register(gc.freeze)


main = Program(
    name="geocrust",
    help="Build, invert for and exchange seismic models of the Earth's crust.",
    epilog="New here? Run 'geocrust demo'. Each command explains itself with --help.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
click.version_option(__version__, prog_name="geocrust")(main)
click.option("--debug", is_flag=True, expose_value=False, help="Show the traceback of an error.")(main)
