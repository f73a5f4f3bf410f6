"""Orbit and antenna files made from a broadcast file, for a day that has no precise products."""

import re
from datetime import datetime, timedelta

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.rinex import record

GM, EARTH_RATE = 3.986005e14, 7.2921151467e-5


def gps_records(rinex3):
    """Return the GPS records of a RINEX 3 navigation file."""
    return re.findall(r"^G\d\d \d{4}.*\n(?: {4}.*\n){7}", rinex3, re.MULTILINE)


def as_rinex_4(rinex3):
    """Return its GPS records as RINEX 4, each followed by one of a kind that is not for RTKLIB."""
    header = [
        record("     4.01           NAVIGATION DATA     M", "RINEX VERSION / TYPE"),
        record("", "END OF HEADER"),
    ]
    return "\n".join([*header, ""]) + "".join(
        f"> EPH {text[:3]} LNAV\n{text}"
        f"> EPH {text[:3]} CNAV\n{text.replace('5.15', '5.25')}     0\n"
        for text in gps_records(rinex3)
    )


def as_sp3_d(rinex3, start, hours, turn=0.0):
    """Tabulate, among 100 other satellites, each one's ephemeris nearest to the middle of a span.

    `turn` rotates all the orbits about the Earth's axis, in radians.
    """
    middle, nearest = start + timedelta(hours=hours / 2), {}
    for text in sorted(gps_records(rinex3), key=lambda text: -abs(_epoch(text) - middle)):
        if abs(_epoch(text) - middle) <= timedelta(hours=2):
            nearest[text[:3]] = text
    names = [*(f"{system}{n:02d}" for system in "CERJ" for n in range(1, 26)), *sorted(nearest)]
    times = [start + timedelta(minutes=15 * step) for step in range(-6, 4 * hours + 7)]
    lines = [f"#dP{times[0]:%Y %m %d %H %M %S}.00000000 {len(times):7d} ORBIT IGS14 FIT  NONE"]
    lines += ["## 2138 432000.00000000   900.00000000 59215 0.0000000000000"]
    lines += [f"+  {len(names):3d}   {''.join(names[at : at + 17])}" for at in range(0, 136, 17)]
    lines += ["++"] * 8 + ["%c M  cc GPS ccc"] * 2 + ["/* Made up"] * 9
    for time in times:
        lines.append(f"*  {time:%Y %m %d %H %M %S}.00000000")
        for name in names:
            x, y, z = _position(nearest[name], time, turn) / 1000 if name in nearest else [15e3] * 3
            lines.append(f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{0.1:14.6f}")
    return "\n".join([*lines, "EOF\n"])


def antex(antennas):
    """Return an ANTEX file. Each type has its phase centre's height in mm, and the same variation.

    A variation of -v cos(zenith angle) looks like a further v mm of height.
    """
    lines = [record("     1.4            M", "ANTEX VERSION / SYST"), record("", "END OF HEADER")]
    for name, (up, variation) in antennas.items():
        row = "".join(f"{-variation * np.cos(np.radians(z)):8.2f}" for z in range(0, 91, 5))
        lines += [record("", "START OF ANTENNA"), record(name, "TYPE / SERIAL NO")]
        for band, scale in (("G01", 1), ("G02", 1), ("R01", 9), ("R02", 9)):
            lines += [
                record(f"   {band}", "START OF FREQUENCY"),
                record(f"{0:10.2f}{0:10.2f}{up * scale:10.2f}", "NORTH / EAST / UP"),
                *(f"{azimuth:>8}{row}" for azimuth in ("NOAZI", 0.0, 180.0, 360.0)),
                record(f"   {band}", "END OF FREQUENCY"),
            ]
        lines.append(record("", "END OF ANTENNA"))
    return "".join(f"{line:<80}\n" for line in lines)


def _epoch(text):
    return datetime(*map(int, text[4:23].split()))


def _position(text, time, turn):
    """Follow the user algorithm of IS-GPS-200."""
    fields = [float(line[at : at + 19]) for line in text.split("\n")[1:6] for at in (4, 23, 42, 61)]
    _, crs, dn, m0, cuc, e, cus, root_a, toe, cic, node, cis, i0, crc, perigee, *rates = fields
    since = (time - _epoch(text)).total_seconds()
    eccentric = mean = m0 + (np.sqrt(GM) / root_a**3 + dn) * since
    for _ in range(12):
        eccentric = mean + e * np.sin(eccentric)
    u = np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric), np.cos(eccentric) - e) + perigee
    harmonics = np.array([np.sin(2 * u), np.cos(2 * u)])
    angles = (
        node + (rates[0] - EARTH_RATE) * since - EARTH_RATE * toe + turn,
        i0 + rates[1] * since + harmonics @ (cis, cic),
        u + harmonics @ (cus, cuc),
    )
    radius = root_a**2 * (1 - e * np.cos(eccentric)) + harmonics @ (crs, crc)
    return Rotation.from_euler("ZXZ", angles).apply([radius, 0, 0])
