"""The crusts that fit a station's waveforms, found from the top down.

The sediment shapes the first seconds whatever lies beneath, so it is sought first. The Moho is then scanned
under each likely sediment, and under none; then an interface within the rock. Each scan's best crusts are
refined by Levenberg–Marquardt steps on all their unknowns. What is minimised is −2 ln of the posterior,

    cost = N ln(unexplained share of the power) + Σ ((unknown − usual) / spread)² + a price for each part,

where N counts the independent samples: the size of the noise is itself unknown.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geocrust.plugins.inversions.hk import crust as parts
from geocrust.plugins.inversions.hk.crust import (
    INNER_STEP,
    MOHO_STEP,
    SEDIMENT,
    SEDIMENT_TIME,
    SEDIMENT_VS,
    THICKNESS,
    UNKNOWNS,
    UPPER_SHARE,
    VPVS,
    Expectations,
    in_use,
    sediment_thickness,
)
from geocrust.plugins.inversions.hk.waveforms import Waveforms

# What a part must gain to be believed: about what the best of its many trials gains by fitting noise.
_SEDIMENT_PRICE = 14.0
_INNER_PRICE = 12.0
_BEST_FIT = 0.01  # the unexplained share below which differences mean nothing
_LEAST_SIGNAL = 0.3  # a smaller share of the power is too uncertain to divide by
_WEAKEST_MOHO = 0.6  # as a share of the step above it; a weaker one is taken to lie within the mantle
_FIRM_SEDIMENT = 2.4  # km/s, of S
_SEDIMENT_TRIALS = 1500
_BATCH = 128  # crusts whose traces fit the processor's cache
_NUDGES = np.array([0.02, *[0.001] * (UNKNOWNS - 1)])  # of each unknown, for the derivatives
_DAMPINGS = np.array([1e-4, 1e-2, 0.1, 1.0])


class Fits(NamedTuple):
    """The distinct crusts that fit, best first, with their costs; and the best that has no Moho."""

    crusts: np.ndarray
    costs: np.ndarray
    covariance: np.ndarray
    """Of the best crust's unknowns."""
    explained: float
    """The share of the stacks' weighted power, less their noise, that the best crust explains."""
    moho_gain: float
    """How much less it costs than any crust without a Moho."""


@dataclass(frozen=True, eq=False)
class Misfit:
    """The cost of crusts, given a station's waveforms and their number of independent `samples`."""

    waveforms: Waveforms
    expected: Expectations
    samples: float

    def unexplained(self, crusts: np.ndarray) -> np.ndarray:
        batches = np.array_split(crusts, len(crusts) // _BATCH + 1)
        return np.concatenate([np.square(self.waveforms.residuals(batch)).sum(axis=1) for batch in batches])

    def costs(self, crusts: np.ndarray) -> np.ndarray:
        surprise = (in_use(crusts) * ((crusts - self.expected.usual) / self.expected.spread) ** 2).sum(axis=1)
        prices = _SEDIMENT_PRICE * (crusts[:, SEDIMENT_TIME] > 0) + _INNER_PRICE * (crusts[:, INNER_STEP] > 0)
        costs = self.samples * np.log(self.unexplained(crusts) + _BEST_FIT) + surprise + prices
        sediment = sediment_thickness(crusts)
        room = np.where(crusts[:, MOHO_STEP] > 0, crusts[:, THICKNESS] - parts.THINNEST_ROCK, np.inf)
        possible = (sediment <= parts.THICKEST_SEDIMENT) & ((sediment <= room) | (sediment == 0))
        possible &= crusts[:, MOHO_STEP] >= _WEAKEST_MOHO * crusts[:, INNER_STEP]
        return np.where(possible & np.isfinite(costs), costs, np.inf)

    def normal_equations(self, crusts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's curvature and half its gradient: a matrix and a vector for each crust."""
        used = in_use(crusts)
        residuals = self.waveforms.residuals(crusts)
        which, unknown = np.nonzero(used)
        nudged = self.waveforms.residuals(crusts[which] + np.diag(_NUDGES)[unknown])
        jacobian = np.zeros((*crusts.shape, residuals.shape[1]))
        jacobian[which, unknown] = (nudged - residuals[which]) / _NUDGES[unknown, None]
        precision = self.samples / (np.square(residuals).sum(axis=1) + _BEST_FIT)
        firmness = self.expected.spread**-2
        curvature = precision[:, None, None] * (jacobian @ jacobian.transpose(0, 2, 1)) + np.diag(firmness)
        gradient = precision[:, None] * np.einsum("cut,ct->cu", jacobian, residuals)
        return curvature, gradient + used * firmness * (crusts - self.expected.usual)

    def refined(self, crusts: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
        """The crusts moved downhill, and their costs. Each step takes the best of several dampings."""
        crusts, costs = crusts.copy(), self.costs(crusts)
        least, most = self.expected.least, self.expected.most
        moving = np.flatnonzero(np.isfinite(costs))
        for _ in range(iterations):
            if not len(moving):
                break
            now = crusts[moving]
            curvature, gradient = self.normal_equations(now)
            free = in_use(now) & ~((now <= least) & (gradient > 0)) & ~((now >= most) & (gradient < 0))
            diagonal = curvature * np.eye(UNKNOWNS)
            curvature = np.where(free[:, None] & free[:, :, None], curvature, diagonal)
            damped = curvature + _DAMPINGS[:, None, None, None] * diagonal
            steps = np.linalg.solve(damped, -(free * gradient)[None, :, :, None])[..., 0]
            trials = np.where(free, np.clip(now + steps, least, most), now)
            trial_costs = self.costs(trials.reshape(-1, UNKNOWNS)).reshape(trials.shape[:2])
            best = trial_costs.argmin(axis=0), np.arange(len(moving))
            gain = costs[moving] - trial_costs[best]
            crusts[moving[gain > 0]] = trials[best][gain > 0]
            costs[moving[gain > 0]] = trial_costs[best][gain > 0]
            moving = moving[gain > 0.1]
        return crusts, costs

    def best_of(self, trials: np.ndarray, count: int) -> np.ndarray:
        """The `count` best trials that are unlike each other."""
        return trials[distinct(trials, self.costs(trials), count)]


def distinct(crusts: np.ndarray, costs: np.ndarray, count: int) -> list[int]:
    """The rows of the best crusts, leaving out each that lies in the same valley as a better one."""
    thickness = crusts[:, THICKNESS] * (crusts[:, MOHO_STEP] > 0)
    layered = crusts[:, INNER_STEP] > 0
    # One unit is about the width of a valley.
    places = np.column_stack(
        [
            thickness / 2.5,
            thickness * crusts[:, VPVS] / 4,
            np.log(crusts[:, SEDIMENT_TIME] + 0.02) / 0.2,
            (crusts[:, SEDIMENT_TIME] > 0) * crusts[:, SEDIMENT_VS] / 0.4,
            layered * (1 + thickness * crusts[:, UPPER_SHARE] / 3),
        ]
    )
    rows: list[int] = []
    left = costs.copy()
    while len(rows) < count and np.isfinite(left).any():
        rows.append(int(left.argmin()))
        left[np.abs(places - places[rows[-1]]).max(axis=1) < 1] = np.inf
    return rows


def fit_crusts(waveforms: Waveforms, expected: Expectations, random: np.random.Generator) -> Fits | None:
    """The crusts that fit. None if the limits leave room for no crust."""
    misfit = Misfit(waveforms, expected, waveforms.independent_samples)
    bare = expected.bare()

    covers, costs = misfit.refined(misfit.best_of(_with_sediments(bare, expected, random), 10), 8)
    covers = np.vstack([misfit.refined(bare[None], 5)[0], covers[distinct(covers, costs, 3)]])
    starts = [misfit.best_of(_with_mohos(cover, waveforms, expected), 4) for cover in covers]
    if not sum(map(len, starts)):
        return None
    crusts, costs = misfit.refined(np.vstack(starts), 10)

    # With the Moho's arrivals explained, a faint sediment shows better; and under that, perhaps another Moho.
    best = crusts[costs.argmin()]
    starts = [misfit.best_of(_with_sediments(best, expected, random), 5)]
    starts.append(misfit.best_of(_with_mohos(best, waveforms, expected), 5))
    crusts = np.vstack([crusts, misfit.refined(np.vstack(starts), 10)[0]])

    misfit = replace(misfit, samples=_independent_samples(waveforms, misfit.best_of(crusts, 1)))
    crusts = misfit.best_of(crusts, 10)
    starts = [misfit.best_of(_with_interfaces(crust, waveforms, expected), 3) for crust in crusts[:3]]
    crusts, costs = misfit.refined(np.vstack([crusts, *starts]), 10)
    rows = distinct(crusts, costs, len(crusts))
    crusts, costs = crusts[rows], costs[rows]

    stripped = crusts[:1].copy()
    stripped[:, [MOHO_STEP, INNER_STEP]] = 0
    stripped[:, VPVS] = bare[VPVS]
    # A thick, fast sediment can mimic a thin crust. With no Moho beneath it, it is the less likely of the two.
    soft = covers[covers[:, SEDIMENT_VS] < np.log(_FIRM_SEDIMENT)]
    without_moho = misfit.refined(np.vstack([soft, stripped]), 8)[1].min()
    covariance = np.linalg.inv(misfit.normal_equations(crusts[:1])[0][0])
    explained = (1 - float(misfit.unexplained(crusts[:1])[0])) / max(1 - waveforms.noise_share, _LEAST_SIGNAL)
    return Fits(crusts, costs, covariance, min(explained, 1.0), float(without_moho - costs[0]))


def _independent_samples(waveforms: Waveforms, best: np.ndarray) -> float:
    """Noise differs between the bins, and counts in each. What the crust leaves out is in all, and counts once."""
    residuals = waveforms.residuals(best).reshape(waveforms.stacks.shape)
    bins = np.square(residuals).mean() / (np.square(residuals.mean(axis=0)).mean() + 1e-30)
    return waveforms.independent_samples * float(np.clip(bins, 1, len(residuals)))


def _with_sediments(crust: np.ndarray, expected: Expectations, random: np.random.Generator) -> np.ndarray:
    """The crust under random sediments, and under the expected one. The Moho's arrivals keep their times."""
    trials = np.tile(crust, (_SEDIMENT_TRIALS, 1))
    drawn = random.normal(expected.usual, expected.spread, trials.shape)
    drawn[:, SEDIMENT_TIME] = random.uniform(0.1**0.5, expected.most[SEDIMENT_TIME] ** 0.5, len(trials)) ** 2
    drawn[0] = expected.usual
    trials[:, SEDIMENT] = np.clip(drawn, expected.least, expected.most)[:, SEDIMENT]
    if crust[MOHO_STEP] > 0:
        typical_vp = 6.3
        both = np.vstack([crust, trials])
        thickness, vp, vs, _ = parts.layers_of(both, typical_vp).transpose(1, 0, 2)
        p_time, s_time = ((thickness / speed)[:, : parts.SEDIMENT_LAYERS].sum(axis=1) for speed in (vp, vs))
        rock = crust[THICKNESS] - sediment_thickness(crust)
        p_path = np.maximum(rock + typical_vp * (p_time[0] - p_time[1:]), 1)
        s_path = rock * crust[VPVS] + typical_vp * (s_time[0] - s_time[1:])
        trials[:, THICKNESS] = p_path + sediment_thickness(trials)
        trials[:, VPVS] = s_path / p_path
    return np.where(in_use(trials), np.clip(trials, expected.least, expected.most), trials)


def _with_mohos(crust: np.ndarray, waveforms: Waveforms, expected: Expectations) -> np.ndarray:
    """The crust with each Moho of a grid whose arrivals lie about a third of a pulse apart."""
    step = 2 / max(waveforms.gauss, 1.0)  # km
    least, most = expected.least, expected.most
    nodes = []
    for thickness in np.arange(least[THICKNESS], most[THICKNESS] + 1e-6, step):
        count = int((most[VPVS] - least[VPVS]) * thickness / (1.5 * step)) + 2
        nodes += [(thickness, vpvs) for vpvs in np.linspace(least[VPVS], most[VPVS], min(count, 60))]
    trials = np.tile(crust, (len(nodes), 1))
    trials[:, [THICKNESS, VPVS]] = nodes
    trials[:, MOHO_STEP] = expected.usual[MOHO_STEP]
    trials[:, INNER_STEP] = 0
    return trials


def _with_interfaces(crust: np.ndarray, waveforms: Waveforms, expected: Expectations) -> np.ndarray:
    """The crust with an interface at each depth in its rock; and with its Moho as that interface, over a deeper one."""
    least, most = expected.least, expected.most
    above = np.tile(crust, (60, 1))
    above[:, UPPER_SHARE] = np.linspace(least[UPPER_SHARE], most[UPPER_SHARE], len(above))
    above[:, INNER_STEP] = min(expected.usual[INNER_STEP], crust[MOHO_STEP])

    below = _with_mohos(crust, waveforms, expected)
    below = below[np.abs(below[:, VPVS] - crust[VPVS]) < 0.06]
    sediment = sediment_thickness(crust)
    rock = np.maximum(below[:, THICKNESS] - sediment, parts.THINNEST_ROCK)
    # The upper interface keeps the time of its multiples.
    below[:, UPPER_SHARE] = (crust[THICKNESS] - sediment) / rock * (crust[VPVS] + 1) / (below[:, VPVS] + 1)
    below[:, [INNER_STEP, MOHO_STEP]] = np.clip(0.9 * crust[MOHO_STEP], least[MOHO_STEP], most[INNER_STEP])
    inside = (below[:, UPPER_SHARE] >= least[UPPER_SHARE]) & (below[:, UPPER_SHARE] <= most[UPPER_SHARE])
    return np.vstack([above, below[inside]])
