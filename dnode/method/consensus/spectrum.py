"""What planning needs to know of a graph's weighted Laplacian."""

from typing import Any

import numpy as np

from dnode.common.arrays import Floats
from dnode.method.consensus.graph import Graph

# Up to this size all eigenvalues are found, which allows tighter plans at a cubic cost. Beyond it
# only the lowest few are: enough to leave some distinct ones for deflation.
DENSE_NODES = 256
_LOWEST = 24
_SAME = 1e-9  # eigenvalues that are relatively closer than this count as one
_PROBES = 7  # on a large graph


class Spectrum:
    """Of a connected graph with at least two nodes.

    A small graph is decomposed whole. On a large one, sparse Lanczos finds the low end and the
    degrees bound the top.
    """

    def __init__(self, graph: Graph, metropolis: bool) -> None:
        self.metropolis = metropolis
        self.size = len(graph)
        one, other = graph.links.T
        weights = graph.weights(one, other, metropolis)
        degrees = np.asarray(np.bincount(graph.links.ravel(), weights.repeat(2), self.size), float)
        self.laplacian: Any  # dense or sparse
        self.vectors: Floats | None = None  # of the `values`, on a small graph
        self.top: float  # the largest eigenvalue, or a bound on it
        if self.size <= DENSE_NODES:
            values = self._decompose_whole(graph, weights, degrees)
        else:
            values = self._find_low_end(graph, weights, degrees)
        self.values: Floats = values[1:]  # without the zero
        self.distinct = self.values[np.diff(self.values, prepend=0.0) > _SAME * self.values]

    def probes(self) -> Floats:
        """Columns that put everything on one node: each node of a small graph, else a few."""
        nodes = np.arange(self.size)
        if self.vectors is None:
            nodes = np.linspace(0, self.size - 1, _PROBES).astype(np.int64)
        return np.where(np.arange(self.size)[:, None] == nodes, 1.0, 0.0)

    def _decompose_whole(self, graph: Graph, weights: Floats, degrees: Floats) -> Floats:
        one, other = graph.links.T
        self.laplacian = np.diag(degrees)
        self.laplacian[one, other] = -weights
        self.laplacian[other, one] = -weights
        values, vectors = np.linalg.eigh(self.laplacian)
        self.vectors = vectors[:, 1:]
        self.top = float(values[-1])
        return np.asarray(values)

    def _find_low_end(self, graph: Graph, weights: Floats, degrees: Floats) -> Floats:
        # Imported here: small networks, the usual case, start faster without it.
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import eigsh

        one, other = graph.links.T
        upper = coo_array((weights, (one, other)), shape=(self.size, self.size))
        self.laplacian = (diags_array(degrees) - upper - upper.T).tocsc()
        self.top = float((degrees[one] + degrees[other]).max())
        start = np.random.default_rng(0).standard_normal(self.size)
        below_zero = -float(weights.min()) / self.size  # as the Laplacian itself is singular
        values = eigsh(
            self.laplacian, _LOWEST, sigma=below_zero, v0=start, return_eigenvectors=False
        )
        return np.sort(values)
