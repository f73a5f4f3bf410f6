"""Small generated networks, and slow ways to their trees that share no code with obsden."""

from itertools import combinations

import numpy as np
from hypothesis import strategies as st


def symmetric(size, upper, dtype):
    matrix = np.zeros((size, size), dtype)
    matrix[np.triu_indices(size, 1)] = upper
    return matrix + matrix.T


@st.composite
def networks(draw, most=6):
    """(common, distance) with so few values that ties, zero lengths and splits are the rule."""
    size = draw(st.integers(2, most))
    number = {"min_size": size * (size - 1) // 2, "max_size": size * (size - 1) // 2}
    common = draw(st.lists(st.sampled_from([4, 2, 1, 8, 0, 0]), **number))
    distance = draw(st.lists(st.sampled_from([2000, 1000, 4000, 0, 8000]), **number))
    return symmetric(size, common, np.int32), symmetric(size, distance, float)


def random_network(size, seed):
    """(common, distance) of points in a plane. No two costs are equal."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1e7, (size, 2))
    common = symmetric(size, rng.integers(1, 50_000, size * (size - 1) // 2), np.int32)
    return common, np.linalg.norm(points[:, None] - points, axis=2)


def without_loops(pairs):
    """Kruskal's step: the pairs, in order, that join what is not yet joined."""
    parts, chosen = {}, []
    for a, b in pairs:
        if b not in parts.setdefault(a, {a}):
            joined = parts[a] | parts.get(b, {b})
            parts.update(dict.fromkeys(joined, joined))
            chosen.append((a, b))
    return chosen


def kruskal(cost, distance, common):
    pairs = [pair for pair in combinations(range(len(cost)), 2) if cost[pair] < np.inf]
    pairs.sort(key=lambda pair: (cost[pair], distance[pair], -common[pair], pair))
    return sorted(without_loops(pairs))


def least_cost(costs, kept=()):
    """Try every spanning forest of the pairs in `costs`. Return its size and the least total."""
    size = len(without_loops(costs))
    forests = (
        forest
        for forest in combinations(costs, size)
        if set(kept) <= set(forest) and len(without_loops(forest)) == size
    )
    return size, min(sum(costs[pair] for pair in forest) for forest in forests)
