"""Compile and link the kernels for another platform, from the C that Cython wrote.

The arguments are the platform, a folder with its CPython, and a folder for the output.
"""

import subprocess
import sys
from pathlib import Path

PACKAGE, GENERATED = Path("sparsefit"), Path("build/cython")
FLAGS = ["-shared", "-O3", "-fopenmp-simd", "-fno-math-errno", "-Werror"]


def toolchain(platform: str, python: Path) -> tuple[list[str], list[str], str]:
    """The compiler's command, the libraries to link, and the modules' suffix."""
    if platform == "win-64":
        # Under MSVC, Python.h brings in basetsd.h and its names.
        options = ["-DMS_WIN64", "-include", "basetsd.h", f"-I{python}/include"]
        libraries = [str(each) for each in python.glob("python3??.dll")]
        return ["x86_64-w64-mingw32-gcc", *options], libraries, ".pyd"
    (headers,) = python.glob("include/python3.*")
    return ["aarch64-linux-gnu-gcc", "-fPIC", f"-I{headers}"], ["-lm"], ".so"


def main(platform: str, python: str, output: str) -> None:
    compiler, libraries, suffix = toolchain(platform, Path(python))
    includes = sorted({f"-I{header.parent}" for header in PACKAGE.rglob("*.h")})
    modules = [PACKAGE / "_cyutility.c", *sorted(PACKAGE.rglob("*.pyx"))]
    for module in modules:
        source, target = GENERATED / module.with_suffix(".c"), Path(output, module)
        target.parent.mkdir(parents=True, exist_ok=True)
        files = [source, *libraries, "-o", target.with_suffix(suffix)]
        subprocess.run([*compiler, *FLAGS, *includes, *files], check=True)
    print(f"Compiled and linked {len(modules)} modules for {platform}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
