"""Standard output: what a solve came to."""

import shlex

from obsden.accuracy.solving.outcome import SolveOutcome, StrategyTotals
from obsden.accuracy.stamps import SOLUTIONS
from obsden.cli.summary import table
from obsden.text.wording import some
from obsden.text.writing import printable

_COLUMNS = ("strategy", "baselines", "failed", "station-days", "cut off")
_LOOP_COLUMNS = ("loops", "largest misclosure mm", "largest residual mm")


def print_solved(outcome: SolveOutcome) -> None:
    """Print the table by strategy, the baselines and days, and where the results are."""
    has_loops = any(totals.loops for totals in outcome.strategies.values())
    if outcome.strategies:
        rows = [[name, *_cells(totals, has_loops)] for name, totals in outcome.strategies.items()]
        print(table(_COLUMNS + _LOOP_COLUMNS * has_loops, rows), end="\n\n")
    failed = [f"{a}-{b} on {day}" for day, a, b in sorted(outcome.failed)]
    failed_days = [str(day) for day in sorted(outcome.failed_days)]
    lines = {
        "Baselines": f"{outcome.solved:,} solved, {outcome.kept:,} kept{_failures(failed)}",
        "Days": f"{len(outcome.days):,} adjusted{_failures(failed_days)}",
    }
    if any(totals.station_days for totals in outcome.strategies.values()):
        folders = f"{SOLUTIONS}/, vectors/{', residuals/' * has_loops}"
        lines["Datum"] = some(sorted(outcome.datums), 3)
        lines["Results"] = f"{outcome.out} ({folders})"
        solutions = shlex.quote(str(outcome.out / SOLUTIONS))
        lines["Next"] = f"obsden evaluate {solutions}/* --reference PATH"
    for label, text in lines.items():
        print(f"{label + ':':<11}{printable(text)}")


def _cells(totals: StrategyTotals, has_loops: bool) -> list[str]:
    counts = (totals.baselines, totals.failed, totals.station_days, totals.cut_off)
    largest = (totals.largest_misclosure_mm, totals.largest_residual_mm)
    loops = [f"{totals.loops:,}", *(f"{mm:,.1f}" if totals.loops else "-" for mm in largest)]
    return [f"{count:,}" for count in counts] + loops * has_loops


def _failures(names: list[str]) -> str:
    return f", {len(names):,} failed ({some(names, 3)})" if names else ""
