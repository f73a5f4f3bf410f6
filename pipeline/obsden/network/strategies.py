"""What a baseline costs under each strategy. The tree of least total cost is chosen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obsden.settings.selection import Selection

Matrix = NDArray[np.float64]


@dataclass(frozen=True)
class Pairs:
    """A day's pairs, as symmetric (station, other) matrices."""

    common: NDArray[np.int32]  # The paper's m_obs.
    distance: Matrix  # Its m_sho, in metres.
    candidate: NDArray[np.bool_]


def shortest(pairs: Pairs, settings: Selection) -> Matrix:
    """The length."""
    return pairs.distance


def obs_max(pairs: Pairs, settings: Selection) -> Matrix:
    """The inverse of the common observations."""
    return 1 / pairs.common


def weight(pairs: Pairs, settings: Selection) -> Matrix:
    """The paper's Equation 1, with each matrix scaled by its largest candidate."""
    most = pairs.common.max(where=pairs.candidate, initial=1)
    longest = pairs.distance.max(where=pairs.candidate, initial=0) or 1.0
    cost: Matrix = settings.x1 / (pairs.common / most) + settings.x2 * (pairs.distance / longest)
    return cost


def obs_den(pairs: Pairs, settings: Selection) -> Matrix:
    """Metres per common observation."""
    return pairs.distance / pairs.common


STRATEGIES: dict[str, Callable[[Pairs, Selection], Matrix]] = {
    "shortest": shortest,
    "obs-max": obs_max,
    "weight": weight,
    "obs-den": obs_den,
}


def criterion(strategy: str, pairs: Pairs, settings: Selection) -> Matrix:
    """Return a strategy's costs, infinite where a pair is no candidate."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(pairs.candidate, STRATEGIES[strategy](pairs, settings), np.inf)
