"""The linear models' fixed costs, memory, growth with size, and gain from threads."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

import sparsefit as sf
from benchmarks.speed.linear import SHAPES, simulate
from benchmarks.speed.timing import Row, elapsed, in_turn, peak_megabytes, race, seconds
from benchmarks.studies.sramlet import draw, rough

MODELS = sf.sbite, sf.subbotin_glm, sf.group_lasso_cp
PEERS = "pandas, scipy.linalg, formulaic"
GROWTH = [((20_000, 100), (200_000, 100)), ((200, 5_000), (200, 50_000))]


def fixed_costs() -> Iterator[Row]:
    prostate = sf.datasets.load_prostate()
    formula = "lpsa ~ " + " + ".join(prostate.columns.drop("lpsa"))
    ols = seconds(lambda: smf.ols(formula, prostate).fit(), repeats=30)
    for model in (*MODELS, sf.sramlet):
        ours = seconds(partial(model, "lpsa ~ .", prostate), repeats=30)
        yield Row(
            f"Default `{model.__name__}`, prostate", ours, "statsmodels' ols", ols
        )

    ours, theirs = map(importing, ("sparsefit", PEERS))
    yield Row("`import sparsefit`", ours, PEERS, theirs)


def importing(modules: str) -> float:
    """The time of a fresh interpreter, with bytecode cached as in an installation."""
    with TemporaryDirectory() as cache:
        env = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        command = [sys.executable, "-c", f"import {modules}"]
        call = partial(subprocess.run, command, check=True, env=os.environ | env)
        call()
        return elapsed(call)


def memory() -> Iterator[Row]:
    for shape, (n, p) in SHAPES.items():
        data = simulate(n, p)
        for model in (sf.lasso_path, *MODELS):
            peak = peak_megabytes(partial(model, "y ~ .", data))
            work = f"Peak memory of `{model.__name__}`, {shape}"
            yield Row(work, peak, "the design", 8e-6 * n * p, unit="MB")


def growth() -> Iterator[Row]:
    for shapes in GROWTH:
        before, after = ("{:,} x {:,}".format(*shape) for shape in shapes)
        tables = [simulate(*shape) for shape in shapes]
        for model in MODELS:
            small, large = (partial(model, "y ~ .", data) for data in tables)
            work = f"Default `{model.__name__}`, {after}"
            yield Row(work, seconds(large), f"itself, {before}", seconds(small))
        memories = peak_megabytes(large), f"itself, {before}", peak_megabytes(small)
        yield Row(work, *memories, unit="MB")


def threads() -> Iterator[Row]:
    wide = simulate(*SHAPES["wide"])
    calls = {
        "Default `sbite`, wide": partial(sf.sbite, "y ~ .", wide),
        "Default `autofit`, wide": partial(sf.autofit, "y ~ .", wide),
        "`sbite` by cross-validation, wide": partial(
            sf.sbite, "y ~ .", wide, select="cv"
        ),
        "Default `sramlet`, 2,048 x 4,096": partial(
            sf.sramlet, "y ~ .", draw(rough, 2048, 4096, run=0)
        ),
    }
    for work, call in calls.items():
        two, one = (partial(call, n_jobs=count) for count in (2, 1))
        yield race(f"{work}, `n_jobs=2`", two, "one thread", one, elapsed)
    for shape, (n, p) in SHAPES.items():
        path = partial(sf.lasso_path, "y ~ .", simulate(n, p))
        shared = threadpool_limits.wrap(2)(partial(elapsed, path))
        two, one = in_turn(shared, partial(elapsed, path))
        yield Row(f"Lasso path, {shape}, two BLAS threads", two, "one thread", one)


def rows() -> Iterator[Row]:
    for part in fixed_costs, memory, growth:
        yield from part()
