"""Which layers of a base and of a patch belong together.

An interface that both have, such as the Moho, is one interface, which ramps from one depth to the other. An
interface that only one has gets a twin of no contrast in the other, so that its contrast fades through the taper.
Water, ice and sediments that only one has thin out to nothing instead, and keep their own values.
"""

from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from geocrust.core.model.filling import COVER, family
from geocrust.core.model.layered import Model


@dataclass(frozen=True, eq=False)
class Stack:
    """A model's layers under the result's columns.

    Args:
        model: Where they come from.
        surfaces: km, shaped (layers + 1, columns).
    """

    model: Model
    surfaces: np.ndarray

    def cover(self, kind: str) -> list[int]:
        """The layers of a kind that lie on the crystalline crust."""
        return [k for k in range(len(self.model.layers) - len(self.rock)) if self._kind(k) == kind]

    @property
    def rock(self) -> list[int]:
        """The layers from the crystalline crust down. A model of a basin may have none."""
        count = len(self.model.layers)
        return list(range(next((k for k in range(count) if self._kind(k) not in COVER), count), count))

    def _kind(self, k: int) -> str:
        layer = self.model.layers[k]
        return family(layer.name) if layer.solid else "water"


class Pair(NamedTuple):
    """A layer of the result: each model's layer, if it has one there, and each model's depth (km) of its base.

    `own_base` says, for each model, whether that base is an interface of its own.
    """

    layers: tuple[int | None, int | None]
    bases: tuple[np.ndarray, np.ndarray]
    own_base: tuple[bool, bool]


def paired(base: Stack, patch: Stack, within: np.ndarray) -> list[Pair]:
    """The result's layers from the top down. `within` marks the columns that decide the order of interfaces."""
    pairs: list[Pair] = []
    tops = (base.surfaces[0], patch.surfaces[0])
    groups = [(base.cover(kind), patch.cover(kind)) for kind in COVER]
    groups += [(base.rock, patch.rock)] if patch.rock else []
    for own, other in groups:
        if own and other:
            pairs += _interleaved((base, patch), (own, other), tops, within)
        else:
            pairs += [Pair((k, None), (base.surfaces[k + 1], tops[1]), (True, False)) for k in own]
            pairs += [Pair((None, k), (tops[0], patch.surfaces[k + 1]), (False, True)) for k in other]
        tops = pairs[-1].bases if pairs else tops
    if not patch.rock:  # under a basin, the base's interfaces stay, unless the basin reaches deeper
        for k in base.rock:
            pairs.append(
                Pair(
                    (k, None),
                    (base.surfaces[k + 1], np.maximum(base.surfaces[k + 1], tops[1])),
                    (True, False),
                )
            )
    return pairs


def _interleaved(
    stacks: tuple[Stack, Stack],
    layers: tuple[list[int], list[int]],
    tops: tuple[np.ndarray, np.ndarray],
    within: np.ndarray,
) -> list[Pair]:
    """Both models' layers of one kind, cut at the interfaces of either."""
    labels = [[_label(stack.model, k) for k in own[:-1]] for stack, own in zip(stacks, layers, strict=True)]
    twins = _twins(*labels)
    pairs = []
    i = j = 0
    while True:
        indices = (layers[0][i], layers[1][j])
        real = [stack.surfaces[k + 1] for stack, k in zip(stacks, indices, strict=True)]
        last = (i == len(labels[0]), j == len(labels[1]))
        # A model may not pass the end of its layers, nor an interface whose twin is still to come.
        waits = (last[0] or i in twins, last[1] or j in twins.values())
        if all(waits):
            own_base = (True, True)
        elif any(waits):
            own_base = (waits[1], waits[0])
        else:
            base_first = bool(np.nanmean(real[0][within]) <= np.nanmean(real[1][within]))
            own_base = (base_first, not base_first)
        bases = (
            real[0] if own_base[0] else np.clip(real[1], tops[0], real[0]),
            real[1] if own_base[1] else np.clip(real[0], tops[1], real[1]),
        )
        pairs.append(Pair(indices, bases, own_base))
        if all(last):
            return pairs
        tops = bases
        i += own_base[0]
        j += own_base[1]


def _label(model: Model, k: int) -> str:
    """What the base of layer k is called. Layers that are only numbered tell nothing, and match no others."""
    name = model.layer_names[k]
    if model.layer_names[k + 1] == "mantle":
        return "moho"
    return name if name.startswith(("upper_", "middle_")) else f"{id(model)} {name}"


def _twins(first: list[str], second: list[str]) -> dict[int, int]:
    """The places in `second` of the interfaces in `first` that it has too. The Moho is matched before any other."""
    if "moho" in first and "moho" in second:
        i, j = first.index("moho"), second.index("moho")
        return _twins(first[:i], second[:j]) | {i: j}
    blocks = SequenceMatcher(None, first, second, autojunk=False).get_matching_blocks()
    return {block.a + n: block.b + n for block in blocks for n in range(block.size)}
