"""A station's answer: the stack's where the waveforms bear it out, or else the waveforms' own, or none."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geocrust import ReceiverFunctions
from geocrust.forward import delays_per_km
from geocrust.plugins.inversions.hk import crust as parts
from geocrust.plugins.inversions.hk.azimuth import pattern_of
from geocrust.plugins.inversions.hk.crust import THICKNESS, VPVS, Basin, Expectations
from geocrust.plugins.inversions.hk.estimate import Doubts, Stacker, estimate, has_sediment
from geocrust.plugins.inversions.hk.search import Fits, fit_crusts
from geocrust.plugins.inversions.hk.waveforms import Waveforms, first_pulse, pulse_gauss

_SLOWEST_CRUST = 5.0  # km/s
_THINNEST_CRUST = 8.0  # km
_LEAST_EXPLAINED = 0.5  # of the stacks' weighted power
_WELL_EXPLAINED = 0.8
_LEAST_MOHO_GAIN = 14.0  # in −2 ln of the posterior; the best of a grid's Mohos gains up to that from noise
_RIVAL_COST = 2 * math.log(
    10
)  # a rival is at least a tenth as probable as the best; the others only add to its error
_RIVAL_STEP = 0.95  # an interface in the crust with this share of the Moho's step could be the Moho
_UPPER_CRUST = 0.3  # unless it lies in this share of the crust, where it is a basement
_AROUND = 0.3  # the share of the fitted thickness within which the stack is searched again
_NEAR = (2.0, 0.05)  # km, and a share of the thickness: two answers within either are one
_LEAST_SEDIMENT_DELAY = 0.1  # s of S, beyond that of rock: less is soil or weathering
_SEDIMENT_DOUBT = 0.25  # of its thickness: real basins are not four flat steps
_LATEST_FIRST_PULSE = 2.0  # s, as in the quality control of `rf`
_NO_SEDIMENT = dict.fromkeys(["sediment", "sediment_sigma", "sediment_vs", "sediment_vpvs"], math.nan)


class Verdict(NamedTuple):
    """The columns of a station's row, and the unknowns of the crust that fits its waveforms, if one does."""

    row: dict[str, Any]
    crust: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Method:
    """How one station is solved.

    Args:
        stacker: The grid, and the rock's mean Vp.
        vp_sigma: The doubt about that Vp, km/s, besides the spread of the stacker's speeds.
        waveforms: Whether waveforms are fitted.
        basin: The sediment that a model has here.
    """

    stacker: Stacker
    vp_sigma: float
    waveforms: bool
    basin: Basin | None = None

    @property
    def seeks_moho(self) -> bool:
        """False for a Vp or a grid that is meant for sediment or ice. The stack is then left to itself."""
        return bool(self.stacker.vp >= _SLOWEST_CRUST and self.stacker.thickness[-1] >= _THINNEST_CRUST)

    def stacked_part(self, rfs: ReceiverFunctions) -> ReceiverFunctions:
        return _without_first_pulse(rfs) if self.seeks_moho else rfs

    def solve(self, rfs: ReceiverFunctions, random: np.random.Generator) -> Verdict:
        """The answer for radial traces, as if the crust were flat and isotropic."""
        row = estimate(self.stacked_part(rfs), self.stacker, random).row
        row |= _NO_SEDIMENT | {"fit": math.nan, "method": "stack"}
        row |= {"thickness_stack": row["thickness"], "vpvs_stack": row["vpvs"]}
        if not self.seeks_moho:
            return Verdict(row, None)
        fits = self._fits(rfs, random) if self.waveforms else None
        if fits is not None:
            row = self._checked(row, fits, rfs, random)
        doubts = Doubts.of_row(row)
        doubts.flag("sediment", fits is None and has_sediment(rfs), self.stacker.ignorance)
        under_basin = row["sediment"] > 0 and row["fit"] >= 100 * _WELL_EXPLAINED
        doubts.flag("no_direct_p", _lacks_direct_p(rfs, under_basin), self.stacker.ignorance)
        doubts.add(
            self.vp_sigma * self._by_vp(np.array([row["thickness"], row["vpvs"]]), rfs, row["sediment"])
        )
        if {"no_moho", "no_direct_p"} & set(doubts.flags):
            row |= {"thickness": math.nan, "vpvs": math.nan, "method": "none"}
        if "no_direct_p" in doubts.flags or row["fit"] < 100 * _LEAST_EXPLAINED:
            row |= _NO_SEDIMENT
        return Verdict(row | doubts.columns(), None if fits is None else fits.crusts[0])

    def _checked(
        self, stacked: dict[str, Any], fits: Fits, rfs: ReceiverFunctions, random: np.random.Generator
    ) -> dict[str, Any]:
        """The stack's row with the answer that the waveforms support."""
        row = stacked | self._sediment(fits) | {"fit": round(100 * fits.explained, 1)}
        thickness, vpvs = fits.crusts[0, [THICKNESS, VPVS]]
        doubts = fitted_doubts = self._doubts(fits, rfs, row["sediment"])
        nearby = self._stacked_near(thickness, rfs, random) if row["sediment"] == 0 else None
        if nearby is None:
            row |= {"thickness": thickness, "vpvs": vpvs, "method": "waveform"}
            row["correlation"] = _correlation(fits.covariance)
        else:
            row |= nearby
            doubts = Doubts.of_row(row)
            doubts.include(fitted_doubts, "rival_maxima")
        doubts.add(math.sqrt(_chance_of_noise(fits.moho_gain)) * self.stacker.ignorance)
        unexplained = fits.explained < _LEAST_EXPLAINED or fits.moho_gain < _LEAST_MOHO_GAIN
        doubts.flag("no_moho", unexplained, self.stacker.ignorance)
        return row | doubts.columns()

    def _stacked_near(
        self, thickness: float, rfs: ReceiverFunctions, random: np.random.Generator
    ) -> dict[str, Any] | None:
        """The row of the stack around a thickness, if it has one clear maximum there.

        Resamples of the whole grid may peak on a far crust that the waveforms rule out.
        """
        axis = self.stacker.thickness
        around = axis[np.abs(axis / thickness - 1) <= _AROUND]
        stacker = replace(self.stacker, thickness=around if len(around) > 4 else axis)
        row = estimate(self.stacked_part(rfs), stacker, random).row
        clear = row["flags"] in ("", "few_traces") and len(rfs) > 1
        return row if clear and _near(row["thickness"], thickness) else None

    def _fits(self, rfs: ReceiverFunctions, random: np.random.Generator) -> Fits | None:
        stacker, pulse_known = self.stacker, bool(np.isfinite(rfs.column("gauss")).any())
        expected = Expectations.of(stacker.thickness, stacker.vpvs, self.basin, pulse_known)
        return fit_crusts(Waveforms.of(rfs, stacker.vp), expected, random)

    def _sediment(self, fits: Fits) -> dict[str, float]:
        """The columns that describe the sediment."""
        crust = fits.crusts[0]
        thickness = float(parts.sediment_thickness(crust))
        if crust[parts.SEDIMENT_TIME] - thickness * crust[VPVS] / self.stacker.vp < _LEAST_SEDIMENT_DELAY:
            return {"sediment": 0.0}
        steps, vp, vs, _ = parts.layers_of(crust[None], self.stacker.vp)[0, :, : parts.SEDIMENT_LAYERS]
        slopes = np.zeros(parts.UNKNOWNS)
        slopes[[parts.SEDIMENT_TIME, parts.SEDIMENT_VS]] = thickness / crust[parts.SEDIMENT_TIME], thickness
        variance = (
            slopes @ fits.covariance @ slopes
            + _scatter(parts.sediment_thickness(fits.crusts), fits.costs) ** 2
        )
        return {
            "sediment": thickness,
            "sediment_sigma": math.sqrt(variance + (_SEDIMENT_DOUBT * thickness) ** 2),
            "sediment_vs": thickness / (steps / vs).sum(),
            "sediment_vpvs": (steps / vs).sum() / (steps / vp).sum(),
        }

    def _doubts(self, fits: Fits, rfs: ReceiverFunctions, sediment: float) -> Doubts:
        """The errors and flags of the crust that fits best."""
        crust, answers = fits.crusts[0], fits.crusts[:, [THICKNESS, VPVS]]
        best = answers[0]
        doubts = Doubts(np.sqrt(np.diag(fits.covariance)[[THICKNESS, VPVS]]))
        doubts.add(_scatter(answers, fits.costs))
        doubts.add(self.stacker.speeds.std() * self._by_vp(best, rfs, sediment))
        doubts.of_grid(best, len(rfs), self.stacker)
        rivals = list(answers[fits.costs < fits.costs[0] + _RIVAL_COST])
        strong = crust[parts.INNER_STEP] > _RIVAL_STEP * crust[parts.MOHO_STEP]
        if strong and crust[parts.UPPER_SHARE] > _UPPER_CRUST:
            layers = parts.layers_of(crust[None], self.stacker.vp)[0, 0]
            rivals.append(np.array([layers[: parts.SEDIMENT_LAYERS + 1].sum(), best[1]]))
        for rival in rivals:
            doubts.flag("rival_maxima", not _near(best[0], rival[0]), np.abs(rival - best) / math.sqrt(2))
        if sediment > 0:
            doubts.flag("sediment", True)
            doubts.add(_SEDIMENT_DOUBT * sediment * np.array([1, (best[1] - 1) / (best[0] - sediment)]))
        return doubts

    def _by_vp(self, answer: np.ndarray, rfs: ReceiverFunctions, sediment: float) -> np.ndarray:
        """How much the thickness and Vp/Vs change for 1 km/s of Vp, when the times of Ps and PpPs are held.

        d ln H / d Vp = 1 / (Vp (1 − p² Vp²)),    κ² = Vp² (p² + (ηp t)²), where t = ηs / ηp is fixed
        """
        thickness, vpvs = answer
        vp, slowness = self.stacker.vp, rfs.column("slowness").mean()
        cosine_squared = 1 - (slowness * vp) ** 2
        rock = thickness - np.nan_to_num(sediment)
        return np.abs([rock / vp, slowness**2 * vp * (vpvs**2 - 1) / vpvs]) / cosine_squared


def with_pattern(
    row: dict[str, Any], radial: ReceiverFunctions, transverse: ReceiverFunctions | None
) -> dict[str, Any]:
    """A station's row, with the flags and the errors that its back azimuths call for."""
    if math.isnan(row["thickness"]):
        return row
    ps_time = phase_times(row, radial.column("slowness").mean())[0]
    pattern = pattern_of(radial, transverse, ps_time, pulse_gauss(radial))
    doubts = Doubts.of_row(row)
    for name, raised in pattern.flags.items():
        doubts.flag(name, raised)
    doubts.add(pattern.bias(row["thickness"], row["vpvs"], ps_time))
    return row | doubts.columns()


def phase_times(row: Mapping[str, Any], slowness: np.ndarray | float) -> np.ndarray:
    """When the Moho's Ps, PpPs and PpSs arrive, s, through the sediment and rock of a station's row."""
    sediment = np.nan_to_num(row["sediment"])
    times = (row["thickness"] - sediment) * delays_per_km(slowness, row["vp"], row["vpvs"])
    if sediment:
        times += sediment * delays_per_km(
            slowness, row["sediment_vs"] * row["sediment_vpvs"], row["sediment_vpvs"]
        )
    return times


def _without_first_pulse(rfs: ReceiverFunctions) -> ReceiverFunctions:
    """Radial traces from the end of their first pulse on, so that its flank cannot pass for a thin crust's Ps."""
    peak, _ = first_pulse(rfs)
    if rfs.table["component"].iloc[0] == "Q" or peak > _LATEST_FIRST_PULSE:
        return rfs
    mean = rfs.data.mean(axis=0)
    ended = (mean <= 0) | np.r_[np.diff(mean) > 0, True] | (rfs.time > peak + 2.5 / pulse_gauss(rfs))
    end = rfs.time[(ended & (rfs.time > peak)).argmax()]
    return replace(rfs, data=rfs.data * (rfs.time >= end))


def _lacks_direct_p(rfs: ReceiverFunctions, under_basin: bool) -> bool:
    """Whether radial traces have a P of either sign, or start downward, or start late with no clear P.

    Slow sediment makes P nearly vertical, so only the first counts `under_basin`: one that explains the traces.
    """
    if rfs.table["component"].iloc[0] == "Q":
        return False
    mean = rfs.data[:, (rfs.time > -1) & (rfs.time < 10)].mean(axis=0)
    height = np.abs(mean).max()
    at_p = rfs.data[:, np.abs(rfs.time).argmin()]
    faint = at_p.mean() <= 3 * at_p.std() / math.sqrt(len(rfs))
    erratic = faint and at_p.std() > 0.5 * height
    downward = mean[(np.abs(mean) >= 0.7 * height).argmax()] < 0
    late = faint and first_pulse(rfs)[0] > _LATEST_FIRST_PULSE
    return bool(erratic or ((downward or late) and not under_basin))


def _chance_of_noise(gain: float) -> float:
    """How likely it is that a Moho which gains so much is made of noise: 1 in 4 at the least gain, and falling."""
    return 0.25 * math.exp(-max(gain - _LEAST_MOHO_GAIN, 0) / 3)


def _near(thickness: float, other: float) -> bool:
    return abs(thickness - other) <= max(_NEAR[0], _NEAR[1] * thickness)


def _scatter(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The RMS distance of the crusts' values from those of the best, weighted by their probabilities."""
    return np.sqrt(np.average((values - values[0]) ** 2, axis=0, weights=np.exp((costs[0] - costs) / 2)))


def _correlation(covariance: np.ndarray) -> float:
    return covariance[THICKNESS, VPVS] / math.sqrt(covariance[THICKNESS, THICKNESS] * covariance[VPVS, VPVS])
