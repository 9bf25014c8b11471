"""Text files as users save them: any encoding, any line ends, gzipped or not."""

import codecs
import gzip
import re
import zlib
from functools import cached_property
from pathlib import Path

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import size_text
from geocrust.core.runtime.run import current_run, record_input, warn

MAX_TEXT_BYTES = 1_000_000_000
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Line ends; then what word processors and web pages leave behind.
_PLAIN = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}
_FULL_WIDTH = re.compile("[\uff0b-\uff0e\uff10-\uff19]")  # the signs and digits of East Asian keyboards


def read_bytes(path: str | Path, limit: int | None = None) -> bytes:
    """The file's content, or its first `limit` bytes, unzipped if it is gzipped."""
    record_input(path)
    most = MAX_TEXT_BYTES + 1 if limit is None else limit
    try:
        with Path(path).open("rb") as stream:
            if stream.peek(2)[:2] == b"\x1f\x8b":
                data = gzip.GzipFile(fileobj=stream).read(most)
                size = len(data)
            else:
                size = min(Path(path).stat().st_size, most)
                data = b"" if size > MAX_TEXT_BYTES else stream.read(size if size else most)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise GeocrustError("the gzip file is cut short or damaged. Copy it again.", path) from error
    except OSError as error:
        raise GeocrustError(f"{error.strerror}. Check the path.", path) from error
    if size > MAX_TEXT_BYTES:
        raise GeocrustError(f"text files may hold {size_text(MAX_TEXT_BYTES)} at most. Split it.", path)
    return data


def read_text(path: str | Path) -> str:
    """The file's text, with every line ending in a line feed."""
    data = read_bytes(path)
    encoding = _stated_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise GeocrustError(f"this is not whole {encoding} text. Save it as UTF-8.", path) from error
        text = data.decode("utf-8", errors="surrogateescape")
        stray = re.findall("[\udc80-\udcff]", text)
        if 2 * len(stray) < len(re.findall("[^\0-\x7f]", text)):  # UTF-8, but for a few bytes
            text = re.sub("[\udc80-\udcff]", lambda byte: _legacy(bytes([ord(byte[0]) - 0xDC00])), text)
        else:
            text = _legacy(data)
        warn(f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")
    text = _plain(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise GeocrustError("this is binary data, not text. Check that the file is whole.", path, line)
    return text


def read_lines(path: str | Path) -> list[str]:
    """The file's lines, without their ends. Line number n is at index n - 1."""
    return read_text(path).removesuffix("\n").split("\n")


def _legacy(data: bytes) -> str:
    return data.decode("cp1252", errors="replace")


def _stated_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > 0.6 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and 0 not in odd:
        return "utf-16-be"
    chosen = current_run().encoding
    if chosen and not data.isascii():
        try:
            data.decode("utf-8")
        except UnicodeError:
            return chosen
    return None


def _plain(text: str) -> str:
    if not text.isascii():
        text = _FULL_WIDTH.sub(lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
    for odd, usual in _PLAIN.items():
        text = text.replace(odd, usual)
    return text.rstrip("\x1a")


class Probe:
    """The start of a file, read once for all the formats that are asked whether it is theirs."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    @cached_property
    def head(self) -> bytes:
        """The first 64 kB, unzipped. Empty for a folder."""
        return b"" if self.path.is_dir() else read_bytes(self.path, 65536)

    @cached_property
    def lines(self) -> list[str]:
        """The whole lines in `head`, blank ones included. Empty for a folder or a binary file."""
        text = _plain(self.head.decode(_stated_encoding(self.head) or "utf-8", errors="replace"))
        if not text or "\0" in text:
            return []
        lines = text.removesuffix("\n").split("\n")
        return lines[:-1] if len(self.head) == 65536 and len(lines) > 1 else lines
