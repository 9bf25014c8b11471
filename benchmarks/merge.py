"""A merge onto ten million nodes: time and memory."""

import resource
import time

import numpy as np

import geocrust
from geocrust import Field, Grid, Layer, Model


def crust(region: tuple[float, float, float, float], spacing: float, moho: float, seed: int) -> Model:
    grid = Grid.covering(region, spacing)
    depth = np.arange(0.0, 61.0)
    bumps = np.random.default_rng(seed).normal(1, 0.01, (len(depth), *grid.shape))
    layers = [
        Layer(name, base, {key: Field(value * bumps, depth) for key, value in fields.items()})
        for name, base, fields in (
            ("crust", moho, {"vp": 6.2, "vs": 3.6, "density": 2.8}),
            ("mantle", 60, {"vp": 8.0, "vs": 4.5, "density": 3.3}),
        )
    ]
    return Model(grid, 0, layers, area=geocrust.Region.of(region))


def main() -> None:
    base, patch = crust((12, 17, 41, 45), 10, 30, 0), crust((13, 16, 42, 44), 2, 38, 1)
    start = time.process_time()
    merged = geocrust.merge(base, patch, taper=20, spacing=1.1)
    seconds = time.process_time() - start
    nodes = sum(layer.fields["vp"].values.size for layer in merged.layers)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"merge onto {nodes / 1e6:.1f} million nodes: {seconds:.1f} s, {memory:.2f} GB")


if __name__ == "__main__":
    main()
