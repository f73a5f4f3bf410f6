"""What a station gave on a day, and which baselines it has."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from obsden.days import SECONDS_PER_DAY
from obsden.stations.geodesy import ecef_to_geodetic
from obsden.text.clock import time_of_day
from obsden.text.wording import counted
from obsden.views.explanations.facts import by_system, kilometres, labelled
from obsden.views.stored import StoredDay

_MOST_GAPS = 10


def explain_station(day: StoredDay, station: int, strategies: Sequence[str]) -> Iterator[str]:
    """Yield the lines that describe a station. Coverage and gaps are as recorded."""
    latitude, longitude, height = ecef_to_geodetic(day.read("position", station))
    counting = day.read("tracked_bits", station)
    recorded = day.read("recorded_bits", station) if day.ledger.dropped else counting
    epochs = SECONDS_PER_DAY // day.interval
    seen = np.flatnonzero(np.unpackbits(np.bitwise_or.reduce(recorded), count=epochs))
    first, last = (time_of_day(epoch * day.interval) for epoch in seen[[0, -1]])
    yield f"{day.stations[station]} on {day.day}"
    yield from labelled("Bernese name", day.read("bernese_name", station).item())
    yield from labelled(
        "Position", f"latitude {latitude:.5f}, longitude {longitude:.5f}, height {height:.1f} m"
    )
    yield from labelled("Files", *_files(day, station))
    yield from labelled(
        "Coverage",
        f"{len(seen):,} of {epochs:,} epochs ({len(seen) / epochs:.1%}), {first} to {last}",
    )
    yield from labelled("Gaps", *_gaps(seen, day.interval))
    yield from labelled("Observations", by_system(day, counting))
    if day.ledger.dropped:
        yield from labelled("Dropped", by_system(day, recorded & ~counting))
    for strategy in strategies:
        yield ""
        yield from _baselines(day, station, strategy)


def _files(day: StoredDay, station: int) -> Iterator[str]:
    for row in day.store.files(day.day):
        if row.station == day.stations[station]:
            yield row.file
            facts = [f"{row.status}, {counted(row.epochs, 'epoch')}", row.reason, row.notes]
            yield "  " + "; ".join(filter(None, facts))


def _gaps(seen: NDArray[np.intp], interval: int) -> list[str]:
    """A receiver that samples more slowly than the grid has no gap between its usual epochs."""
    usual = int(np.percentile(np.diff(seen), 50, method="lower")) if len(seen) > 2 else 1
    edges = np.array([-1, *seen, SECONDS_PER_DAY // interval])
    gaps = [(edges[at] + 1, edges[at + 1]) for at in np.flatnonzero(np.diff(edges) > usual)]
    longest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_GAPS]
    lines = [
        f"{time_of_day(start * interval)} to {time_of_day((end - 1) * interval)} "
        f"({counted(end - start, 'epoch')})"
        for start, end in sorted(longest)
    ] or ["none"]
    if more := len(gaps) - len(longest):
        lines.append(f"and {counted(more, 'shorter gap')}")
    if usual > 1:
        lines.append(f"(it samples every {usual * interval} s)")
    return lines


def _baselines(day: StoredDay, station: int, strategy: str) -> Iterator[str]:
    name, cost = day.stations[station], day.read("criterion", (day.place(strategy), station))
    independent, redundant = (
        [a + b - station for a, b in edges.tolist() if station in (a, b)]
        for edges in (day.baselines(strategy), day.redundant(strategy))
    )
    remarks = {
        "excluded by --exclude": name in day.ledger.excluded,
        "cut off from the main network": name in day.ledger.trees[strategy].cut_off,
        "the centre": strategy == "star" and name == day.ledger.centre,
    }
    facts = [counted(len(independent), "baseline"), *filter(remarks.get, remarks)]
    yield f"{strategy}: {', '.join(facts)}"
    for other in independent + redundant:
        yield from labelled(
            "-".join(sorted((name, day.stations[other]))),
            f"{kilometres(day.distance[station, other]):>13}  "
            f"{day.common[station, other]:>7,} common  cost {cost[other]:.9g}"
            + ("  redundant" if other in redundant else ""),
        )
