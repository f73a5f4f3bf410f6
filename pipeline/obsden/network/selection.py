"""From a day's pairs to each strategy's baselines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from obsden.network.pairs import Matrix, Pairs
from obsden.network.redundancy import redundant_baselines
from obsden.network.strategies import STRATEGIES
from obsden.network.subnetworks import cut_tree
from obsden.network.trees import Edges, as_edges, spanning_forest


@dataclass(frozen=True)
class Tree:
    """One strategy's choice. It is a forest if the network is split."""

    criterion: Matrix  # Not finite where a pair is no candidate.
    baselines: Edges  # The independent ones.
    redundant: Edges = field(default_factory=lambda: as_edges([]))


def select_trees(
    pairs: Pairs, strategies: Iterable[str], detour: float | None = None
) -> dict[str, Tree]:
    """Return each strategy's tree. With a `detour` in kilometres, add redundant baselines."""
    trees = {}
    for name in strategies:
        cost = pairs.cost(STRATEGIES[name].cost)
        baselines = spanning_forest(cost, pairs.distance, pairs.common, pairs.rules.kept)
        extra = []
        if detour is not None:
            extra = redundant_baselines(baselines, pairs.distance, cost < np.inf, detour * 1000)
        trees[name] = Tree(cost, baselines, as_edges(extra))
    return trees


def marked_baselines(
    tree: Tree, cluster_size: int | None
) -> Iterator[tuple[int, int, bool, int | None]]:
    """Yield each baseline's stations, whether it is redundant, and its subnetwork from 1."""
    subnetworks = cut_tree(tree.baselines.tolist(), cluster_size) if cluster_size else []
    numbers = {
        frozenset(pair): number for number, pairs in enumerate(subnetworks, 1) for pair in pairs
    }
    for redundant, edges in ((False, tree.baselines), (True, tree.redundant)):
        for a, b in edges.tolist():
            yield a, b, redundant, numbers.get(frozenset((a, b)))
