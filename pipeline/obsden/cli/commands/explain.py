"""`obsden explain`: why a pair was chosen or not, or what a station gave."""

from pathlib import Path
from typing import Annotated

import typer

from obsden.cli.loading import quick_imports
from obsden.errors import SettingError
from obsden.results.store import Store
from obsden.settings.base import as_words
from obsden.text.writing import printable


def explain(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The --out folder of a run.")],
    a: Annotated[str, typer.Argument(metavar="A", help="A station, or a pair as A-B.")],
    b: Annotated[str | None, typer.Argument(metavar="B", help="The pair's other station.")] = None,
    day: Annotated[
        str | None,
        typer.Option("--day", metavar="DAY", help="Needed if OUT has more than one."),
    ] = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A strategy to explain. By default, all that were run."),
    ] = None,
) -> None:
    """Say why a pair is a baseline or is not, or what a station gave.

    For a baseline: its best replacement, and the margin by which that lost. For another pair: the
    path that joins the two and its costliest link, or the rule that barred it. For a station: its
    files, coverage, gaps and baselines.

    \b
    Examples:
      obsden explain out BRST BRUX --day 2020:303
      obsden explain out BRST BRUX --day 2020:303 --strategy obs-den
      obsden explain out BRUX --day 2020-10-29
    """
    store = Store.open(out)
    if day is None and len(days := store.days()) > 1:
        raise SettingError(f"{out} has the days {days[0]} to {days[-1]}. Choose one with --day.")

    with quick_imports():
        from obsden.views.explanations.facts import find_stations
        from obsden.views.explanations.pair import explain_pair
        from obsden.views.explanations.station import explain_station
        from obsden.views.stored import StoredDay

    stored = StoredDay.open(store, day)
    strategies = stored.strategies([name.lower() for name in as_words(strategy)])
    match find_stations(stored, [a, b] if b else a.split("-", 1)):
        case [station]:
            lines = explain_station(stored, station, strategies)
        case [one, other] if one != other:
            lines = explain_pair(stored, one, other, strategies)
        case _:
            raise SettingError("A and B are one station. Name two, or only one.")
    print("\n".join(map(printable, lines)))
