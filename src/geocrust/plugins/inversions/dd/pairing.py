"""Pairs of events from their picks, and the clusters that all the pairs make."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geocrust.inverse import Arrivals, Differences
from geocrust.plugins.inversions.dd.kernels import shared_counts, shared_picks

_CANDIDATES = 5  # for each neighbour that is wanted
_FARTHEST = 400  # the rank by distance of the last candidate


class Pairs(NamedTuple):
    """The distinct pairs of events among some differences.

    Args:
        first, second: The events of each pair.
        of_difference: The pair of each difference.
    """

    first: np.ndarray
    second: np.ndarray
    of_difference: np.ndarray

    @classmethod
    def of(cls, differences: Differences) -> "Pairs":
        events = differences.event.max(initial=0) + 1
        index, keys = pd.factorize(
            differences.event[differences.first] * events + differences.event[differences.second]
        )
        return cls(keys // events, keys % events, index.astype(np.int32))


def catalogue_differences(
    arrivals: Arrivals, start: np.ndarray, neighbours: int, max_separation: float, min_links: int
) -> Differences:
    """The differences between the picks of neighbouring events.

    Args:
        arrivals: Their `sigma` is the pick's own error.
        start: Each event's x, y, depth and origin time; NaN for one that takes no part.
    """
    rows = np.flatnonzero(np.isfinite(arrivals.sigma) & np.isfinite(start[arrivals.event, 0]))
    slot = 2 * arrivals.station + arrivals.wave
    rows = rows[np.lexsort((slot[rows], arrivals.event[rows]))]
    event, slot = arrivals.event[rows], slot[rows]
    offsets = np.searchsorted(event, np.arange(len(start) + 1))

    able = np.flatnonzero(np.diff(offsets) >= min_links)
    first, second = _candidates(start[:, :3], able, _CANDIDATES * neighbours, max_separation)
    linked = shared_counts(slot, offsets, first, second) >= min_links
    first, second = _chosen(first[linked], second[linked], neighbours, len(start))

    picks = np.empty((2, shared_counts(slot, offsets, first, second).sum()), np.int32)
    shared_picks(slot, offsets, first, second, picks)
    travel_time = arrivals.time[rows] - start[event, 3]
    sigma = arrivals.sigma[rows]
    return Differences(
        event,
        arrivals.station[rows],
        arrivals.wave[rows],
        np.zeros(len(rows), dtype=bool),
        picks[0],
        picks[1],
        travel_time[picks[0]] - travel_time[picks[1]],
        np.hypot(sigma[picks[0]], sigma[picks[1]]),
    )


def _candidates(
    points: np.ndarray, events: np.ndarray, count: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each of the `events`, repeated, and up to `count` others within `reach` km of it, the nearest first.

    Their ranks by distance rise in ever wider steps. With the nearest alone, each knot of events would be a
    cluster of its own, or hang on the others by the few picks of a few events.
    """
    if len(events) < 2 or not count:
        return events[:0], events[:0]
    ranks = np.unique(np.geomspace(1, min(_FARTHEST, len(events) - 1), count).round().astype(int))
    distance, other = KDTree(points[events]).query(
        points[events], [1, *(ranks + 1)], distance_upper_bound=reach
    )
    own, rank = np.nonzero(np.isfinite(distance) & (other != np.arange(len(events))[:, None]))
    return events[own], events[other[own, rank]]


def _chosen(first: np.ndarray, second: np.ndarray, count: int, events: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` of each event's candidates, spread evenly from the first to the last; each pair once."""
    available = np.bincount(first, minlength=events)[:, None]
    steps = np.arange(count)
    rank = np.maximum((available - 1) * steps // max(count - 1, 1), steps)
    rows = (np.cumsum(available)[:, None] - available + rank)[rank < available]
    lower, higher = np.sort([first[rows], second[rows]], axis=0)
    return np.divmod(np.unique(lower * events + higher), events)


def joined(one: Differences, other: Differences) -> Differences:
    """Two sets of differences that share no ray."""
    shifts = {"first": len(one.event), "second": len(one.event)}
    parts = {}
    for name in (field.name for field in fields(Differences)):
        added = getattr(other, name) + shifts[name] if name in shifts else getattr(other, name)
        parts[name] = np.concatenate([getattr(one, name), added])
    return Differences(**parts)


def components(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """A label for each of `count` things, shared by those that the pairs join."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def find_clusters(differences: Differences, events: int, min_links: int) -> np.ndarray:
    """Each event's cluster, from 0 for the largest; -1 for an event that is linked to no other."""
    pairs = Pairs.of(differences)
    linked = np.bincount(pairs.of_difference) >= min_links
    label = components(pairs.first[linked], pairs.second[linked], events)
    size = np.bincount(label)
    number = np.argsort(np.argsort(-size, kind="stable"))
    return np.where(size[label] > 1, number[label], -1)
