"""Standard output: what a run came to."""

from collections.abc import Sequence

from obsden.results.overview import overview
from obsden.text.wording import some
from obsden.text.writing import printable
from obsden.workflow.outcome import Outcome

_FOLDERS = ("baselines", "bernese", "gamit", "redundant", "files")


def print_outcome(outcome: Outcome) -> None:
    """Print the table by strategy, the days and files, and where the results are."""
    headings, *rows = overview(outcome.strategies, "differ from obs-den")
    print(table(headings, rows), end="\n\n")
    days = {"made": outcome.made, "up to date": outcome.skipped}
    flawed = {"failed": list(outcome.failed), "split": list(outcome.split)}
    parts = [f"{len(dates):,} {label}" for label, dates in days.items() if dates]
    parts += [
        f"{len(d):,} {label} ({some(list(map(str, d)), 3)})" for label, d in flawed.items() if d
    ]
    print(f"Days:    {', '.join(parts)}")
    statuses = [
        status for status in ("ok", "partial", "rejected", "unused") if outcome.files[status]
    ]
    print(f"Files:   {', '.join(f'{outcome.files[status]:,} {status}' for status in statuses)}")
    folders = [f"{name}/" for name in _FOLDERS if any((outcome.out / name).glob("*"))]
    print(f"Results: {printable(str(outcome.out))} ({', '.join(['results.zarr', *folders])})")


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Lay out text in columns. The first `left` are flush left, and the rest flush right."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
