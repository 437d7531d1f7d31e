"""Compile every Cython module of the package. The metadata is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# `make sanitize` sets this to get bounds checks and the compiler's sanitizers.
CHECKED = bool(os.environ.get("SPARSEFIT_CHECKED"))
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

if sys.platform == "win32":
    flags = ["/O2"]
elif CHECKED:
    # Python's own flags include -fwrapv, which would hide the overflow of an index.
    flags = ["-O1", "-g1", "-fno-wrapv", "-fopenmp-simd", *SANITIZERS]
else:
    # Without the last two, a loop with a root or a choice is not vectorised.
    flags = ["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]

# Cython's memoryview code is compiled once, into this module, and not into each.
SHARED = "sparsefit._cyutility"
CORES = os.cpu_count() or 1

package = Path("sparsefit")
headers = sorted(package.rglob("*.h"))
extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=sorted({str(header.parent) for header in headers}),
        depends=[str(header) for header in headers],
        extra_compile_args=flags,
        extra_link_args=SANITIZERS if CHECKED else [],
    )
    for source in [package / "_cyutility.c", *sorted(package.rglob("*.pyx"))]
]

# Where processes are spawned, those of cythonize import this file again.
if __name__ == "__main__":
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir="build/checked" if CHECKED else "build/cython",
            nthreads=CORES,
            shared_utility_qualified_name=SHARED,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "show_performance_hints": not CHECKED,
                "wraparound": False,
                "cdivision": True,
                "cpow": True,
            },
        ),
        options={"build_ext": {"parallel": CORES}},
    )
