"""Run the comparisons, and write their tables into docs/performance.md."""

import argparse
import os
import platform
import re
from datetime import date
from importlib.metadata import version
from pathlib import Path

from benchmarks.speed import additive, design, families, linear, peers, scaling, signals
from benchmarks.speed.timing import Row
from benchmarks.tables import cell, markdown

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
PARTS = {
    "paths": linear.paths,
    "families": families.rows,
    "defaults": linear.defaults,
    "scaling": scaling.rows,
    "additive": additive.rows,
    "signals": signals.rows,
    "design": design.rows,
}
HEADER = ["Work", "sparsefit", "Beside", "Its figure", "Ratio", "Aim", "Objective"]


def cells(row: Row) -> list[object]:
    ratio, aim = row.ours / row.theirs, ""
    if row.target is not None:
        aim = f"≤ {row.target:.2g}" + ("" if ratio <= row.target else ", **missed**")
    ours, theirs = (f"{cell(each)} {row.unit}" for each in (row.ours, row.theirs))
    return [row.work, ours, row.peer, theirs, ratio, aim, row.remark]


def conditions() -> str:
    """The day, the machine, and the versions of all that has run."""
    info = Path("/proc/cpuinfo")
    models = (
        re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    )
    ours = {name: version(name) for name in ("numpy", "scipy", "pandas")}
    versions = {"Python": platform.python_version()} | ours | peers.VERSIONS
    machine = f"{(models or [platform.machine()])[0]}, {os.cpu_count()} cores"
    listed = ", ".join(map(" ".join, versions.items()))
    return f"{date.today()}. {machine}, {platform.system()}. {listed}."


def run(part: str) -> None:
    peers.VERSIONS.clear()
    lines = []
    for row in PARTS[part]():
        lines.append(cells(row))
        print(*map(cell, lines[-1]), sep=" | ", flush=True)
    filled = [j for j in range(len(HEADER)) if any(line[j] for line in lines)]
    header, *lines = ([line[j] for j in filled] for line in (HEADER, *lines))
    opening, closing = f"<!-- {part} -->\n", f"<!-- /{part} -->"
    before, rest = PAGE.read_text("utf-8").split(opening)
    table = f"\n{markdown(header, lines)}\n{conditions()}\n\n"
    PAGE.write_text(before + opening + table + rest[rest.index(closing) :], "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    if os.environ.get("OMP_NUM_THREADS") != "1":
        parser.error("set OMP_NUM_THREADS=1, as `make bench` does")
    for name in parser.parse_args().parts:
        run(name)
