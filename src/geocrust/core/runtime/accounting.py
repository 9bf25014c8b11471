"""How a file was understood: what its reader used, and what it left."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import current_run, warn


@dataclass
class Account:
    """A reader's record of one file, which `geocrust info` shows. Get it with `Account.of(path)`.

    Each line and column of a file is used, known to be harmless, or named in a warning.
    """

    path: str
    meanings: dict[str, str] = field(default_factory=dict)
    skipped_lines: dict[str, list[int]] = field(default_factory=dict)
    left: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, path: str | Path) -> "Account":
        """The running command's record of a file."""
        return current_run().accounts.setdefault(str(path), cls(str(path)))

    def used(self, part: str, meaning: str, unit: str = "") -> None:
        """Record what a column, a variable or a kind of line was taken for, and in which unit."""
        self.meanings[part] = f"{meaning}, in {unit}" if unit else meaning

    def skipped(self, lines: Sequence[int], what: str, harmless: bool = False) -> None:
        """Record lines that were not used, by their numbers from 1. Unless they are `harmless`, warn of them."""
        if len(lines):
            self.skipped_lines[what] = sorted({*self.skipped_lines.get(what, ()), *map(int, lines)})
            if not harmless:
                warn(
                    f"{self.path}: {len(lines):,} lines were not used: {what} (lines {listing(list(lines), 5)})."
                )

    def passed_over(self, what: str, remedy: str = "", harmless: bool = False) -> None:
        """Record anything else that was not used. Unless it is `harmless`, warn of it, with the `remedy`."""
        if what not in self.left:
            self.left.append(what)
        if not harmless:
            warn(f"{self.path}: not used: {what}. {remedy}".rstrip())
