"""The stack's thickness and Vp/Vs, their errors, and the reasons to doubt them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import stdtrit

from geocrust import ReceiverFunctions
from geocrust.forward import delays_per_km
from geocrust.inverse import HkSearch, hk_search

FEW_TRACES = 10
FLAGS = {
    "few_traces": "fewer than ten traces",
    "edge": "an answer on the grid's edge (see --thickness and --vpvs)",
    "rival_maxima": "rival maxima",
    "sediment": "a layer of sediment",
    "dip": "signs of a dipping Moho",
    "anisotropy": "signs of anisotropy",
    "one_sided": "earthquakes from one side, which would hide a dip",
    "no_moho": "waveforms that no crust on the grid explains, so they have no Moho",
    "no_direct_p": "the lack of a direct P (check the sensor's orientation and --onset), so they have no Moho",
}
_ONE_SIGMA = 0.8413  # the share of a normal distribution below +1σ
_RIVAL_HEIGHT = 0.9
_RIVAL_VOTES = 0.1
_FLAT_RIDGE = 0.1  # a scatter in Vp/Vs that shows resamples peaking all along the ridge of Ps
_PICK_WINDOW = 1.0  # s either side of the predicted time


@dataclass(frozen=True, eq=False)
class Stacker:
    """The grid's axes, the velocities to try, the phases' weights and the number of resamples."""

    thickness: np.ndarray
    vpvs: np.ndarray
    speeds: np.ndarray
    weights: np.ndarray
    resamples: int

    @property
    def vp(self) -> float:
        return round(float(self.speeds.mean()), 9)

    @property
    def ignorance(self) -> np.ndarray:
        """The errors of H and κ when the traces say nothing: the spread of the grid."""
        return np.array([self.thickness.std(), self.vpvs.std()])

    def search(self, rfs: ReceiverFunctions, vp: float, mixtures: np.ndarray) -> HkSearch:
        slowness = rfs.column("slowness")
        return hk_search(rfs.time, rfs.data, slowness, vp, self.weights, self.thickness, self.vpvs, mixtures)

    def mixtures(self, traces: int, drawn: int, random: np.random.Generator) -> np.ndarray:
        """All the traces alike; then each resample of `drawn` traces, with replacement."""
        even = np.full(traces, 1 / traces)
        return np.vstack([even, random.multinomial(drawn, even, self.resamples) / drawn])


class Doubts:
    """The errors of H (km) and κ, and the flags. Resampling cannot see a doubt that all the traces share."""

    def __init__(self, sigma: np.ndarray, flags: Iterable[str] = ()) -> None:
        self.sigma = sigma
        self.flags = {name: sigma for name in flags if name}  # each with the least errors that it calls for

    @classmethod
    def of_row(cls, row: dict[str, Any]) -> "Doubts":
        return cls(np.array([row["thickness_sigma"], row["vpvs_sigma"]]), row["flags"].split(";"))

    def add(self, sigma: np.ndarray) -> None:
        """Add an independent error."""
        self.sigma = np.hypot(self.sigma, sigma)

    def flag(self, name: str, raised: bool, least: np.ndarray | float = 0.0) -> None:
        """If the flag is `raised`, note it, and make the errors at least so large."""
        if raised:
            self.flags[name] = np.maximum(self.flags.get(name, 0.0), least)
            self.sigma = np.maximum(self.sigma, least)

    def include(self, other: "Doubts", name: str) -> None:
        """Take over one flag of another estimate."""
        self.flag(name, name in other.flags, other.flags.get(name, 0.0))

    def of_grid(self, best: np.ndarray, traces: int, stacker: Stacker) -> None:
        """Allow for the grid's steps and edges, and for too few traces."""
        steps = np.array([_step(stacker.thickness), _step(stacker.vpvs)])
        first, last = (np.array([stacker.thickness[k], stacker.vpvs[k]]) for k in (0, -1))
        on_edge = (best < first + steps) | (best > last - steps)
        self.sigma = np.maximum(self.sigma, 0.1 * steps)
        self.flag("few_traces", traces < FEW_TRACES, stacker.ignorance * (traces == 1))
        self.flag("edge", on_edge[0], stacker.ignorance)
        self.flag("edge", on_edge[1], stacker.ignorance[1] * np.array([best[0] / (best[1] - 1), 1]))

    def columns(self) -> dict[str, Any]:
        flags = ";".join(name for name in FLAGS if name in self.flags)
        return {"thickness_sigma": self.sigma[0], "vpvs_sigma": self.sigma[1], "flags": flags}


class Estimate(NamedTuple):
    """The columns of a station's row; its stack; and the resamples' maxima, as rows of H and κ."""

    row: dict[str, Any]
    stack: np.ndarray
    cloud: np.ndarray


def estimate(rfs: ReceiverFunctions, stacker: Stacker, random: np.random.Generator) -> Estimate:
    count = len(rfs)
    mixtures = stacker.mixtures(count, count, random)
    searches = {vp: stacker.search(rfs, vp, mixtures) for vp in {stacker.vp, *stacker.speeds}}
    found = searches[stacker.vp]
    best, own = np.array([found.thickness[0], found.vpvs[0]]), _cloud(found)
    cloud = np.hstack([_cloud(searches[vp]) for vp in stacker.speeds])
    # A bootstrap of few traces is too narrow, as the scatter of a small sample is: Student's t widens it.
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, _ONE_SIGMA) if count > 1 else 1.0
    sigma = np.sqrt(cloud.var(axis=1, ddof=1) + (widening**2 - 1) * own.var(axis=1, ddof=1))
    doubts = Doubts(sigma)
    doubts.of_grid(best, count, stacker)
    for rival in _rivals(found, stacker):
        doubts.flag("rival_maxima", True, np.abs(rival - best) / math.sqrt(2))
    doubts.flag("rival_maxima", own[1].std() > _FLAT_RIDGE)
    row = {
        "traces": count,
        "thickness": best[0],
        "thickness_sigma": doubts.sigma[0],
        "vpvs": best[1],
        **doubts.columns(),
        "vp": stacker.vp,
        "correlation": _correlation(cloud),
        **_moments(own, "_bootstrap"),
        **chi_square(rfs, stacker, *best),
    }
    return Estimate(row, found.stack, cloud)


def subsample(
    rfs: ReceiverFunctions, stacker: Stacker, random: np.random.Generator
) -> list[dict[str, float]]:
    """How the bootstrap's mean and scatter change with the number of traces drawn."""
    rows = []
    for drawn in np.unique(np.geomspace(1, len(rfs), 25).round().astype(int)):
        cloud = _cloud(stacker.search(rfs, stacker.vp, stacker.mixtures(len(rfs), drawn, random)))
        rows.append({"traces": drawn, **_moments(cloud, ""), "correlation": _correlation(cloud)})
    return rows


def _step(axis: np.ndarray) -> float:
    return float(axis[1] - axis[0])


def _cloud(found: HkSearch) -> np.ndarray:
    return np.array([found.thickness[1:], found.vpvs[1:]])


def _moments(cloud: np.ndarray, suffix: str) -> dict[str, float]:
    moments = {}
    for name, values in zip(("thickness", "vpvs"), cloud, strict=True):
        moments.update({f"{name}{suffix}": values.mean(), f"{name}{suffix}_sigma": values.std(ddof=1)})
    return moments


def _correlation(cloud: np.ndarray) -> float:
    return float(np.corrcoef(cloud)[0, 1]) if np.ptp(cloud, axis=1).min() > 1e-9 else math.nan


def _rivals(found: HkSearch, stacker: Stacker) -> list[np.ndarray]:
    """H and κ of the other summits that are nearly as high, or that many of the resamples prefer."""
    stack = found.stack
    # A ridge narrower than the grid's cells would fall apart into false summits.
    joined = ndimage.maximum_filter(stack, size=(1, 2 * round(0.5 / _step(stacker.thickness)) + 1))
    hills, count = ndimage.label(
        joined >= stack.max() - (1 - _RIVAL_HEIGHT) * abs(stack.max()), np.ones((3, 3))
    )
    rows = np.rint((found.vpvs - stacker.vpvs[0]) / _step(stacker.vpvs)).astype(int)
    columns = np.rint((found.thickness - stacker.thickness[0]) / _step(stacker.thickness)).astype(int)
    main = hills.flat[stack.argmax()]
    others = [hill for hill in range(1, count + 1) if hill != main]
    summits = ndimage.maximum_position(stack, hills, others) if others else []
    rivals = [np.array([stacker.thickness[column], stacker.vpvs[row]]) for row, column in summits]
    strays = np.flatnonzero(hills[rows, columns] != main)
    if len(strays) > _RIVAL_VOTES * len(rows) and not rivals:
        typical = strays[np.argsort(found.thickness[strays])[len(strays) // 2]]
        rivals.append(np.array([found.thickness[typical], found.vpvs[typical]]))
    return rivals


def has_sediment(rfs: ReceiverFunctions) -> bool:
    """Whether conversions in the first two seconds rival the direct P, or on Q, outdo the Moho's."""
    mean, time = rfs.data.mean(axis=0), rfs.time
    peaks = np.r_[False, (mean[1:-1] > mean[:-2]) & (mean[1:-1] >= mean[2:]), False]
    early = mean[peaks & (time > 0.25) & (time < 2)].max(initial=0)
    if rfs.table["component"].iloc[0] == "Q":
        return bool(early > mean[(time > 2.5) & (time < 9)].max(initial=0))
    return bool(early > 0.5 * max(np.interp(0, time, mean), 0))


def pick_residuals(rfs: ReceiverFunctions, predicted: np.ndarray, sign: float) -> np.ndarray:
    """The delay of each trace's largest clear peak near its predicted time; NaN where there is none.

    A peak is clear if it stands above the trace's RMS from 2 to 30 s.
    """
    data, time = sign * rfs.data, rfs.time
    coda = (time > 2) & (time < 30)
    noise = np.sqrt((data[:, coda] ** 2).sum(axis=1) / max(coda.sum(), 1))
    reach = np.arange(-round(_PICK_WINDOW / rfs.delta) - 1, round(_PICK_WINDOW / rfs.delta) + 2)
    columns = np.clip(np.searchsorted(time, predicted)[:, None] + reach, 0, len(time) - 1)
    near = np.take_along_axis(data, columns, axis=1)
    rise, fall = near[:, 1:-1] - near[:, :-2], near[:, 1:-1] - near[:, 2:]
    clear = (rise > 0) & (fall > 0) & (near[:, 1:-1] > noise[:, None])
    chosen = np.arange(len(data)), np.where(clear, near[:, 1:-1], -np.inf).argmax(axis=1)
    shift = 0.5 * (rise - fall)[chosen] / np.where(clear, rise + fall, np.nan)[chosen]
    return time[columns[:, 1:-1][chosen]] + shift * rfs.delta - predicted


def chi_square(rfs: ReceiverFunctions, stacker: Stacker, thickness: float, vpvs: float) -> dict[str, float]:
    """The middle and half-width of the models whose times lie within each phase's scatter of picks.

    This is the estimator of Diehl et al. (2005, eq. 4). It needs two phases with two picks each.
    """
    slowness = rfs.column("slowness")
    predicted = thickness * delays_per_km(slowness, stacker.vp, vpvs)
    scatter = {}
    for phase in np.flatnonzero(stacker.weights):
        residuals = pick_residuals(rfs, predicted[:, phase], -1.0 if phase == 2 else 1.0)
        picked = residuals[np.isfinite(residuals)]
        if len(picked) > 1:
            scatter[phase] = math.sqrt((picked**2).sum() / (len(picked) - 1))
    names = ("thickness_chi2", "thickness_chi2_sigma", "vpvs_chi2", "vpvs_chi2_sigma")
    if len(scatter) < 2:
        return dict.fromkeys(names, math.nan)
    # For each κ, each phase allows an interval of H.
    ratios = np.append(np.linspace(stacker.vpvs[0], stacker.vpvs[-1], 1001), vpvs)
    rates = delays_per_km(slowness.mean(), stacker.vp, ratios)[:, list(scatter)]
    times, errors = thickness * rates[-1], np.array(list(scatter.values())) + 1e-9
    least, most = ((times - errors) / rates).max(axis=1), ((times + errors) / rates).min(axis=1)
    fits = least <= most
    ranges = [(least[fits].min(), most[fits].max()), (ratios[fits].min(), ratios[fits].max())]
    return dict(zip(names, [x for a, b in ranges for x in ((a + b) / 2, (b - a) / 2)], strict=True))
