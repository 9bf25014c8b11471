"""Numbers that files use to say that there is no value."""

from pathlib import Path

import numpy as np

from geocrust.core.runtime.run import warn

ALWAYS = (-9999.0, -99999.0, -999999.0, 99999.0, 999999.0, -999.25, -9999.9, -9999.99, -12345.0, -32768.0)
"""In a table, these are never measurements."""
IF_APART = (-999.0, -999.9, -999.99, -99.0, -99.9, -99.99, 999.0, 999.9, 999.99, 9999.0)
"""These are placeholders only where no real value comes near them."""
HUGE = 1e30


def far_placeholders(values: np.ndarray) -> np.ndarray:
    """Which values look like placeholders, and lie far outside all the others.

    A depth of 9999 m stays in a grid of the Mariana Trench, whose other values come near it.
    """
    huge = np.abs(values) >= HUGE
    usual = np.array([*ALWAYS, *IF_APART, -32767.0, 32767.0], dtype=np.result_type(values, np.float32))
    suspect = np.isin(values, usual)
    rest = values[~suspect & ~huge & ~np.isnan(values)] if suspect.any() else np.empty(0)
    if not rest.size:
        return huge
    with np.errstate(over="ignore", invalid="ignore"):
        gap = np.where(values < 0, rest.min() - values, values - rest.max())
    # The smaller a placeholder is, the likelier it is a real value, and the further out it must lie.
    share = np.where(np.abs(values) > 5000, 0.1, np.where(values < -500, 0.5, 0.9))
    return huge | (suspect & (gap > share * np.abs(values)))


def without_placeholders(values: np.ndarray, name: str, path: Path) -> np.ndarray:
    """A grid's values, with NaN for placeholders that the file does not declare."""
    wrong = far_placeholders(values)
    if not wrong.any():
        return values
    warn(f"{path}: {name} is {values[wrong][0]:g} at {wrong.sum():,} nodes, which are taken to be empty.")
    return np.where(wrong, np.nan, values)
