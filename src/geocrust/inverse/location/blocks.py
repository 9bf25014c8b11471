"""Events' arrivals as stacks of equal size, for work on each event's matrix of covariances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geocrust.inverse.location.arrivals import Arrivals
from geocrust.inverse.location.fitting import VAGUE, Locations
from geocrust.inverse.location.time_errors import TimeErrors

_MOST_EVIDENCE = 1500.0  # residuals
_ELEMENTS = 200_000  # in the matrices of one block


@dataclass(frozen=True, eq=False)
class Residuals:
    """A fit's arrivals, with all that their errors depend on. Each array has a row for each arrival.

    Args:
        events: How many there are.
        design: The derivatives by x, y, depth and origin time, shaped (arrivals, 4). Zero for a fixed depth.
        weight: That of the squared residual in the fit, 1/s²; 0 for an arrival that took no part.
        places: Of each arrival's station: x, y and depth, km.
        model_changes: What each draw of the model adds to the time, s, shaped (arrivals, draws).
    """

    events: int
    event: np.ndarray
    station: np.ndarray
    wave: np.ndarray
    time: np.ndarray
    pick_sigma: np.ndarray
    residual: np.ndarray
    design: np.ndarray
    weight: np.ndarray
    places: np.ndarray
    model_changes: np.ndarray

    @classmethod
    def of(
        cls,
        places: np.ndarray,
        arrivals: Arrivals,
        fit: Locations,
        fix_depth: bool,
        model_changes: np.ndarray | None = None,
    ) -> "Residuals":
        """`places` are those of all the stations."""
        weight = np.nan_to_num(fit.weight / arrivals.sigma**2) * np.isfinite(fit.residual)
        design = np.column_stack([np.nan_to_num(fit.gradient), arrivals.absolute])
        if fix_depth:
            design[:, 2] = 0.0
        return cls(
            events=len(arrivals.reference),
            event=arrivals.event,
            station=arrivals.station,
            wave=arrivals.wave % 2,
            time=fit.time,
            pick_sigma=arrivals.pick_sigma,
            residual=fit.residual,
            design=design,
            weight=weight,
            places=places[arrivals.station],
            model_changes=np.empty((len(weight), 0)) if model_changes is None else model_changes,
        )

    @cached_property
    def used(self) -> np.ndarray:
        """The rows that have weight."""
        return np.flatnonzero(self.weight > 0)

    @cached_property
    def inverse_normals(self) -> np.ndarray:
        """(GᵀWG)⁻¹ of each event, shaped (events, 4, 4)."""
        count = self.events
        normal = np.empty((count, 4, 4))
        for a, b in zip(*np.triu_indices(4), strict=True):
            products = self.weight * self.design[:, a] * self.design[:, b]
            normal[:, a, b] = normal[:, b, a] = np.bincount(self.event, products, count)
        return np.linalg.inv(normal + np.eye(4) / VAGUE**2)

    @cached_property
    def influence(self) -> np.ndarray:
        """How far one second's change of each time moves its hypocentre: (GᵀWG)⁻¹ GᵀW, shaped (arrivals, 4)."""
        return np.einsum("nab,nb->na", self.inverse_normals[self.event], self.design * self.weight[:, None])

    @cached_property
    def freedom(self) -> np.ndarray:
        """1 − leverage: the share of each time's variance that is left in its residual."""
        return np.clip(1 - np.einsum("na,na->n", self.influence, self.design), 0.0, 1.0)

    @cached_property
    def spare(self) -> float:
        """The residuals' degrees of freedom."""
        return float(self.freedom[self.used].sum())

    @cached_property
    def evidence(self) -> float:
        """How many independent residuals they count for. Events share their paths, so that has a limit."""
        return min(self.spare, _MOST_EVIDENCE)

    @cached_property
    def redundancy(self) -> float:
        """The design effect (Kish 1965) of residuals that come back at one station, event after event."""
        scaled = np.nan_to_num(self.residual) * np.sqrt(self.weight)
        sums = np.bincount(2 * self.station + self.wave, scaled)
        return max(float(sums @ sums) / max(float(scaled @ scaled), 1e-300), 1.0)

    def shifts(self, changes: np.ndarray) -> np.ndarray:
        """How changes of the times (arrivals, k) move the hypocentres, shaped (events, 4, k)."""
        count = self.events
        found = [[np.bincount(self.event, a * k, count) for k in changes.T] for a in self.influence.T]
        return np.transpose(found, (2, 0, 1))

    def blocks(self, rows: np.ndarray) -> Iterator["Block"]:
        """Some rows, in rising order, as blocks of events with like numbers of them."""
        events, first, counts = np.unique(self.event[rows], return_index=True, return_counts=True)
        order = np.argsort(counts, kind="stable")
        sizes = np.cumsum(counts[order] ** 2) // _ELEMENTS
        classes = np.floor(2 * np.log2(counts[order]))
        for group in np.split(order, np.flatnonzero(np.diff(sizes) + np.diff(classes)) + 1):
            place = np.arange(counts[group].max())
            present = place < counts[group, None]
            yield Block(self, events[group], rows[first[group, None] + place * present], present)


class Block:
    """Events with their arrivals side by side. Arrays are shaped (events, n, ...), and zero in the padding."""

    def __init__(self, source: Residuals, events: np.ndarray, rows: np.ndarray, present: np.ndarray) -> None:
        self.events = events
        self.rows = rows
        self.present = present
        self._wave = source.wave[rows]
        self._time = source.time[rows]
        self._pick_sigma = self.take(source.pick_sigma)
        self._same_wave = self._wave[:, :, None] == self._wave[:, None, :]
        axes = np.moveaxis(source.places[rows], 2, 0)
        self._distance = np.sqrt(sum((axis[:, :, None] - axis[:, None, :]) ** 2 for axis in axes))

    def take(self, values: np.ndarray) -> np.ndarray:
        """Values that have a row for each arrival."""
        return values[self.rows] * self.present.reshape(self.rows.shape + (1,) * (values.ndim - 1))

    def correlation(self, errors: TimeErrors) -> np.ndarray:
        """κ exp(−d / L), shaped (events, n, n)."""
        return np.exp(self._distance * (-1 / errors.length)) * np.where(
            self._same_wave, 1.0, errors.between_waves
        )

    def parts(self, errors: TimeErrors) -> tuple[np.ndarray, np.ndarray]:
        """Each arrival's own variance (s²) and its shared error (s): C = diag(own) + shared sharedᵀ ∘ correlation."""
        model = errors.model_sigma(self._wave, self._time) * self.present
        own = (np.take(errors.pick_factor, self._wave) * self._pick_sigma) ** 2 + (
            1 - errors.shared
        ) * model**2
        return own, np.sqrt(errors.shared) * model
