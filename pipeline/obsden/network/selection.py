"""From a day's two matrices to each strategy's baselines."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from obsden.network.strategies import Matrix, Pairs, criterion
from obsden.network.trees import Edges, spanning_forest
from obsden.settings.selection import Selection


@dataclass(frozen=True)
class Tree:
    """One strategy's choice. It is a forest if the network is split."""

    criterion: Matrix  # Not finite where a pair is no candidate.
    baselines: Edges  # The independent ones.
    redundant: Edges = field(default_factory=lambda: np.empty((0, 2), np.int32))


def select_trees(
    common: NDArray[np.int32], distance: Matrix, settings: Selection
) -> dict[str, Tree]:
    """Return the tree of each strategy. The stations must be in the order of their names."""
    candidate = (common >= settings.min_common) & np.isfinite(distance)
    np.fill_diagonal(candidate, False)
    pairs = Pairs(common, distance, candidate)
    costs = {strategy: criterion(strategy, pairs, settings) for strategy in settings.strategy}
    return {
        name: Tree(cost, spanning_forest(cost, distance, common)) for name, cost in costs.items()
    }
