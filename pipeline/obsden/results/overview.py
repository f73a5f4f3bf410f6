"""The strategies side by side, as the command, the page and the report tabulate them."""

from collections.abc import Mapping

from obsden.results.records import TreeSummary


def overview(trees: Mapping[str, TreeSummary], differ: str) -> list[list[str]]:
    """Return the headings, and then a row for each strategy. `differ` heads that figure."""
    headings = ["strategy", "baselines", "total km", "longest km", "least common", "total common"]
    rows = [
        [
            name,
            f"{tree.baselines:,}",
            f"{tree.total_length_m / 1000:,.1f}",
            f"{tree.longest_m / 1000:,.1f}",
            "-" if tree.least_common is None else f"{tree.least_common:,}",
            f"{tree.total_common:,}",
            "-" if tree.differ is None else f"{tree.differ:,}",
            f"{tree.redundant:,}",
        ]
        for name, tree in trees.items()
    ]
    shown = slice(None if any(tree.redundant for tree in trees.values()) else -1)
    return [row[shown] for row in ([*headings, differ, "redundant"], *rows)]
