import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from obsden.network.pairs import Pairs, Rules
from obsden.network.selection import select_trees
from tests.support.graphs import random_network


def greedy_by_brute_force(tree, distance, detour):
    links, added = np.full(distance.shape, np.inf), []
    links[*tree.baselines.T] = distance[*tree.baselines.T]
    while True:
        way = floyd_warshall(csgraph_from_dense(links, null_value=np.inf), directed=False)
        saving = np.where(np.triu(tree.criterion < np.inf), way - distance, 0)
        if saving.max() < detour or len(added) == len(tree.baselines):
            return sorted(added)
        pair = np.unravel_index(saving.argmax(), saving.shape)
        links[pair] = distance[pair]
        added.append(list(pair))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("rules", [Rules(), Rules(max_length=2500, excluded=[3], min_common=9000)])
def test_the_greatest_saving_is_taken_until_no_detour_is_left(seed, rules):
    pairs = Pairs(*random_network(40, seed), rules)
    tree = select_trees(pairs, ["obs-den"], detour=4000)["obs-den"]
    assert tree.redundant.tolist() == greedy_by_brute_force(tree, pairs.distance, 4e6) != []
    assert np.array_equal(tree.baselines, select_trees(pairs, ["obs-den"])["obs-den"].baselines)


def test_there_are_never_more_redundant_baselines_than_independent_ones():
    tree = select_trees(Pairs(*random_network(20, 0), Rules()), ["shortest"], 0.001)["shortest"]
    assert len({*map(tuple, tree.redundant), *map(tuple, tree.baselines)}) == 2 * 19
