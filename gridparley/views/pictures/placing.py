"""Where to draw the nodes of a network that has no coordinates."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_ROUNDS = 120


def place_nodes(count: int, edges: Iterable[tuple[int, int]]) -> NDArray[np.float64]:
    """A row (x, y) for each node, so that distances follow the number of edges between nodes.

    This is stress majorization, begun from classical scaling, so it draws nothing at random. The
    longer side lies along x. It takes memory and time in the square of `count`.
    """
    if count < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    hops = _hops(count, edges)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    turn = np.arange(count) * 2.4  # nodes with the same neighbours would start at one point
    points += 0.05 * np.column_stack([np.cos(turn), np.sin(turn)])
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pull = weights * hops / apart.clip(1e-9)
        points = solve @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    placed: NDArray[np.float64] = points * np.where(points[0] > 0, -1, 1) * (1, -1)
    return placed


def _hops(count: int, edges: Iterable[tuple[int, int]]) -> NDArray[np.float64]:
    """Islands count as a little further apart than any two joined nodes."""
    from scipy.sparse.csgraph import shortest_path

    joined = np.zeros((count, count))
    for start, end in edges:
        joined[start, end] = 1
    hops: NDArray[np.float64] = shortest_path(joined, directed=False, unweighted=True)
    apart = np.isinf(hops)
    hops[apart] = hops[~apart].max() * 0.7 + 1
    return hops
