"""How many baselines meet at a station."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from obsden.text.writing import printable
from obsden.views.figures import style
from obsden.views.stored import StoredDay

_LAST = 10  # The last bar takes in all stations with more.


def degrees_figure(day: StoredDay, strategies: Sequence[str]) -> Figure:
    """Count the stations by their number of baselines, and name each strategy's busiest."""
    degrees = {
        name: np.bincount(day.baselines(name).ravel(), minlength=len(day.stations))
        for name in strategies
    }
    fewest = min(int(counts.min()) for counts in degrees.values())
    most = max(int(counts.max()) for counts in degrees.values())
    places, width = np.arange(fewest, min(most, _LAST) + 1), 0.8 / len(strategies)
    looks = style.looks(day.strategies())
    with style.new_figure(3, f"Baselines per station, {day.day}") as figure:
        axes = figure.subplots()
        for order, (name, counts) in enumerate(degrees.items()):
            heights = np.bincount(counts.clip(max=_LAST), minlength=_LAST + 1)[places]
            busiest = f"{name}: at most {counts.max():,} ({day.stations[counts.argmax()]})"
            middles = places - 0.4 + (order + 0.5) * width
            bars = axes.bar(middles, heights, 0.9 * width, color=looks[name][0])
            bars.set_label(printable(busiest))
            axes.bar_label(bars, [f"{n:,}" if n else "" for n in heights], size=6, padding=1)
        axes.set_xticks(places, [f"{n}+" if n == _LAST < most else str(n) for n in places])
        axes.set(xlabel="Baselines at the station", ylabel="Stations")
        axes.locator_params(axis="y", integer=True)
        axes.margins(x=0.02, y=0.1)
        style.plain_axes(axes)
        figure.legend(loc="outside lower center", ncols=2)
    return figure
