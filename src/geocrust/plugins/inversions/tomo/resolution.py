"""Resolution tests: known anomalies, turned into noisy times on the real geometry and inverted."""

from dataclasses import replace

import numpy as np

from geocrust import Context, Model
from geocrust.forward import Nodes
from geocrust.plugins.inversions.tomo import Tomo
from geocrust.plugins.inversions.tomo.iteration import Inverter, Outcome, scaled_errors, spread
from geocrust.plugins.inversions.tomo.nodes import VELOCITIES
from geocrust.plugins.inversions.tomo.problem import Tomography

_BLOCK = 4  # nodes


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
    kind: str, study: Tomography, options: Tomo, real: Outcome, context: Context
) -> tuple[Model, dict[str, float]]:
    """What was put in and what came back, in per cent; and how well they agree at the resolved nodes."""
    arrivals, nodes = study.arrivals, study.nodes
    centre = np.unravel_index(real.density.sum(axis=0).argmax(), nodes.shape)
    anomaly = options.test_amplitude / 100 * pattern(kind, nodes, options.test_size, tuple(map(int, centre)))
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
    return replace(model, units=units, attrs={"amplitude": options.test_amplitude}), scores


def _synthetic(
    study: Tomography, real: Outcome, change: np.ndarray, random: np.random.Generator
) -> tuple[Tomography, np.ndarray]:
    """The study with times through a change in slowness, and the noise (s) that was added to P and S.

    The events lie where the real inversion left them, and the noise is what it could not explain.
    """
    arrivals, fit, used = study.arrivals, real.last.fit, real.last.used
    rows = np.flatnonzero(np.isfinite(fit.residual))
    source, time = fit.hypocentres[arrivals.event[rows]], np.full(len(used), np.nan)
    travel = study.times(change)(source[:, :3], arrivals.station[rows], arrivals.wave[rows])[0]
    time[rows] = source[:, 3] + travel
    noise = np.array([spread(fit.residual[used & (arrivals.wave == wave)]) for wave in (0, 1)])
    time[used] += random.normal(0, scaled_errors(arrivals, noise)[used])
    synthetic = replace(
        study,
        arrivals=replace(arrivals, time=time, sigma=np.where(used, arrivals.sigma, np.inf)),
        hypocentres=fit.hypocentres,
        delays=np.zeros_like(study.delays),
        held_out=np.zeros_like(used),
    )
    return synthetic, noise
