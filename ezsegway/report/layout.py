"""Where to draw each switch."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from global_ctl.model import Network

_Array = NDArray[np.float64]

_PIVOTS = 50
_MOST_REFINED = 800
"""Refining takes time and memory that grow with the square of the switches."""
_ROUNDS = 60


def place(network: Network) -> list[tuple[float, float]]:
    """For each of `network.switches`, x and y (downward) from 0, the larger extent being 1."""
    index = {name: i for i, name in enumerate(network.switches)}
    near = [[index[name] for name in network.neighbours[switch]] for switch in index]
    known = {index[name]: spot for name, spot in network.positions.items()}
    points = _by_coordinates(near, known) if is_geographic(network) else _by_hops(near)
    points = _fit(points)
    if len(points) <= _MOST_REFINED:
        points = _fit(_part(points))
    return [(round(x, 4), round(y, 4)) for x, y in points.tolist()]


def is_geographic(network: Network) -> bool:
    """A few coordinates, or the same ones throughout, make no map."""
    spots = network.positions.values()
    return 2 * len(spots) >= len(network.switches) and len(set(spots)) > 1


def _by_coordinates(near: list[list[int]], known: dict[int, tuple[float, float]]) -> _Array:
    points = np.zeros((len(near), 2))
    points[list(known)] = list(known.values())
    if (np.abs(points) <= (180, 90)).all():
        links = [(a, b) for a in known for b in near[a] if b in known]
        points[:, 0] = _unwrap(points[:, 0], links)
        points[:, 0] *= max(0.3, np.cos(np.radians(points[list(known), 1].mean())))
    points[:, 1] *= -1
    unknown = [i for i in range(len(near)) if i not in known]
    points[unknown] = points[list(known)].mean(axis=0)
    for i in unknown * 20:
        points[i] = points[near[i]].mean(axis=0)
    return points


def _unwrap(longitudes: _Array, links: list[tuple[int, int]]) -> _Array:
    """Cut the globe at the meridian that leaves the links shortest."""
    a, b = np.array(links, dtype=int).reshape(-1, 2).T
    maps = [(longitudes - cut) % 360 for cut in range(-180, 180, 5)]
    return min(maps, key=lambda x: round(float(np.abs(x[a] - x[b]).sum()), 6))


def _by_hops(near: list[list[int]]) -> _Array:
    """Pivot multidimensional scaling, then stress majorization: distances on the page come as
    close as they can to distances in hops."""
    pivots = [_hops_from(0, near)]
    for _ in range(min(_PIVOTS, len(near)) - 1):
        pivots.append(_hops_from(int(np.min(pivots, axis=0).argmax()), near))
    squares = np.array(pivots).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points: _Array = axes[:, :2] * np.sqrt(lengths[:2])
    points += _nudge(points)
    if len(near) <= _MOST_REFINED:
        hops = np.array([_hops_from(i, near) for i in range(len(near))])
        weights = np.where(hops > 0, np.maximum(hops, 1) ** -2, 0)
        for _ in range(_ROUNDS):
            pull = weights * hops / _distances(points)
            aim = weights @ points + pull.sum(axis=1)[:, None] * points - pull @ points
            points = (points + 3 * aim / weights.sum(axis=1)[:, None]) / 4
    points -= points.mean(axis=0)
    turned: _Array = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return turned


def _hops_from(source: int, near: list[list[int]]) -> _Array:
    """What cannot be reached lies a little beyond the farthest that can."""
    hops, queue = {source: 0}, deque([source])
    while queue:
        switch = queue.popleft()
        for neighbour in near[switch]:
            if neighbour not in hops:
                hops[neighbour] = hops[switch] + 1
                queue.append(neighbour)
    row = np.full(len(near), max(hops.values()) + 1.0)
    row[list(hops)] = list(hops.values())
    return row


def _part(points: _Array) -> _Array:
    """Push apart the switches that would hide one another, such as those of one city."""
    room = min(0.06, 0.3 / len(points) ** 0.5)
    points = points + _nudge(points)
    for _ in range(_ROUNDS):
        apart = _distances(points)
        push = np.maximum(room - apart, 0) / apart
        np.fill_diagonal(push, 0)
        points = points + (push.sum(axis=1)[:, None] * points - push @ points) / 4
    return points


def _distances(points: _Array) -> _Array:
    x, y = points.T
    apart: _Array = np.hypot(x[:, None] - x, y[:, None] - y) + 1e-9
    return apart


def _nudge(points: _Array) -> _Array:
    """Too small to see, and enough to give points that coincide a way to part."""
    return np.random.default_rng(0).normal(scale=1e-4 * (np.ptp(points) or 1), size=points.shape)


def _fit(points: _Array) -> _Array:
    fitted: _Array = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    return fitted
