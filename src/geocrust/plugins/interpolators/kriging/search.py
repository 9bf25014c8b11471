"""Finding the most probable variogram, and whether the data call for a trend or a direction."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geocrust import Samples
from geocrust.plugins.interpolators.kriging.drift import Drift, level_step
from geocrust.plugins.interpolators.kriging.likelihood import Evaluation, Likelihood
from geocrust.plugins.interpolators.kriging.variogram import Variogram

if TYPE_CHECKING:
    from geocrust.plugins.interpolators.kriging import Kriging

# The distance, in ranges, at which the correlation has fallen to a half.
_HALF_WAY = {"spherical": 0.35, "exponential": 0.69, "gaussian": 0.83}
_TYPICAL_REACH = 0.2  # of the data's extent: the prior's half-way distance
_REACH_SIGMA = 1.0  # the prior's standard deviation of its logarithm
_VERTICAL_SIGMA = 1.5  # the same for the vertical one
_STRETCH_SIGMA = 0.7  # and for the logarithm of the ratio of horizontal ranges
_SMOOTHER_BY = {"matern": 1.0, "gaussian": 4.0}  # what a bolder shape must gain in log probability
_TREND_BY = 1.0  # and a trend
_FEWEST_FOR_TREND = 10  # sites
_FEWEST_FOR_DIRECTION = 30
_SETTLED = 0.03  # the gain in log probability at which a search ends
_NUDGE = 1e-3  # of a logarithm, for derivatives


class Candidate(NamedTuple):
    """A fitted model. `cost` is −log of its probability, and `logs` its parameters as `Search` varies them."""

    variogram: Variogram
    trend: bool
    cost: float
    logs: dict[str, float]


class Search:
    """Maximises the restricted likelihood times a weak prior, over whatever the options leave open.

    The parameters are logarithms: of the `nugget` and the `sill`; of the `reach`, the distance at which the
    correlation is a half, and of the `vertical` one; and of the ratio of the horizontal ranges, times the
    cosine (`axial`) and the sine (`diagonal`) of twice the azimuth.

    In the prior, the nugget's share of the variance is uniform, and so is that of the data's errors. That
    keeps a few noisy data from being fitted with no nugget, which many exact ones still get. The reaches are
    log-normal about a fifth of the data's extent.
    """

    def __init__(self, samples: Samples, noise: np.ndarray, options: "Kriging") -> None:
        self.samples = samples
        self.noise = noise
        self.typical_noise = float(np.median(noise))
        self.options = options
        self.drifts = {
            trend: Drift(samples, options.mean, depth=options.drift == "depth", trend=trend)
            for trend in (False, True)
        }
        size = np.ptp(samples.positions, axis=0)
        self.solid = len(size) == 3 and size[2] > 0
        extent = float(np.hypot(*size[:2])) or float(size[-1])
        spread = float(np.mean(self.drifts[False].residuals ** 2))
        self.typical = {"nugget": np.log(spread / 5), "sill": np.log(spread), "axial": 0.0, "diagonal": 0.0}
        self.typical["reach"] = np.log(_TYPICAL_REACH * extent)
        self.limits = {
            "nugget": (np.log(1e-9 * spread), np.log(1e2 * spread)),
            "sill": (np.log(1e-6 * spread), np.log(1e4 * spread)),
            "reach": (np.log(1e-4 * extent), np.log(10 * extent)),
            "axial": (-2.0, 2.0),
            "diagonal": (-2.0, 2.0),
        }
        if self.solid:
            # The data cannot show a reach below the step between their levels, and it would stripe the model.
            least = max(level_step(samples), 1e-3 * size[2])
            self.typical["vertical"] = np.log(max(_TYPICAL_REACH * size[2], least))
            self.limits["vertical"] = (np.log(least), np.log(100 * size[2]))
        given = {"nugget": options.nugget, "sill": options.sill, "reach": options.range}
        given |= {"vertical": options.anisotropy} if self.solid else {}
        self.start = {name: self.typical[name] for name, value in given.items() if value is None}
        self.likelihood = Likelihood(samples, noise, self._variogram("exponential", self.start))

    def best(self) -> Candidate:
        """The most probable model, with the variance of Student's t where its scale had to be estimated."""
        best = self._most_probable()
        if not {"nugget", "sill"} <= best.logs.keys():
            return best
        freedom = max(self.likelihood.count - len(best.logs) - len(self.drifts[best.trend].horizontal), 5)
        factor = freedom / (freedom - 2)
        variogram = replace(
            best.variogram, nugget=factor * best.variogram.nugget, sill=factor * best.variogram.sill
        )
        return best._replace(variogram=variogram)

    def _most_probable(self) -> Candidate:
        """Start from the plainest model, and take each bolder step only if the data clearly favour it."""
        options = self.options
        best = self._fitted(options.variogram or "exponential", options.trend == "linear", self.start)
        if "vertical" in best.logs:  # which data are neighbours depends on the anisotropy
            self.likelihood = Likelihood(self.samples, self.noise, best.variogram)
            best = self._fitted(best.variogram.shape, best.trend, best.logs)
        for shape, margin in () if options.variogram else _SMOOTHER_BY.items():
            if shape == "gaussian" and level_step(self.samples):
                break  # nothing between the levels could show that it is too sure there
            other = self._fitted(shape, best.trend, best.logs, to_beat=best.cost - margin)
            if other.cost > best.cost - margin:
                break
            best = other
        if options.sill is not None or options.range is not None:
            return best
        sites = self.samples.sites().max() + 1
        open_trend = options.trend is None and options.drift != "none" and self.drifts[True].trend
        if open_trend and sites >= _FEWEST_FOR_TREND:
            best = self._with_trend_if_better(best)
        if options.ratio is None and sites >= _FEWEST_FOR_DIRECTION:
            margin = np.log(self.likelihood.count)  # Schwarz's criterion, for two more parameters
            logs = best.logs | {"axial": 0.0, "diagonal": 0.0}
            other = self._fitted(best.variogram.shape, best.trend, logs, to_beat=best.cost - margin)
            best = other if other.cost < best.cost - margin else best
        return best

    def _with_trend_if_better(self, best: Candidate) -> Candidate:
        """A long smooth variogram can mimic a plane, so the trend is tried with the plainest shape too."""
        to_beat = best.cost - _TREND_BY
        explained = np.var(self.drifts[True].residuals) / np.var(self.drifts[False].residuals)
        if explained > 0.75:  # a plane leaves so much that it cannot matter
            return best
        fresh = self.start | {
            n: self.typical[n] + np.log(explained + 1e-9) for n in {"nugget", "sill"} & {*self.start}
        }
        plain = self._fitted(self.options.variogram or "exponential", True, fresh, to_beat)
        if plain.variogram.shape != best.variogram.shape:
            smooth = self._fitted(best.variogram.shape, True, best.logs, to_beat)
            plain = smooth if smooth.cost < plain.cost - _SMOOTHER_BY[best.variogram.shape] else plain
        return plain if plain.cost < to_beat else best

    def _variogram(self, shape: str, logs: dict[str, float]) -> Variogram:
        options = self.options
        values = {name: float(np.exp(value)) for name, value in logs.items()}
        half_way = _HALF_WAY.get(shape, 1.37 * np.sqrt(options.smoothness))
        variogram = Variogram(
            shape,
            nugget=values.get("nugget", options.nugget or 0.0),
            sill=options.sill or values["sill"],
            range=options.range or float(values["reach"] / half_way),
            smoothness=options.smoothness,
            azimuth=options.azimuth or 0.0,
            ratio=options.ratio or 1.0,
        )
        if "axial" in logs:
            ratio = float(np.exp(-np.hypot(logs["axial"], logs["diagonal"])))
            azimuth = float(np.degrees(np.arctan2(logs["diagonal"], logs["axial"]) / 2) % 180)
            variogram = replace(variogram, range=variogram.range / ratio**0.5, azimuth=azimuth, ratio=ratio)
        if "vertical" in logs:
            return replace(variogram, anisotropy=float(values["vertical"] / half_way / variogram.range))
        return replace(variogram, anisotropy=options.anisotropy or 1.0)

    def _prior(self, variogram: Variogram, logs: dict[str, float]) -> tuple[float, np.ndarray]:
        """−log of the prior, and roughly its curvature along each parameter."""
        sigmas = {"reach": _REACH_SIGMA, "vertical": _VERTICAL_SIGMA}
        sigmas |= {"axial": _STRETCH_SIGMA, "diagonal": _STRETCH_SIGMA}
        cost = sum(((logs[n] - self.typical[n]) / sigmas[n]) ** 2 / 2 for n in logs if n in sigmas)
        total = variogram.sill + variogram.nugget
        cost -= sum(logs[name] - np.log(total) for name in ("nugget", "sill") if name in logs)
        if "sill" in logs:
            cost += np.log1p(self.typical_noise / total)
        return float(cost), np.array([sigmas.get(name, 1.5) ** -2 for name in logs])

    def _fitted(self, shape: str, trend: bool, start: dict[str, float], to_beat: float = np.inf) -> Candidate:
        """Fisher scoring from `start`. It gives up as soon as the cost `to_beat` is out of reach."""
        drift = self.drifts[trend]
        columns = self.likelihood.columns(drift)
        low, high = np.array([self.limits[name] for name in start]).T

        def named(x: np.ndarray) -> dict[str, float]:
            return dict(zip(start, x.tolist(), strict=True))

        def evaluate(x: np.ndarray) -> Evaluation:
            variogram = self._variogram(shape, named(x))
            found = self.likelihood(variogram, drift, columns)
            return found._replace(cost=found.cost + self._prior(variogram, named(x))[0])

        x = np.clip(list(start.values()), low, high)
        here = evaluate(x)
        prior_curvature = np.diag(self._prior(self._variogram(shape, start), start)[1])
        for _ in range(40):
            nudged = [evaluate(x + _NUDGE * unit) for unit in np.eye(len(x))]
            gradient = np.array([there.cost - here.cost for there in nudged]) / _NUDGE
            curvature = self.likelihood.weight * _information(here, nudged) + prior_curvature
            free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
            step = np.zeros(len(x))
            step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
            promised = -gradient @ step / 2
            if promised < _SETTLED or here.cost - 4 * promised - 1 > to_beat:
                break
            step /= max(np.abs(step).max() / 2, 1)  # no parameter changes more than e² times at once
            for fraction in (1, 1 / 2, 1 / 5, 1 / 20):
                trial = np.clip(x + fraction * step, low, high)
                if (there := evaluate(trial)).cost < here.cost:
                    break
            else:
                break
            x = trial
            here = there
        return Candidate(self._variogram(shape, named(x)), trend, here.cost, named(x))


def _information(here: Evaluation, nudged: list[Evaluation]) -> np.ndarray:
    """Fisher's information of Gaussian predictions:  Iⱼₖ = Σ ∂ⱼe ∂ₖe / d + ½ ∂ⱼlog d ∂ₖlog d."""
    errors = np.array([there.error - here.error for there in nudged]) * np.exp(-here.log_variance / 2)
    variances = np.array([there.log_variance - here.log_variance for there in nudged])
    return (errors @ errors.T + variances @ variances.T / 2) / _NUDGE**2
