"""Common observations of station pairs: AND and popcount over packed bits."""

import numpy as np
from numpy.typing import NDArray

from obsden.bits import popcount
from obsden.compiled import kernel

_WORDS = 512  # Of each station at a time, so that the rows being compared stay in the cache.
_STATIONS = 64


def count_pairs(
    bits: NDArray[np.uint8], other: NDArray[np.uint8] | None = None
) -> NDArray[np.int32]:
    """Count the bits that each station of `bits` shares with each of `other`, or of itself.

    Both have stations on their first axis, and the same layout of bits on the rest.
    """
    rows = _as_words(bits)
    columns = rows if other is None else _as_words(other)
    if rows.shape[1] != columns.shape[1]:
        raise ValueError("the two blocks of stations have different epochs or satellites")
    common = np.zeros((len(rows), len(columns)), np.int32)
    _add_counts(rows, columns, other is None, common)
    if other is None:
        return (
            np.triu(common[: len(bits), : len(bits)])
            + np.triu(common, 1).T[: len(bits), : len(bits)]
        )
    return common[: len(bits), : len(other)]


def _as_words(bits: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """Return rows of whole words, padded with zeros to an even number of stations."""
    size = int(np.prod(bits.shape[1:]))
    padded = np.zeros((len(bits) + len(bits) % 2, size + -size % 8), np.uint8)
    padded[: len(bits), :size] = bits.reshape(len(bits), size)
    return padded.view(np.uint64)


@kernel
def _add_counts(
    rows: NDArray[np.uint64], columns: NDArray[np.uint64], upper: bool, common: NDArray[np.int32]
) -> None:
    """Count two stations against two at a time, so that each word loaded is used twice."""
    for start in range(0, rows.shape[1], _WORDS):
        words = slice(start, start + _WORDS)
        for first in range(0, len(columns), _STATIONS):
            last = min(first + _STATIONS, len(columns))
            for i in range(0, last if upper else len(rows), 2):
                a, b = rows[i, words], rows[i + 1, words]
                for j in range(max(first, i) if upper else first, last, 2):
                    c, d = columns[j, words], columns[j + 1, words]
                    ac = ad = bc = bd = 0
                    for word in range(len(a)):
                        ac += popcount(a[word] & c[word])
                        ad += popcount(a[word] & d[word])
                        bc += popcount(b[word] & c[word])
                        bd += popcount(b[word] & d[word])
                    common[i, j] += ac
                    common[i, j + 1] += ad
                    common[i + 1, j] += bc
                    common[i + 1, j + 1] += bd
