"""Phases as fm3d's paths. Interfaces count from 1 at the top, and layer k lies under interface k."""

import re
from typing import NamedTuple

import numpy as np

from geocrust.core.runtime.errors import GeocrustError

_BASEMENT_VP = 5.0


class Route(NamedTuple):
    """A path: the interfaces of its legs, two to a leg with 0 for the source, and each leg's wave type."""

    legs: tuple[int, ...]
    waves: tuple[int, ...]


class Stack(NamedTuple):
    """How many layers there are, the first beneath any sediments, and the mantle (or 0)."""

    layers: int
    basement: int
    mantle: int

    @classmethod
    def of(cls, names: list[str], typical_vp: np.ndarray) -> "Stack":
        mantle = names.index("mantle") + 1 if "mantle" in names else 0
        crust = typical_vp[: mantle - 1] if mantle else typical_vp
        return cls(len(names), int(np.argmax(np.append(crust, 0) >= _BASEMENT_VP)) + 1, mantle)

    def checked(self, phase: str) -> str:
        """A phase in its usual spelling."""
        found = re.fullmatch(r"([PS])(G|N|M\1|[1-9]\d*)", phase.strip().upper())
        if not found:
            raise GeocrustError(
                f"fm3d has no path for '{phase}'. Choose from Pg, PmP, Pn, Sg, SmS and Sn, or P3 for the "
                "wave that turns in layer 3. The first arrival is the earliest of these."
            )
        wave, rest = found.groups()
        if rest.isdigit() and int(rest) > self.layers:
            raise GeocrustError(f"{phase} needs layer {rest}, but the export has {self.layers} layers.")
        if rest[0] in "MN" and self.mantle < 2:
            raise GeocrustError(
                f"{phase} needs a Moho, and the export has no crust over a layer named mantle. "
                "Choose --phase Pg, or reach deeper with --depths."
            )
        return wave + rest[0].lower() + rest[1:]

    def route(self, phase: str, source: int, receiver: int) -> Route | None:
        """The path of a phase from the layer `source` to the layer `receiver`, or None if there is none."""
        kind, reflected = phase[1:], phase[1] == "m"
        if kind == "g":
            deepest = max(source, receiver, self.basement)
        else:
            deepest = int(kind) if kind.isdigit() else self.mantle - reflected
        if deepest < max(source, receiver) or (kind == "g" and 0 < self.mantle <= deepest):
            return None
        legs = [0, source + (reflected or deepest > source)]
        for layer in range(source + 1, deepest + 1):
            legs += [layer, layer + 1]
        # A leg that starts where the last one did has turned; one that starts where it ended is reflected.
        for layer in range(deepest if reflected else deepest - 1, receiver - 1, -1):
            legs += [layer + 1, layer]
        return Route(tuple(legs), (1 + "PS".index(phase[0]),) * (len(legs) // 2))

    def phase(self, route: Route, start: int) -> str:
        """The name of a path whose first leg is in the layer `start`. An unusual one is named by its legs."""
        wave = "PS"[route.waves[-1] - 1]
        last = min(route.legs[-2:]) if len(route.waves) > 1 else start
        kinds = ["g", *([f"m{wave}", "n"] if self.mantle > 1 else []), *map(str, range(1, self.layers + 1))]
        for kind in kinds:
            if self.route(wave + kind, start, last) == route:
                return wave + kind
        return f"{wave}({'-'.join(map(str, route.legs))})"
