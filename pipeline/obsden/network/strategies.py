"""What a baseline costs under each strategy. The tree of least total cost is chosen.

To add a strategy, write its function here. The settings, the commands and the exports take it
from STRATEGIES, which is why this module loads without NumPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from obsden.network.pairs import Matrix, Pairs

Cost = Callable[["Pairs"], "Matrix"]
"""Gives each pair's cost. A pair whose cost is NaN or infinite is no candidate."""


class Strategy(NamedTuple):
    cost: Cost
    prefix: str  # Of its Bernese files.
    default: bool


STRATEGIES: dict[str, Strategy] = {}


def strategy(name: str, prefix: str, *, default: bool = False) -> Callable[[Cost], Cost]:
    """Enter a function in STRATEGIES."""

    def enter(cost: Cost) -> Cost:
        STRATEGIES[name] = Strategy(cost, prefix, default)
        return cost

    return enter


@strategy("shortest", "SHO", default=True)
def shortest(pairs: Pairs) -> Matrix:
    """The length."""
    return pairs.distance


@strategy("obs-max", "MAX", default=True)
def obs_max(pairs: Pairs) -> Matrix:
    """The inverse of the common observations."""
    return 1 / pairs.common


@strategy("weight", "WEI", default=True)
def weight(pairs: Pairs) -> Matrix:
    """The paper's Equation 1, with each matrix scaled by its largest candidate."""
    most = pairs.common.max(where=pairs.eligible, initial=1)
    longest = pairs.distance.max(where=pairs.eligible, initial=0) or 1.0
    x1, x2 = pairs.rules.x1, pairs.rules.x2
    cost: Matrix = x1 / (pairs.common / most) + x2 * (pairs.distance / longest)
    return cost


@strategy("obs-den", "DEN", default=True)
def obs_den(pairs: Pairs) -> Matrix:
    """Metres per common observation."""
    return pairs.distance / pairs.common


@strategy("star", "STR")
def star(pairs: Pairs) -> Matrix:
    """The length, of the centre's pairs and the kept ones only."""
    elsewhere = ~pairs.kept
    elsewhere[pairs.centre] = elsewhere[:, pairs.centre] = False
    cost = pairs.distance.copy()
    cost[elsewhere] = math.inf
    return cost


@strategy("score", "SCO")
def score(pairs: Pairs) -> Matrix:
    """Minus the user's score."""
    return 0 - pairs.scores  # A plain minus would make a score of 0 cost -0.0.


@strategy("function", "FUN")
def function(pairs: Pairs) -> Matrix:
    """What the user's Python function returns."""
    return pairs.apply_function()
