"""Print what building and running need, with the named extras, for ``pip install -r``.

With ``--lowest``, pin everything that has a lower bound to it.
"""

import argparse
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

PYPROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]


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
    lines = PYPROJECT["build-system"]["requires"] + PROJECT["dependencies"]
    text = "\n".join(dict.fromkeys([*lines, *requirements(args.extras)]))
    print(text.replace(">=", "==") if args.lowest else text)
