"""How things stand in an OUT folder, from its ledgers and tables alone."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise

from obsden.results.file_table import read_file_table
from obsden.results.records import FileRow, Ledger
from obsden.results.store import Store


@dataclass
class Condition:
    """Each day from the first to the last is one of done, failed, damaged and missing."""

    done: list[date] = field(default_factory=list)
    failed: dict[date, str] = field(default_factory=dict)  # With the reasons.
    damaged: list[date] = field(default_factory=list)
    missing: list[date] = field(default_factory=list)
    split: dict[date, list[str]] = field(default_factory=dict)  # With the stations cut off.
    stale_exports: dict[date, list[str]] = field(default_factory=dict)  # Paths inside OUT.
    files: Counter[str] = field(default_factory=Counter)  # By status.
    flawed_files: list[tuple[date | None, FileRow]] = field(default_factory=list)


FLAWS = ("rejected", "partial")


def inspect(store: Store) -> Condition:
    """Look at every day. Nothing is written, so a run may be going on."""
    condition = Condition(failed=store.failures())
    days = sorted({*store.days(), *condition.failed})
    for day in days:
        if day in condition.failed:
            _add_table(condition, store, day)
        elif ledger := store.ledger(day):
            _add_stored(condition, store, day, ledger)
        else:
            condition.damaged.append(day)
    _add_table(condition, store, None)
    for before, after in pairwise(days):
        condition.missing += (before + timedelta(n) for n in range(1, (after - before).days))
    return condition


def _add_stored(condition: Condition, store: Store, day: date, ledger: Ledger) -> None:
    condition.done.append(day)
    condition.files.update(ledger.files)
    if ledger.cut_off:
        condition.split[day] = ledger.cut_off
    if stale := store.stale_exports(ledger):
        condition.stale_exports[day] = stale
    if ledger.files.keys() & FLAWS:
        _add_flawed(condition, day, store.files(day))


def _add_table(condition: Condition, store: Store, day: date | None) -> None:
    rows = read_file_table(store.out, day)
    condition.files.update(row.status for row in rows)
    _add_flawed(condition, day, rows)


def _add_flawed(condition: Condition, day: date | None, rows: Iterable[FileRow]) -> None:
    condition.flawed_files += ((day, row) for row in rows if row.status in FLAWS)
