"""Imports point one way, and the slow libraries load only where they are used."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sparsefit
from sparsefit.families import FAMILIES

PACKAGE = Path(sparsefit.__file__).parent
# A part may import only from the layers before its own.
LAYERS = [
    {"_arrays", "_json", "_threads", "_vector", "_wording", "datasets"},
    {"_indices", "_linalg", "_options", "_storage"},
    {"_runtime"},
    {"penalties", "tables", "wavelets"},
    {"formula", "sequences"},
    {"_record", "columns"},
    {"descent"},
    {"engine"},
    {"additive", "splines"},
    {"families"},
    {"criteria", "inference", "partitions", "plots"},
    {"results"},
    {"denoising", "models"},
    {"sparsefit"},
    {"_sklearn"},
    {"estimators"},
]
LAYER_OF = {part: place for place, parts in enumerate(LAYERS) for part in parts}
NUMERICAL = {"additive", "descent", "engine", "penalties", "sequences", "wavelets"}
IMPORT = re.compile(r"^ *(?:from ([\w.]+) c?import |c?import ([\w.]+))", re.MULTILINE)
FROM = re.compile(r"^ *from (sparsefit[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
SOURCES = [
    file
    for pattern in ("*.py", "*.pyx", "*.pxd", "*.pyi")
    for file in PACKAGE.rglob(pattern)
    if file != PACKAGE / "__init__.py"
]


def part_of(file):
    return Path(file.relative_to(PACKAGE).parts[0]).stem


def imports_of(part):
    """Each module that a part imports, inside functions too, with the file."""
    for file in SOURCES:
        if part_of(file) == part:
            for names in IMPORT.findall(file.read_text(encoding="utf-8")):
                yield file.name, "".join(names)


def test_every_part_has_its_place():
    assert {part_of(file) for file in SOURCES} == set(LAYER_OF) - {"sparsefit"}


@pytest.mark.parametrize("part", sorted(LAYER_OF))
def test_imports_point_one_way(part):
    for file, module in imports_of(part):
        path = module.split(".")
        assert path[0], f"{file} has a relative import"
        if path[0] == "sparsefit":
            other = path[:2][-1]
            below = LAYER_OF[other] < LAYER_OF[part]
            assert below or other == part, f"{file} imports {module}"


@pytest.mark.parametrize("part", sorted(NUMERICAL))
def test_the_numerical_parts_never_see_a_table(part):
    libraries = {module.partition(".")[0] for _, module in imports_of(part)}
    assert "numpy" in libraries
    assert not libraries & {"pandas", "formulaic", "statsmodels"}


def test_no_modules_import_one_another_in_a_circle():
    needs = {}
    for file in SOURCES:
        module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        for package, names in FROM.findall(file.read_text(encoding="utf-8")):
            inside = {f"{package}.{name}" for name in re.findall(r"\w+", names)}
            needs.setdefault(module.removesuffix(".__init__"), set()).update(inside)
            if (PACKAGE.parent / package.replace(".", "/")).with_suffix(".py").exists():
                needs[module.removesuffix(".__init__")].add(package)
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > len(needs)


def test_no_two_classes_share_a_name():
    texts = [f.read_text("utf-8") for f in SOURCES if f.suffix in (".py", ".pyx")]
    names = re.findall(r"^(?:cdef )?class ([A-Z]\w*)", "\n".join(texts), re.MULTILINE)
    assert {name for name in names if names.count(name) > 1} == set()


def test_only_the_families_compare_a_family_with_a_name():
    # Signals have a model of their own for counts, which is not one of these families.
    for file in SOURCES:
        if file.suffix == ".py" and part_of(file) not in ("families", "denoising"):
            for node in ast.walk(ast.parse(file.read_text("utf-8"))):
                if isinstance(node, ast.Compare):
                    values = {getattr(each, "value", None) for each in ast.walk(node)}
                    assert not values & set(FAMILIES), f"{file.name}:{node.lineno}"


def test_importing_the_package_loads_no_slow_library():
    done = subprocess.run(
        [sys.executable, "-c", "import sys, sparsefit; print(*sys.modules)"],
        cwd=PACKAGE.parent,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    loaded = set(done.stdout.split())
    assert "sparsefit.models.sbite" in loaded
    assert not loaded & {"statsmodels", "matplotlib", "sklearn", "dask", "distributed"}
    assert not loaded & {"joblib", "pywt", "tqdm"}
