"""The normal equations of the double differences (Waldhauser and Ellsworth 2000), and their solution.

    observed_ij − (T_i − T_j) − (τ_i − τ_j) = g_i·δx_i − g_j·δx_j + δτ_i − δτ_j

for events i and j at one station, with travel times T, their gradients g, and shifts τ of the origin times.
An event has five unknowns: x, y, depth, τ, and a lag that is added to τ in its correlation times. Those
follow the middle of the pulse rather than its onset, and may count from another catalogue's origin time.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geocrust.inverse import Differences
from geocrust.plugins.inversions.dd.kernels import add_products
from geocrust.plugins.inversions.dd.pairing import Pairs, components

UNKNOWNS = 5
DEPTH, TIME, LAG = 2, 3, 4
_HELD = (1.0, 1.0, 1.0, 1.0, 0.0)  # the unknowns whose mean a cluster keeps
_HELD_BUT_DEPTH = (1.0, 1.0, 0.0, 1.0, 0.0)
_MOST_GROUPS = (150, 2500)  # in the preconditioner: after one merging, and after any more
_MOST_STEPS = 500
_TOLERANCE = 1e-3  # of the first residual's norm


def sums_by(label: np.ndarray, count: int, weight: np.ndarray | None = None) -> sparse.csc_array:
    """The matrix, shaped (count, labels), that adds up the rows that have each label."""
    values = np.ones(len(label)) if weight is None else weight
    return sparse.csc_array((values, label, np.arange(len(label) + 1)), (count, len(label)))


class Links:
    """Which events the differences tie together. It is laid out once, for all the iterations.

    Args:
        cluster: For each event, from 0; -1 if it is not linked.
    """

    def __init__(self, differences: Differences, cluster: np.ndarray) -> None:
        self.differences = differences
        self.events = len(cluster)
        self.cluster = np.where(cluster < 0, cluster.max() + 1, cluster)  # the unlinked make an idle one
        self.pairs = pairs = Pairs.of(differences)
        own = np.arange(self.events)
        rows = np.r_[own, pairs.first, pairs.second]
        columns = np.r_[own, pairs.second, pairs.first]
        order = np.lexsort((columns, rows))
        self.columns = columns[order].astype(np.int32)
        self.starts = np.searchsorted(rows[order], np.arange(self.events + 1)).astype(np.int32)
        places = np.argsort(order).astype(np.int32)
        self.diagonal, self.upper, self.lower = np.split(
            places, [self.events, self.events + len(pairs.first)]
        )

    def groups(self, weight: np.ndarray) -> np.ndarray:
        """A label for each event, shared by a few that are tied stiffly: each joins its strongest partner."""
        ends = np.array([self.pairs.first, self.pairs.second])
        strength = np.bincount(self.pairs.of_difference, weight)
        group = np.arange(self.events)
        for most in (0, _MOST_GROUPS[0], *[_MOST_GROUPS[1]] * 3):
            count = group.max() + 1
            own, other = group[ends]
            apart = own != other
            if count <= most or not apart.any():
                break
            ties = sparse.csr_array((strength[apart], (own[apart], other[apart])), (count, count))
            ties = (ties + ties.T).tocoo()
            order = np.lexsort((ties.data, ties.row))
            strongest = order[np.diff(ties.row[order], append=-1) != 0]
            group = components(ties.row[strongest], ties.col[strongest], count)[group]
        return group


class NormalEquations:
    """H = Jᵀ Dᵀ W D J + P, where J holds each ray's derivatives and D forms the differences.

    Args:
        gradient: Of each ray's time by x, y and depth, s/km.
        weight: W, one over the variance of each difference, 1/s².
        precision: The diagonal of P, shaped (events, 5): one over the prior variance of each unknown.
        damping: For each event, the share by which the diagonal of its x, y and depth is raised.
    """

    def __init__(
        self,
        links: Links,
        gradient: np.ndarray,
        weight: np.ndarray,
        precision: np.ndarray,
        damping: np.ndarray,
    ) -> None:
        self.links, self.weight = links, weight
        data, events = links.differences, links.events
        rays = np.arange(len(data.event), dtype=np.int32)
        self._rows = np.column_stack([gradient, np.ones(len(rays)), data.correlated])
        columns = (
            UNKNOWNS * data.event.astype(np.int32)[:, None] + np.arange(UNKNOWNS, dtype=np.int32)
        ).ravel()
        starts = UNKNOWNS * np.arange(len(rays) + 1, dtype=np.int32)
        self.jacobian = sparse.csr_array(
            (self._rows.ravel(), columns, starts), (len(rays), UNKNOWNS * events)
        )
        self._ray_weight = data.at_rays(weight)

        blocks = np.zeros((len(links.columns), UNKNOWNS, UNKNOWNS))
        add_products(
            self._rows, data.first, data.second, -weight, links.upper[links.pairs.of_difference], blocks
        )
        blocks[links.lower] = blocks[links.upper].transpose(0, 2, 1)
        add_products(self._rows, rays, rays, self._ray_weight, links.diagonal[data.event], blocks)
        own = blocks[links.diagonal]
        every = np.arange(UNKNOWNS)
        own[:, every[:3], every[:3]] *= 1 + damping[:, None]
        own[:, every, every] += precision
        blocks[links.diagonal] = own
        self._matrix = sparse.bsr_array((blocks, links.columns, links.starts), (UNKNOWNS * events,) * 2)
        self._own_inverse = np.linalg.inv(own)
        self._coarse = self._coarse_solver(blocks)

        # Each cluster's centre is a mean that trusts the events as far as their positions are known.
        trust = self.least_error() ** -2
        self._share = trust / np.bincount(links.cluster, trust)[links.cluster]
        self._totals = sums_by(links.cluster, links.cluster.max() + 1)

    def least_error(self) -> np.ndarray:
        """Each event's error in km if all the others were known."""
        return np.sqrt(np.trace(self._own_inverse[:, :3, :3], axis1=1, axis2=2))

    def leverage(self) -> np.ndarray:
        """For each ray, the share of an error in its time that its event takes up by moving."""
        event = self.links.differences.event
        moved = [np.einsum("rj,rj->r", self._own_inverse[:, k][event], self._rows) for k in range(UNKNOWNS)]
        return self._ray_weight * np.einsum("ir,ri->r", moved, self._rows)

    def pull(self, residual: np.ndarray) -> np.ndarray:
        """Dᵀ W r: the weighted sum of the residuals of each ray."""
        return self.links.differences.matrix.T @ (self.weight * residual)

    def solve(self, right: np.ndarray, tolerance: float = _TOLERANCE, sink: bool = False) -> np.ndarray:
        """H⁻¹ `right`, shaped (5 × events, columns), with the centre of every cluster held still.

        It is found by preconditioned conjugate gradients, for all columns at once. With `sink`, the centres'
        depths are free.
        """
        held = np.array(_HELD_BUT_DEPTH if sink else _HELD)
        solution = np.zeros_like(right)
        residual = self._balanced(right, held)
        direction = turned = self._preconditioned(residual, held)
        norm = first_norm = np.einsum("ik,ik->k", residual, turned)
        for _ in range(_MOST_STEPS):
            if (norm <= tolerance**2 * first_norm).all():
                break
            product = self._balanced(self._matrix @ direction, held)
            length = _ratio(norm, np.einsum("ik,ik->k", direction, product))
            solution += length * direction
            residual -= length * product
            turned = self._preconditioned(residual, held)
            previous, norm = norm, np.einsum("ik,ik->k", residual, turned)
            direction = turned + _ratio(norm, previous) * direction
        return solution

    def centres(self, values: np.ndarray) -> np.ndarray:
        """Each cluster's mean of values shaped (events, columns), weighted as its centre is."""
        return self._totals @ (self._share[:, None] * values)

    def _balanced(self, force: np.ndarray, held: np.ndarray) -> np.ndarray:
        """A right-hand side without the part that would move a cluster as a whole."""
        total = (self._totals @ force.reshape(self.links.events, -1)) * held.repeat(force.shape[1])
        return force - (self._share[:, None] * total[self.links.cluster]).reshape(force.shape)

    def _preconditioned(self, residual: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Each event moved alone, plus each group moved as one; less the shift of each cluster's centre."""
        by_event = residual.reshape(self.links.events, UNKNOWNS, -1)
        step = (self._own_inverse @ by_event).reshape(len(by_event), -1) + self._coarse(by_event)
        step -= (self.centres(step) * held.repeat(residual.shape[1]))[self.links.cluster]
        return step.reshape(residual.shape)

    def _coarse_solver(self, blocks: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Solves H for groups that move as one. Without it, the steps would grow with a cluster's length."""
        links = self.links
        group = links.groups(self.weight).astype(np.int64)
        groups = group.max() + 1
        keys = np.repeat(group, np.diff(links.starts)) * groups + group[links.columns]
        keys, index = np.unique(keys, return_inverse=True)
        summed = (sums_by(index, len(keys)) @ blocks.reshape(len(index), -1)).reshape(-1, UNKNOWNS, UNKNOWNS)
        starts = np.searchsorted(keys // groups, np.arange(groups + 1))
        matrix = sparse.bsr_array((summed, keys % groups, starts), (UNKNOWNS * groups,) * 2).tocsc()
        matrix.setdiag(matrix.diagonal() * (1 + 1e-7))  # a cluster's shift in time costs nothing
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        totals = sums_by(group, groups)

        def solve(by_event: np.ndarray) -> np.ndarray:
            right = (totals @ by_event.reshape(links.events, -1)).reshape(UNKNOWNS * groups, -1)
            return factors.solve(right).reshape(groups, -1)[group]

        return solve


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
