"""An inversion and a relation for geocrust. Each is imported only when its kind is asked for."""

import geocrust


@geocrust.hookimpl
def geocrust_inversions() -> list[str]:
    return ["geocrust_wadati.inversion:Wadati"]


@geocrust.hookimpl
def geocrust_relations() -> list[str]:
    return ["geocrust_wadati.relation:Poisson"]
