"""How a file was understood: what its reader used, and what it left."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import current_run, warn

_MOST_FILES = 20  # of a folder, whose records are shown


@dataclass
class Account:
    """A reader's record of one file, which `geocrust info` shows. Get it with `Account.of(path)`.

    Each line and column of a file is used, known to be harmless, or named in a warning.
    """

    path: str
    meanings: dict[str, str] = field(default_factory=dict)
    skipped_lines: dict[str, list[int]] = field(default_factory=dict)
    left: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # a table's; those with no meaning were not used

    @classmethod
    def of(cls, path: str | Path) -> "Account":
        """The running command's record of a file."""
        return current_run().accounts.setdefault(str(Path(path)), cls(str(path)))

    def used(self, part: str, meaning: str, unit: str = "") -> None:
        """Record what a column, a variable or a kind of line was taken for, and in which unit."""
        self.meanings[part] = f"{meaning}, in {unit}" if unit else meaning

    def skipped(self, lines: Sequence[int], what: str, harmless: bool = False) -> None:
        """Record lines that were not used, by their numbers from 1. Unless they are `harmless`, warn of them."""
        if len(lines):
            self.skipped_lines[what] = sorted({*self.skipped_lines.get(what, ()), *map(int, lines)})
            if not harmless:
                count = "1 line was" if len(lines) == 1 else f"{len(lines):,} lines were"
                where = f"line{'s' * (len(lines) > 1)} {listing(list(lines), 5)}"
                warn(f"{self.path}: {count} not used: {what} ({where}).")

    def passed_over(self, what: str, remedy: str = "", harmless: bool = False) -> None:
        """Record anything else that was not used. Unless it is `harmless`, warn of it, with the `remedy`."""
        if what not in self.left:
            self.left.append(what)
        if not harmless:
            warn(f"{self.path}: not used: {what}. {remedy}".rstrip())

    def _described(self) -> dict[str, object]:
        """The record as `info` shows it."""
        lines = {what: _ranges(numbers) for what, numbers in self.skipped_lines.items()}
        unused = [name for name in self.columns if name not in self.meanings]
        left = [f"the columns {listing(unused, 20)}"] * bool(unused) + self.left
        parts = {"read_as": self.meanings, "skipped_lines": lines, "not_used": left}
        return {key: part for key, part in parts.items() if part}


def describe_reading(path: str | Path) -> dict[str, object]:
    """How `path` was understood; and under `other_files`, any that were read with it."""
    accounts: dict[str, Account] = current_run().accounts
    own = Account.of(path)
    others = {name: account._described() for name, account in accounts.items() if account is not own}
    others = dict([(name, parts) for name, parts in others.items() if parts][:_MOST_FILES])
    return own._described() | ({"other_files": others} if others else {})


def _ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as `1-3, 7`."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    return listing([f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs])
