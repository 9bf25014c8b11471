"""A station's chains as the plain arrays of a checkpoint."""

from typing import Any

import numpy as np

from geocrust import Checkpoint
from geocrust.plugins.inversions.rjmcmc.chain import Chain
from geocrust.plugins.inversions.rjmcmc.guide import Guide
from geocrust.plugins.inversions.rjmcmc.sweep import Ladder, Replicas

_LEARNT = ("times", "table", "births")  # the rest of a guide follows from the prior and the data


def save_chains(checkpoint: Checkpoint, chains: list[Chain], end: int) -> None:
    """Keep the chains of a run to iteration `end`."""
    parts = [_arrays(chain) for chain in chains]
    checkpoint.save(
        {
            "end": end,
            "iteration": chains[0].iteration,
            "burn_in": chains[0].burn_in,
            "generators": [chain.rng.bit_generator.state for chain in chains],
            **{name: np.stack([part[name] for part in parts]) for name in parts[0]},
        }
    )


def _arrays(chain: Chain) -> dict[str, np.ndarray]:
    draws = {f"draws_{name}": values for name, values in chain.draws.items()}
    guide = {name: getattr(chain.guide, name) for name in _LEARNT}
    return {**chain.replicas._asdict(), **chain.ladder._asdict(), **guide, **draws, "rungs": chain.rungs}


def restored_chains(saved: dict[str, Any], blank: Guide) -> list[Chain]:
    """The chains in what `save_chains` kept."""
    chains = []
    for k, state in enumerate(saved["generators"]):
        own = {name: values[k] for name, values in saved.items() if isinstance(values, np.ndarray)}
        rng = np.random.default_rng()
        rng.bit_generator.state = state
        chain = Chain(
            replicas=Replicas(*(own[name] for name in Replicas._fields)),
            ladder=Ladder(*(own[name] for name in Ladder._fields)),
            guide=blank._replace(**{name: own[name] for name in _LEARNT}),
            rng=rng,
            rungs=own["rungs"],
            draws={name.removeprefix("draws_"): own[name] for name in own if name.startswith("draws_")},
            burn_in=saved["burn_in"],
            iteration=saved["iteration"],
        )
        chains.append(chain)
    return chains
