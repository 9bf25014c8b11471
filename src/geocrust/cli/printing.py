"""What a command's return value looks like on standard output."""

from collections.abc import Mapping
from typing import Any

import click
import pandas as pd

from geocrust.core.data.result import Result
from geocrust.core.runtime.output import csv_text, json_text, plain
from geocrust.core.runtime.wording import readable


def show(name: str, value: Any, *, written: bool, as_json: bool) -> None:
    """`written` says that the command has put its result in a file or folder."""
    if as_json:
        click.echo(json_text(value))
    elif name == "plugins":
        _show_plugins(value)
    elif isinstance(value, str):
        click.echo(value)
    elif isinstance(value, Result):
        if value.findings:
            click.echo(click.wrap_text(" ".join(value.findings), 100) + "\n")
        simple = {
            key: item for key, item in plain(value.summary).items() if not isinstance(item, dict | list)
        }
        _show_pairs(dict(readable(simple, value.labels)))
    elif isinstance(value, pd.DataFrame) and not written:
        click.echo(csv_text(value), nl=False)
    elif isinstance(value, dict) and not written:
        _show_pairs(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)


def _show_pairs(values: Mapping[str, Any], indent: str = "") -> None:
    width = max(map(len, values), default=0)
    for key, value in values.items():
        if isinstance(value, dict):
            click.echo(f"{indent}{key}")
            _show_pairs(value, indent + "  ")
        else:
            click.echo(f"{indent}{key:<{width}}  {_text(value)}")


def _show_plugins(plugins: list[dict[str, str]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = ("kind", "name", "package", "summary")
    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(column, no_wrap=column != "summary")
    for plugin in plugins:
        table.add_row(*(Text(plugin[column]) for column in columns))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
