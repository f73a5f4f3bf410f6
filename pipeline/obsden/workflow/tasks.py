"""The tasks, by the names that Dask's dashboard shows.

    read -> unite -> count -> select -> store
      `-> describe: what the client needs to know to lay out the rest

Each imports its work when it runs, so the client never loads numba, SciPy or Zarr.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from obsden.results.day import Selected
    from obsden.results.records import FileRow, Ledger, Provenance, Source
    from obsden.results.store import Store
    from obsden.settings.model import Settings
    from obsden.stations import Station
    from obsden.workflow.batches import Batch
    from obsden.workflow.blocks import Block
    from obsden.workflow.findings import Finding
    from obsden.workflow.muster import Piece


@dataclass(frozen=True)
class Order:
    """The particulars of a task. Dask passes it on whole, where it would search a list for keys."""

    settings: Settings
    day: date = date.min
    sources: Sequence[Source] = ()
    stations: Sequence[tuple[Station, list[Piece]]] = ()
    satellites: Sequence[str] = ()
    batch_keys: Sequence[str] = ()
    other_rows: Sequence[FileRow] = ()


def read(order: Order) -> Batch:
    """Read a batch of files into packed bits."""
    from obsden.workflow.batches import read_batch

    return read_batch(order.sources, order.settings)


def describe(*batches: Batch) -> list[list[Finding]]:
    """Return what was found in each batch, without the bits."""
    return [batch.findings for batch in batches]


def unite(order: Order, *batches: Batch) -> Block:
    """Make a block of stations from their files."""
    from obsden.workflow.blocks import unite_block

    by_key = dict(zip(order.batch_keys, batches, strict=True))
    return unite_block(order.day, order.stations, list(order.satellites), by_key, order.settings)


def count(block: Block, other: Block | None = None) -> NDArray[np.int32]:
    """Count the common observations of a block with another, or with itself."""
    from obsden.network.counts import count_pairs

    return count_pairs(block.bits, other.bits if other else None)


def select(
    order: Order, provenance: Provenance, blocks: list[Block], counts: list[NDArray[np.int32]]
) -> Selected:
    """Reduce a day's blocks to its criterion matrices and trees."""
    from obsden.workflow.blocks import join_blocks
    from obsden.workflow.selecting import select_day

    satellites, rows = list(order.satellites), list(order.other_rows)
    counted = join_blocks(order.day, blocks, counts, satellites, rows, provenance)
    return select_day(counted, order.settings)


def store(destination: Store, selected: Selected) -> Ledger:
    """Write a day, whole or not at all."""
    from obsden.results.commits import locked
    from obsden.results.saving import save_day

    with locked(destination, selected.counted.day):
        return save_day(destination, selected)


def reselect(destination: Store, order: Order) -> Ledger:
    """Select and store a day whose counts are stored already."""
    from obsden.workflow.selecting import select_stored_day

    return select_stored_day(destination, order.day, order.settings)
