"""SP3 text for the simulated constellations."""

from datetime import datetime, time, timedelta

import numpy as np

from obsden.simulation.orbits import SATELLITES, satellite_positions


def sp3_text(day, days=1, version="d", system="GPS", behind=0, satellites=SATELLITES):
    """Positions every 15 minutes up to 23:45, tagged in a time system `behind` GPS time."""
    start = datetime.combine(day, time()) - timedelta(seconds=behind)
    lines = [
        f"#{version}P{_tag(start)} {96 * days:7} ORBIT IGb14 FIT TEST",
        f"## 2129 345600.00000000 {900:14.8f} 59151 0.0000000000000",
        f"%c M  cc {system} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
    ]
    orbits = [satellite_positions(day + timedelta(offset), 900) for offset in range(days)]
    for epoch, positions in enumerate(np.concatenate(orbits, axis=1).transpose(1, 2, 0) / 1000):
        lines.append(f"*  {_tag(start + timedelta(seconds=900 * epoch))}")
        for satellite, (x, y, z) in zip(SATELLITES, positions.tolist(), strict=True):
            if satellite in satellites:
                name = f"{int(satellite[1:]):3}" if version == "a" else satellite
                lines.append(f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{999999.999999:14.6f}")
    return "\n".join([*lines, "EOF", ""])


def _tag(t):
    return f"{t.year} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2} {t.second:11.8f}"
