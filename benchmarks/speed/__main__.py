"""Run the comparisons, and write their tables into docs/performance.md."""

import argparse
import os
import platform
import re
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks.speed import (
    additive,
    design,
    everyday,
    families,
    linear,
    partitions,
    peers,
    scaling,
    signals,
    sparse,
)
from benchmarks.speed.timing import Row
from benchmarks.tables import cell, markdown

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
PARTS = {
    "everyday": everyday.rows,
    "paths": linear.paths,
    "families": families.rows,
    "defaults": linear.defaults,
    "sparse": sparse.rows,
    "partitions": partitions.rows,
    "scaling": scaling.rows,
    "threads": scaling.threads,
    "additive": additive.rows,
    "signals": signals.rows,
    "design": design.rows,
}
HEADER = ["Work", "sparsefit", "Beside", "Its figure", "Ratio", "Objective"]


def cells(row: Row) -> list[object]:
    ours, theirs = (
        f"{cell(each)} {row.unit}".strip() for each in (row.ours, row.theirs)
    )
    return [row.work, ours, row.peer, theirs, row.ours / row.theirs, row.remark]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = (re.findall(r"model name\s*: (.*)", text) or [platform.machine()])[0]
    if "avx2" in text:
        model += " with AVX-512" if "avx512f" in text else " with AVX2"
    ours = [f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas")]
    return (
        f"{date.today()}. {model}, {os.cpu_count()} "
        f"cores, {platform.system()}. Python {platform.python_version()}, "
        f"{', '.join(ours)}.\n"
    )


def write(part: str, text: str) -> None:
    """Replace what lies between a part's markers."""
    opening, closing = f"<!-- {part} -->\n", f"<!-- /{part} -->"
    before, rest = PAGE.read_text("utf-8").split(opening)
    after = rest[rest.index(closing) :]
    PAGE.write_text(f"{before}{opening}\n{text}\n{after}", "utf-8")


def run(part: str) -> None:
    peers.VERSIONS.clear()
    lines = []
    for row in PARTS[part]():
        lines.append(cells(row))
        print(*map(cell, lines[-1]), sep=" | ", flush=True)
    filled = [j for j in range(len(HEADER)) if any(line[j] for line in lines)]
    header, *lines = ([line[j] for j in filled] for line in (HEADER, *lines))
    versions = ", ".join(map(" ".join, peers.VERSIONS.items()))
    write(part, markdown(header, lines) + f"\nPeers: {versions}.\n" * bool(versions))
    write("machine", machine())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--tables", type=Path, help="the folder of real tables")
    if os.environ.get("OMP_NUM_THREADS") != "1":
        parser.error("set OMP_NUM_THREADS=1, as `make bench` does")
    arguments = parser.parse_args()
    PARTS["everyday"] = partial(everyday.rows, arguments.tables)
    for name in arguments.parts:
        run(name)
