import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsden.network.paths import find_loop
from obsden.network.subnetworks import cut_tree, stations_of


@st.composite
def forests(draw):
    size = draw(st.integers(1, 60))
    label = draw(st.permutations(range(size)))
    edges = [(child, draw(st.integers(max(0, child - 6), child - 1))) for child in range(1, size)]
    return [sorted((label[a], label[b])) for a, b in edges if draw(st.integers(0, 30))]


@given(forests(), st.integers(2, 25))
def test_subnetworks_are_connected_small_enough_and_share_out_the_baselines(edges, most):
    subnetworks = cut_tree(edges, most)
    baselines = [pair for subnetwork in subnetworks for pair in subnetwork]
    assert sorted(map(sorted, baselines)) == sorted(edges)
    assert len({first for first, _ in baselines}) == len(baselines)
    for subnetwork in subnetworks:
        # A part of a forest is connected if it has one station more than baselines.
        assert len(subnetwork) + 1 == len(stations_of(subnetwork)) <= most


@pytest.mark.parametrize("parent", [lambda child: child - 1, lambda child: 0], ids=["line", "star"])
def test_a_tree_that_can_be_cut_evenly_is(parent):
    edges = [(parent(child), child) for child in range(1, 42)]
    assert sorted(map(len, cut_tree(edges, 11))) == [8, 8, 8, 8, 9]
    assert list(map(len, cut_tree(edges, 42))) == [41]


def test_a_loop_is_named_without_the_baselines_that_lead_to_it():
    loop = find_loop(["XA", "AB", "BC", "CD", "DB", "YZ"])
    assert (loop[0] == loop[-1], sorted(loop[1:])) == (True, ["B", "C", "D"])
    assert find_loop(["AB", "BA", "BC"]) == []
