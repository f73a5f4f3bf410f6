"""A day's strategies side by side, as the page and the report tabulate them."""

from collections import defaultdict

from obsden.text.wording import some
from obsden.views.stored import StoredDay

_MOST_NAMED = 20


def strategy_table(day: StoredDay) -> list[list[str]]:
    """Return the headings, and then a row for each strategy."""
    headings = ["strategy", "baselines", "total km", "longest km", "least common", "total common"]
    rows = [
        [
            name,
            f"{tree.baselines:,}",
            f"{tree.total_length_m / 1000:,.1f}",
            f"{tree.longest_m / 1000:,.1f}",
            "-" if tree.least_common is None else f"{tree.least_common:,}",
            f"{tree.total_common:,}",
            f"{day.differs(name).sum() if tree.differ is None else tree.differ:,}",
        ]
        for name, tree in day.ledger.trees.items()
    ]
    headings.append(f"not in {day.reference}")
    if any(tree.redundant for tree in day.ledger.trees.values()):
        headings.append("redundant")
        for row, tree in zip(rows, day.ledger.trees.values(), strict=True):
            row.append(f"{tree.redundant:,}")
    return [headings, *rows]


def remarks(day: StoredDay) -> list[str]:
    """Say which stations are in no tree, or cut off from the largest."""
    strategies = defaultdict(list)
    for name, tree in day.ledger.trees.items():
        if tree.cut_off:
            strategies[some(tree.cut_off, _MOST_NAMED)].append(name)
    found = [f"Cut off under {', '.join(names)}: {who}." for who, names in strategies.items()]
    if day.ledger.excluded:
        found.append(f"Excluded: {some(day.ledger.excluded, _MOST_NAMED)}.")
    return found
