"""Made-up coordinate solutions, written without obsden's help."""

from datetime import date

import numpy as np

DAY = date(2020, 10, 29)
RADIUS = 6_378_137.0

# On the equator and at the pole, east, north and up lie along the axes.
SITES = {
    "AAAA 10001M001": (RADIUS, 0.0, 0.0),
    "BBBB 10002M001": (0.0, RADIUS, 0.0),
    "CCCC 10003M001": (-RADIUS, 0.0, 0.0),
    "DDDD 10004M001": (0.0, 0.0, 6_356_752.0),
}


def moved(sites, millimetres):
    """Return the sites, each moved by its row of ECEF millimetres, or all by the only one."""
    shifts = np.broadcast_to(millimetres, (len(sites), 3)) / 1000
    return {name: np.add(at, by) for (name, at), by in zip(sites.items(), shifts, strict=True)}


def write_crd(path, sites, day=DAY, unflagged=()):
    lines = [
        "A MADE-UP SOLUTION",
        "-" * 80,
        f"LOCAL GEODETIC DATUM: IGS14             {f'EPOCH: {day} 12:00:00' if day else ''}",
        "",
        "NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG",
        "",
    ]
    for number, (name, (x, y, z)) in enumerate(sites.items(), 1):
        flag = "" if name in unflagged else "    A"
        lines.append(f"{number:3d}  {name:<16}{x:15.5f}{y:15.5f}{z:15.5f}{flag}")
    return _write(path, lines)


def write_sinex(path, sites, day=DAY, velocity=None, block="ESTIMATE"):
    points = [f"{name[:4]}  {chr(65 + n)}" for n, name in enumerate(sites)]
    lines = ["%=SNX 2.02", "+SITE/ID"]
    lines += [f" {point} {name[5:]:<9} P" for point, name in zip(points, sites, strict=True)]
    lines += ["-SITE/ID", f"+SOLUTION/{block}"]
    epoch = f"{day:%y:%j}:43200"
    for point, position in zip(points, sites.values(), strict=True):
        for kind, unit, vector in (("STA", "m", position), ("VEL", "m/y", velocity or ())):
            lines += [
                f"     1 {kind}{axis}   {point}    1 {epoch} {unit:<4} 2 {value:21.14e} 1e-3"
                for axis, value in zip("XYZ", vector, strict=False)
            ]
    return _write(path, [*lines, f"-SOLUTION/{block}", "%ENDSNX"])


def _write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path
