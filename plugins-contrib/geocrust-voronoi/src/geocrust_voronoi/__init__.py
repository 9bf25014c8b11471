"""Tomography on random Voronoi cells. It is imported only when an inversion is asked for."""

import geocrust


@geocrust.hookimpl
def geocrust_inversions() -> list[str]:
    return ["geocrust_voronoi.inversion:Voronoi"]
