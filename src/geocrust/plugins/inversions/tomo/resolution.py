"""Resolution tests: known anomalies, turned into noisy times on the real geometry and inverted."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from geocrust import Context, GeocrustError, Medium, Model, ModelInput, read
from geocrust.forward import Nodes
from geocrust.inverse import fit_at
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.iteration import Inverter, Outcome, scaled_errors, spreads
from geocrust.plugins.inversions.tomo.nodes import VELOCITIES
from geocrust.plugins.inversions.tomo.problem import Tomography

_BLOCK = 4  # nodes
_PATTERNS = ("checkerboard", "boxcar", "spike")
_SAMPLES = 4  # of a user's model, along each axis of a node's cell


def read_tests(tests: list[ModelInput], study: Tomography) -> dict[str, np.ndarray | None]:
    """Each test's name, with None for a pattern, or else its anomaly: shares of velocity, (wave, depth, y, x)."""
    found: dict[str, np.ndarray | None] = {}
    for test in tests:
        if isinstance(test, str) and test.lower() in _PATTERNS:
            found[test.lower()] = None
        elif isinstance(test, str | Path) and not Path(test).exists():
            raise GeocrustError(
                f"--test takes {', '.join(_PATTERNS)} or a model, and there is no file {test}."
            )
        else:
            own = sum(anomaly is not None for anomaly in found.values())
            found[f"test_{own + 1}" if own else "test"] = _anomaly(read(test, Medium), study)
    return found


def _anomaly(model: Medium, study: Tomography) -> np.ndarray:
    """A model's departure from the start, averaged about each node; 0 where it has no values."""
    nodes = study.nodes
    offsets = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
    depth, y, x = ((axis[:, None] + offsets * (axis[1] - axis[0])).ravel() for axis in nodes.axes)
    lon, lat = nodes.grid.projection.inverse(*np.meshgrid(x, y))
    anomaly = np.zeros((2, *nodes.shape))
    for wave, name in enumerate(VELOCITIES[: len(study.slowness)]):
        for level, own in enumerate(np.split(depth[:, None, None], len(nodes.depth))):
            if name in model.field_names:
                true, start = (m.sample(lon, lat, own, [name], rock=True)[name] for m in (model, study.start))
                share = true / start - 1
            elif f"d{name}" in model.field_names:
                share = model.sample(lon, lat, own, [f"d{name}"])[f"d{name}"] / 100
            else:
                break
            cells = np.nan_to_num(share).reshape(_SAMPLES, len(nodes.grid.y), _SAMPLES, -1, _SAMPLES)
            anomaly[wave, level] = cells.mean(axis=(0, 2, 4))
    if not (np.abs(anomaly) > 1e-4).any():
        raise GeocrustError(
            "the model of --test does not differ from the start among the nodes. Give it vp and vs, or dvp and dvs in "
            "per cent, and check where it lies."
        )
    return anomaly


def pattern(kind: str, nodes: Nodes, size: tuple[float, float] | None, centre: tuple[int, ...]) -> np.ndarray:
    """+1, −1 or 0 at each node. A positive block or spike lies on the node `centre`.

    A checkerboard's blocks touch. Box-cars and spikes have a block's width of nothing between them.
    """
    width, height = (
        (max(round(a / b), 1) for a, b in zip(size, nodes.steps, strict=True)) if size else (_BLOCK,) * 2
    )
    signs = []
    for count, middle, block in zip(nodes.shape, centre, (height, width, width), strict=True):
        filled = 1 if kind == "spike" else block
        period = block if kind == "checkerboard" else filled + block
        number, within = np.divmod(np.arange(count) - middle + filled // 2, period)
        signs.append(np.where(within < filled, (-1.0) ** number, 0.0))
    return np.einsum("k,j,i->kji", *signs)


def resolution_test(
    kind: str, anomaly: np.ndarray | None, study: Tomography, options: Tomo, real: Outcome, context: Context
) -> tuple[Model, dict[str, float]]:
    """What was put in and what came back, in per cent; and how well they agree at the resolved nodes."""
    arrivals, nodes = study.arrivals, study.nodes
    centre = np.unravel_index(real.density.sum(axis=0).argmax(), nodes.shape)
    if anomaly is None:
        anomaly = (
            options.test_amplitude / 100 * pattern(kind, nodes, options.test_size, tuple(map(int, centre)))
        )
    true = study.limits.apply(study.node_slowness * (1 / (1 + anomaly) - 1))

    synthetic, noise = _synthetic(study, real, true, np.random.default_rng([context.seed, *kind.encode()]))
    same_errors = options.model_copy(update={"pick_error": list(real.pick_error)})
    found = Inverter(synthetic, same_errors).run(context, kind, f"{kind}: ").last.state.slowness

    fields: dict[str, np.ndarray] = {}
    scores = {}
    put_in, recovered = study.percent(true), study.percent(found)
    for wave in np.unique(arrivals.wave):
        name, resolved = VELOCITIES[wave], real.resolved[wave]
        fields |= {
            f"d{name}_true": put_in[wave],
            f"d{name}": recovered[wave],
            f"{name}_resolved": 1.0 * resolved,
        }
        a, b = put_in[wave][resolved], recovered[wave][resolved]
        varied = len(a) > 1 and np.ptp(a) > 0 and np.ptp(b) > 0
        scores[f"{kind}_correlation_{name[1]}"] = np.corrcoef(a, b)[0, 1] if varied else np.nan
        scores[f"{kind}_recovery_{name[1]}"] = np.sum(a * b) / np.sum(a * a) if varied else np.nan
        scores[f"{kind}_noise_{name[1]}"] = noise[wave]
    model = Model.gridded(nodes.grid, nodes.depth, **fields)
    units = {name: "%" for name in fields if name.startswith("d")}
    return replace(
        model, units=units, attrs={"amplitude": round(100 * float(np.abs(anomaly).max()), 6)}
    ), scores


def _synthetic(
    study: Tomography, real: Outcome, change: np.ndarray, random: np.random.Generator
) -> tuple[Tomography, np.ndarray]:
    """The study with times through a change in slowness, and the noise (s) that was added to P and S.

    The events lie where the real inversion left them, and the noise is what it could not explain.
    """
    arrivals, fit, used = study.arrivals, real.last.fit, real.last.used
    travel = fit_at(study.times(change), arrivals, fit.hypocentres, fit.status, "l2").time
    time = travel + fit.hypocentres[arrivals.event, 3] * arrivals.absolute
    noise = spreads(study, np.where(used, fit.residual, np.nan))
    time[used] += random.normal(0, scaled_errors(study, noise)[used])
    synthetic = replace(
        study,
        arrivals=replace(arrivals, time=time, sigma=np.where(used, arrivals.sigma, np.inf)),
        hypocentres=fit.hypocentres,
        delays=np.zeros_like(study.delays),
        held_out=np.zeros_like(used),
    )
    return synthetic, noise
