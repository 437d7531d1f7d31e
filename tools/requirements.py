"""Print the requirements of the named extras, a line each, for ``pip install -r``.

With ``--lowest``, print the package's own dependencies too, and pin everything that
has a lower bound to it.
"""

import argparse
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
PROJECT = tomllib.loads(PYPROJECT.read_text())["project"]


def requirements(extras: list[str]) -> Iterator[str]:
    for extra in extras:
        for line in PROJECT["optional-dependencies"][extra]:
            if nested := re.fullmatch(r"sparsefit\[(.*)\]", line):
                yield from requirements(nested[1].split(","))
            else:
                yield line


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*")
    parser.add_argument("--lowest", action="store_true")
    args = parser.parse_args()
    lines = list(requirements(args.extras))
    if args.lowest:
        lines = [line.replace(">=", "==") for line in PROJECT["dependencies"] + lines]
    print("\n".join(lines))
