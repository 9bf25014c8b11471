"""A result as one HTML page that needs no other file."""

import base64
import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from geocrust.core.data.result import Result
from geocrust.core.runtime.output import plain
from geocrust.core.runtime.wording import readable

_ROWS = 100
_PARTS = 40  # figures and tables shown, each; the folder has the rest
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 68em; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em } img { max-width: 100% } figure { margin: 1.5em 0 }
.findings { font-size: 1.15em; max-width: 48em } figcaption { max-width: 54em } figcaption code { color: #777 }
summary { font-weight: 600; cursor: pointer } .scroll { overflow: auto; max-height: 30em }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
td, th { padding: .15em .8em; border-bottom: 1px solid #e4e4e4; text-align: left; vertical-align: top }
.scroll td { white-space: nowrap } td { overflow-wrap: anywhere }
.warnings { background: #fff4dc; border-left: 4px solid #d98e04; padding: .6em 2em }
"""


def report_html(
    result: Result, images: Mapping[str, Path], record: Mapping[str, Any], warnings: Sequence[str]
) -> str:
    title = escape(
        f"geocrust {record['command'].replace('_', ' ')} {record['options'].get('method', '')}".strip()
    )
    parts = [
        "<!doctype html><html lang='en'><meta charset='utf-8'>",
        "<meta http-equiv='Content-Security-Policy' content=\"default-src 'none'; img-src data:; "
        "style-src 'unsafe-inline'\">",
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
    ]
    if result.findings:
        parts.append(f"<p class='findings'>{escape(' '.join(result.findings))}</p>")
    if warnings:
        parts += ["<h2>Warnings</h2>", _items(warnings, "warnings")]
    if images:
        shown = enumerate(list(images.items())[:_PARTS], 1)
        parts += [
            "<h2>Figures</h2>",
            *(_figure(n, *pair, result.captions) for n, pair in shown),
            _rest(len(images)),
        ]
    parts += ["<h2>Numbers</h2>", _pairs(dict(readable(result.summary, result.labels)))]
    if result.tables:
        tables = list(result.tables.items())
        parts += ["<h2>Tables</h2>", *(_table(*pair) for pair in tables[:_PARTS]), _rest(len(tables))]
    if result.citations:
        parts += ["<h2>Please cite</h2>", _items(result.citations, "citations")]
    options = _pairs({**record["options"], "version": record["version"]})
    inputs = _pairs(dict(list(record["inputs"].items())[:_ROWS]))
    parts += [
        "<h2>How it was run</h2>",
        f"<details><summary>Options</summary>{options}</details>",
        f"<details><summary>Inputs, with their checksums</summary>{inputs}</details>",
    ]
    return "\n".join([*parts, "</html>\n"])


def _items(texts: Sequence[str], style: str) -> str:
    return f"<ul class='{style}'>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(_text, value[:_ROWS])) + (", …" if len(value) > _ROWS else "")
    return escape(value if isinstance(value, str) else json.dumps(value))


def _pairs(values: Mapping[str, Any]) -> str:
    cells = (
        (key, _pairs(v) if isinstance(v, dict) else _text(v))
        for key, v in plain(values).items()
        if v is not None
    )
    return (
        "<table>"
        + "".join(f"<tr><th>{escape(key)}</th><td>{cell}</td></tr>" for key, cell in cells)
        + "</table>"
    )


def _figure(number: int, key: str, path: Path, captions: Mapping[str, str]) -> str:
    folder, _, name = key.rpartition("/")
    caption = (
        captions.get(key) or f"{folder}{': ' * bool(folder)}{captions.get(name, name.replace('_', ' '))}"
    )
    image = f"<img alt='{escape(key)}' src='data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}'>"
    text = f"<b>Figure {number}.</b> {escape(caption)} <code>{escape(key)}.png</code>"
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def _table(key: str, table: pd.DataFrame) -> str:
    shown = f"the first {_ROWS} of {len(table):,} rows" if len(table) > _ROWS else f"{len(table)} rows"
    html = table.head(_ROWS).to_html(
        index=False, na_rep="", float_format="{:.6g}".format, border=0, escape=True
    )
    state = " open" if len(table) <= 30 and len(table.columns) <= 12 else ""
    return f"<details{state}><summary>{escape(key)}.csv ({shown})</summary><div class='scroll'>{html}</div></details>"


def _rest(count: int) -> str:
    return f"<p>{count - _PARTS} more are in the folder.</p>" if count > _PARTS else ""
