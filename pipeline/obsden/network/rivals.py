"""Why the tree is as it is: what would replace a baseline, and what cut a station off."""

from collections import defaultdict

import numpy as np

from obsden.network.pairs import Bar, Matrix, Pair, Pairs
from obsden.network.trees import Edges, part_labels, parts


def replacement(tree: Edges, baseline: Pair, cost: Matrix, pairs: Pairs) -> Pair | None:
    """Return the candidate that the tree would take if one of its baselines were forbidden."""
    part = part_labels(tree[(tree != sorted(baseline)).any(axis=1)], len(cost))
    # A candidate never leaves a part of the whole forest, so these all cross the one gap.
    crossing = np.triu((part[:, None] != part) & (cost < np.inf))
    crossing[min(baseline), max(baseline)] = False
    if not crossing.any():
        return None
    a, b = np.nonzero(crossing & (cost == cost[crossing].min()))
    first = np.lexsort((-pairs.common[a, b], pairs.distance[a, b]))[0]
    return int(a[first]), int(b[first])


def cut_off_parts(tree: Edges, size: int, excluded: list[int]) -> list[list[int]]:
    """Return the connected parts but the largest. An excluded station is in none."""
    left_out = set(excluded)
    return [part for part in parts(tree, size) if part[0] not in left_out][1:]


def causes_of_split(tree: Edges, pairs: Pairs) -> dict[Bar, list[int]]:
    """Return the cut-off stations, by the rules that bar their least barred pairs to the rest.

    No Bar means that the strategy has no cost for a pair that the rules allow.
    """
    causes: dict[Bar, list[int]] = defaultdict(list)
    for part in cut_off_parts(tree, len(pairs.common), pairs.rules.excluded):
        bars = np.unique(np.delete(pairs.bars[part], part, axis=1))
        bars = bars[bars & Bar.NO_DATA == 0]
        number = np.bitwise_count(bars)
        least = bars[number == number.min()] if len(bars) else [Bar.NO_DATA]
        causes[Bar(int(np.bitwise_or.reduce(least)))] += part
    return {cause: sorted(stations) for cause, stations in causes.items()}
