import csv
from pathlib import Path

import xarray as xr


def open_day(out, day):
    """Open a day as a user without obsden does."""
    return xr.open_zarr(Path(out) / "results.zarr", group=str(day), consolidated=False).load()


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def trees(out, day):
    """Return each strategy's baselines, as "A-B", from a day's CSV file."""
    found = {}
    for row in rows(Path(out) / "baselines" / f"{day}.csv"):
        found.setdefault(row["strategy"], []).append(f"{row['station_a']}-{row['station_b']}")
    return found


def file_rows(out, day):
    """Return a day's rows of OUT/files, by the file's own name."""
    return {Path(row["file"]).name: row for row in rows(Path(out) / "files" / f"{day}.csv")}


def contents(out):
    """Return the bytes of every result file, to compare two runs on the same inputs."""
    paths = (path for path in Path(out).rglob("*") if path.is_file())
    names = {path.relative_to(out).as_posix(): path for path in paths}
    return {name: path.read_bytes() for name, path in names.items() if not name.startswith(".")}
