"""A station's chains on disk, as plain arrays."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.errors import GeocrustError
from geocrust.core.netcdf import FORMAT_VERSION
from geocrust.core.output import staged
from geocrust.plugins.inversions.rjmcmc.chain import Chain
from geocrust.plugins.inversions.rjmcmc.sweep import Ladder, Replicas


def save_chains(path: Path, chains: list[Chain], end: int, fingerprint: str) -> None:
    """Write the chains of a run to iteration `end`. The `fingerprint` stands for its data and options."""
    record = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "end": end,
        "iteration": chains[0].iteration,
        "burn_in": chains[0].burn_in,
        "generators": [chain.rng.bit_generator.state for chain in chains],
    }
    parts = [_arrays(chain) for chain in chains]
    arrays: dict[str, Any] = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    with staged(path) as file:
        np.savez(file, record=json.dumps(record), **arrays)


def _arrays(chain: Chain) -> dict[str, np.ndarray]:
    draws = {f"draws_{name}": values for name, values in chain.draws.items()}
    return {**chain.replicas._asdict(), **chain.ladder._asdict(), **draws, "rungs": chain.rungs}


def load_chains(path: Path, fingerprint: str) -> tuple[list[Chain], int]:
    """The chains, and the iteration that they were running to."""
    anew = "or start anew with --force in place of --resume."
    try:
        with np.load(path) as file:
            record = json.loads(str(file["record"]))
            if (record["format_version"], record["fingerprint"]) != (FORMAT_VERSION, fingerprint):
                raise GeocrustError(
                    f"this checkpoint is of other data, options or seed, or of another version. Give the same, {anew}",
                    path,
                )
            arrays = dict(file)
        chains = []
        for k, state in enumerate(record["generators"]):
            own = {name: values[k] for name, values in arrays.items() if name != "record"}
            rng = np.random.default_rng()
            rng.bit_generator.state = state
            replicas = Replicas(*(own[name] for name in Replicas._fields))
            ladder = Ladder(*(own[name] for name in Ladder._fields))
            draws = {name.removeprefix("draws_"): own[name] for name in own if name.startswith("draws_")}
            chains.append(
                Chain(replicas, ladder, rng, own["rungs"], draws, record["burn_in"], record["iteration"])
            )
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise GeocrustError(f"this checkpoint is damaged ({error}). Copy it again, {anew}", path) from error
    return chains, record["end"]
