"""A day's strategies side by side, as the page and the report tabulate them."""

from collections import defaultdict
from dataclasses import replace

from obsden.results.overview import overview
from obsden.text.wording import some
from obsden.views.stored import StoredDay

_MOST_NAMED = 20


def strategy_table(day: StoredDay) -> list[list[str]]:
    """Return the headings, and then a row for each strategy."""
    trees = {
        name: replace(tree, differ=int(day.differs(name).sum())) if tree.differ is None else tree
        for name, tree in day.ledger.trees.items()
    }
    return overview(trees, f"not in {day.reference}")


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
