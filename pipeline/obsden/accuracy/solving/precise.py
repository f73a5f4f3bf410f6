"""A day's precise GPS orbits as SP3-c, since RTKLIB misreads the longer headers of SP3-d.

The clocks are the broadcast ones. They cancel in the differences, but RTKLIB skips each epoch at
which its code position fits badly, and that happens wherever an SP3 file lacks a clock.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta

from obsden.accuracy.solving.broadcast import Ephemeris
from obsden.orbits.sp3 import Orbits, midnight

_MARGIN = timedelta(hours=3)  # Around the day, for interpolation.
_ABSENT = f"{0:14.6f}" * 3 + f"{999999.999999:14.6f}"
_CLOCK_ACCURACY = 360  # 1.025 to this power is in picoseconds: about 2 m.


def orbit_text(orbits: Orbits, broadcast: Iterable[Ephemeris], day: date) -> tuple[str, int]:
    """Return the orbits that serve a day, and how many of its hours they serve."""
    clocks = defaultdict(list)
    for ephemeris in broadcast:
        clocks[f"G{ephemeris.satellite:02d}"].append(ephemeris)
    start, satellites = datetime.combine(day, time()), sorted(orbits.tracks.keys() & clocks.keys())
    epochs: dict[datetime, dict[str, str]] = defaultdict(dict)
    for name in satellites:
        times, positions = orbits.tracks[name]
        for second, (x, y, z) in zip(times - midnight(day), positions / 1000, strict=True):
            when = start + timedelta(seconds=second)
            if -_MARGIN <= when - start <= timedelta(1) + _MARGIN:
                clock = 1e6 * min(clocks[name], key=lambda e: abs(e.time - when)).clock_at(when)
                epochs[when][name] = (
                    f"{x:14.6f}{y:14.6f}{z:14.6f}{clock:14.6f}{_CLOCK_ACCURACY:13d}"
                )
    lines = _header(_tag(min(epochs, default=start)), len(epochs), satellites)
    for when, found in sorted(epochs.items()):
        lines += [f"*  {_tag(when)}", *(f"P{sv}{found.get(sv, _ABSENT)}" for sv in satellites)]
    served = {when.hour for when in epochs if when.date() == day}
    return "\n".join([*lines, "EOF\n"]), len(served)


def _tag(when: datetime) -> str:
    return f"{when:%Y %m %d %H %M %S.%f}00"


def _header(first: str, epochs: int, satellites: list[str]) -> list[str]:
    """Return the 22 lines that RTKLIB counts, with the fields that it reads."""
    names, counts = "".join(satellites), [len(satellites), *[""] * 4]
    return [
        f"#cP{first} {epochs:7d}",
        "##",
        *(f"+  {count:>3}   {names[51 * row :][:51]}" for row, count in enumerate(counts)),
        *["++"] * 5,
        *["%c G  cc GPS"] * 2,
        *["%f  1.2500000  1.025000000"] * 2,
        *["%i"] * 2,
        *["/*"] * 4,
    ]
