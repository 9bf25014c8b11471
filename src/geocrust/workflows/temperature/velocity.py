"""Temperature from Vs, through tables of rock at equilibrium."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geocrust.core.model.filling import COVER, family
from geocrust.workflows.temperature.columns import Crust
from geocrust.workflows.temperature.tables import SHIPPED, RockTable

STATUSES = (
    "ok",
    "ambiguous",
    "upper limit",
    "near melting",
    "too fast",
    "too slow",
    "outside the table",
    "porous",
    "not crystalline crust",
)
"""By number. The first seven are those of `lookup`."""
_POROSITY_SLOPE = 7.07  # km/s (Castagna et al. 1985)
_LEAST_POROUS = 0.16 / (2 * 0.0019)  # km; beneath it the parabola would rise again
_POROUS = 0.07  # km/s; a larger correction outweighs 100 °C


class Temperatures(NamedTuple):
    """°C, shaped (columns, depths); the index in `STATUSES`; and the index of the table used, or -1."""

    best: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sigma: np.ndarray
    status: np.ndarray
    table: np.ndarray


class Gradients(NamedTuple):
    """°C/km, for each column; and whether it is only a lower `bound`, because its rock is at the solidus."""

    best: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sigma: np.ndarray
    bound: np.ndarray


def porosity_correction(burial: np.ndarray) -> np.ndarray:
    """What closing the pores adds to Vs (km/s) at a depth below the ground (km), by Vitovtova et al. (2014).

    >>> porosity_correction(np.array([5.0, 10.0])).round(3)
    array([0.28 , 0.062])
    """
    z = np.clip(burial, 0, _LEAST_POROUS)
    return _POROSITY_SLOPE * 10 ** (-0.65 - 0.16 * z + 0.0019 * z**2)


def temperatures(
    crust: Crust,
    layer_names: Sequence[str],
    tables: Sequence[RockTable],
    tolerance: float,
    porosity: bool,
    surface_temperature: float,
) -> Temperatures:
    """The porosity correction is so crude that the whole of it counts as an error too."""
    correction = porosity_correction(crust.burial) * porosity
    vs = crust.vs + correction
    error = np.sqrt(tolerance**2 + crust.vs_sigma**2 + correction**2)
    choice = _table_choice(crust, layer_names, len(tables))
    found = np.full((5, *vs.shape), np.nan)
    found[3] = STATUSES.index("not crystalline crust")
    for k, table in enumerate(tables):
        at = choice == k
        found[:, at] = _in_table(table, crust.pressure[at], vs[at], error[at], surface_temperature)
    best, low, high, status, sigma = found
    status = np.where(np.isfinite(low) & (correction > _POROUS), STATUSES.index("porous"), status)
    return Temperatures(best, low, high, sigma, status.astype(int), choice)


def _in_table(
    table: RockTable, pressure: np.ndarray, vs: np.ndarray, error: np.ndarray, surface_temperature: float
) -> np.ndarray:
    """Rows of the best, least and greatest temperature, the status, and the temperature's error.

    That error is half the interval. But melt ends an interval at the solidus, so the slower the rock, the less
    of it is left. There the error is that of the whole interval which lies just on the cold side of this one.
    """
    from geocrust.workflows.temperature.lookup import find_temperatures

    def look_up(rows: np.ndarray | slice, faster: float) -> np.ndarray:
        out = np.empty((len(vs[rows]), 4))
        grid = (table.temperature, table.pressure, table.vs, np.ascontiguousarray(table.melt))
        find_temperatures(*grid, pressure[rows], vs[rows] + faster * error[rows], error[rows], out)
        return out.T

    best, low, high, status = look_up(slice(None), 0)
    # Past the table's cold end there is no best value, and only the surface's temperature as a limit.
    coldest = table.temperature[0]
    best[best <= coldest] = np.nan
    low[low <= coldest] = min(surface_temperature, coldest)
    sigma = (high - low) / 2
    cut = status == STATUSES.index("near melting")
    colder_low = np.nan_to_num(look_up(cut, 2)[1], nan=coldest)
    sigma[cut] = np.maximum(sigma[cut], (low[cut] - colder_low) / 2)
    return np.array([best, low, high, status, sigma])


def _table_choice(crust: Crust, layer_names: Sequence[str], count: int) -> np.ndarray:
    """The tables share the crust's thickness equally, unless three layers are named for them."""
    share = crust.burial / np.maximum(crust.moho - crust.ground, 1e-9)
    choice = np.minimum(np.nan_to_num(share * count + 1e-9).astype(int), count - 1)
    named = [f"{part}_crust" for part in SHIPPED]
    for k, name in enumerate(layer_names):
        if family(name) in COVER:
            choice[crust.layer == k] = -1
        elif count == len(named) and name in named and set(named) <= set(layer_names):
            choice[crust.layer == k] = named.index(name)
    return np.where(crust.inside & (crust.vs > 0), choice, -1)


def gradients(crust: Crust, found: Temperatures, surface_temperature: float) -> Gradients:
    """The gradient of each column's lowest third.

    Each value is the median slope of the lines from the surface to the temperatures there. Rock that is too fast
    or too slow for its table counts as colder or hotter than any line, so leaving it out biases nothing; if
    half of it is, there is no gradient.
    """
    lower = (found.table >= 0) & (crust.burial >= 2 / 3 * (crust.moho - crust.ground))
    enough = 2 * (lower & np.isfinite(found.best)).sum(axis=-1) > lower.sum(axis=-1)
    too_slow = found.status == STATUSES.index("too slow")
    cold = np.isfinite(found.low) | (found.status == STATUSES.index("too fast"))
    beyond = np.select([cold, too_slow], [-np.inf, np.inf], np.nan)

    def median_slope(rise: np.ndarray) -> np.ndarray:
        slopes = np.sort(rise / np.where(lower, crust.burial, np.nan), axis=-1)
        count = (~np.isnan(slopes)).sum(axis=-1, keepdims=True)
        middle = np.take_along_axis(slopes, np.hstack([np.maximum(count - 1, 0) // 2, count // 2]), -1)
        return np.asarray(np.where(enough[:, None], middle, np.nan).mean(axis=-1))

    best, low, high = (
        median_slope(np.where(np.isnan(values), beyond, values) - surface_temperature)
        for values in (found.best, found.low, found.high)
    )
    melting = lower & (found.status == STATUSES.index("near melting"))
    bound = enough & (2 * (melting | lower & too_slow).sum(axis=-1) >= lower.sum(axis=-1))
    # Where any interval is cut off, the ends of the intervals understate the error.
    uncut = np.where(melting.any(axis=-1), median_slope(found.sigma), 0.0)
    return Gradients(best, low, high, np.maximum((high - low) / 2, uncut), bound)
