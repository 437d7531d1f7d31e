"""The linear models' paths and defaults, beside the peers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import sparsefit as sf
from benchmarks.designs import autoregressive, groups_of, respond, table
from benchmarks.speed.peers import (
    Case,
    abess,
    adelie,
    celer,
    glmnet,
    glum,
    installed,
    skglm,
    sklearn,
)
from benchmarks.speed.timing import Row, in_turn, seconds
from sparsefit._arrays import Floats
from sparsefit.families import FAMILIES

SHAPES = {"wide": (500, 10_000), "tall": (50_000, 200)}


def simulate(n: int, p: int, family: str = "gaussian") -> pd.DataFrame:
    """AR(0.5) columns, and twenty signals of ±1 in four runs of five.

    Gaussian noise has half the signal's standard deviation. Otherwise the signal is
    scaled to a standard deviation of 1 for counts, and of 2 for classes.
    """
    rng = np.random.default_rng(0)
    X = autoregressive(rng, n, p, 0.5)
    true = (np.arange(4)[:, None] * (p // 20 * 5) + np.arange(5)).ravel()
    signal = X[:, true] @ rng.choice([-1.0, 1.0], 20)
    if family == "gaussian":
        return table(X, signal + signal.std() / 2 * rng.standard_normal(n))
    spread = 2 if family == "binomial" else 1
    return table(X, respond(rng, spread * signal / signal.std(), family))


@dataclass(frozen=True)
class Work:
    """One table, as we take it and as the peers do."""

    data: pd.DataFrame
    options: dict
    case: Case

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        family: str = "gaussian",
        size: int = 1,
        depth: float = 0.01,
    ) -> "Work":
        X, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
        n, p = X.shape
        blocks = np.linalg.qr((X - X.mean(0)).reshape(n, -1, size).transpose(1, 0, 2))[
            0
        ]
        top = np.linalg.norm(y @ blocks, axis=1).max() / np.sqrt(size)
        X = np.asfortranarray(blocks.transpose(1, 0, 2).reshape(n, p) * np.sqrt(n))
        options = {"groups": groups_of([size] * (p // size))} if size > 1 else {}
        return cls(
            data, options, Case(X, y, top * np.geomspace(1, depth, 100), family, size)
        )

    def objectives(self, X: Floats, params: Floats) -> Floats:
        """The objective at each row of coefficients of X's columns."""
        case, eta = self.case, params[:, :1] + params[:, 1:] @ X.T
        losses = FAMILIES[case.family].loss(case.y, np.ones(len(X))).deviances(eta)
        blocks = (X - X.mean(0)).reshape(len(X), -1, case.size).transpose(1, 0, 2)
        grams = blocks.transpose(0, 2, 1) @ blocks
        beta = params[:, 1:].reshape(len(params), -1, case.size)
        norms = np.sqrt(np.einsum("mja,jab,mjb->mj", beta, grams, beta)).sum(axis=1)
        return losses / 2 + case.lam[: len(params)] * case.size**0.5 * norms


def beside(call, peer, case: Case) -> tuple[float, float, Floats]:
    """Our seconds, the peer's, and its coefficients."""
    outcomes = []

    def theirs() -> float:
        outcomes.append(peer(case))
        return outcomes[-1][0]

    return *in_turn(partial(seconds, call), theirs), outcomes[-1][1]


def path_rows(name: str, work: Work, peers: list) -> Iterator[Row]:
    """A row per peer, fastest first."""
    case = work.case
    call = partial(
        sf.lasso_path,
        "y ~ .",
        work.data,
        lam=case.lam,
        family=case.family,
        **work.options,
    )
    objectives = work.objectives(
        work.data.drop(columns="y").to_numpy(), call().to_numpy()
    )
    timed = [
        (*beside(call, peer, case), peer.__name__) for peer in filter(installed, peers)
    ]
    for ours, theirs, params, peer in sorted(timed, key=lambda each: each[1] / each[0]):
        gaps = work.objectives(case.X, params) / objectives[: len(params)] - 1
        remark = f"{gaps.min():.0e} to {gaps.max():.0e}"
        if len(params) < len(case.lam):
            remark += f"; it stopped after {len(params)} points"
        yield Row(name, ours, peer, theirs, remark=remark)


def default_rows(name: str, models: dict, peer, case: Case) -> Iterator[Row]:
    if installed(peer):
        theirs = peer(case, "cv")[0]
        for model, work in models.items():
            ours = seconds(partial(model, "y ~ .", work.data, **work.options))
            label = f"Default `{model.__name__}`, {name}"
            yield Row(label, ours, f"{peer.__name__}, cross-validated", theirs)


def others() -> dict[str, Work]:
    spectra = sf.datasets.load_meatspec().rename(columns={"fat": "y"})
    return {
        "meatspec": Work.of(spectra, depth=1e-4),
        "100 x 20,000": Work.of(simulate(100, 20_000)),
    }


def paths() -> Iterator[Row]:
    for shape, (n, p) in SHAPES.items():
        data = simulate(n, p)
        peers = [glmnet, adelie, sklearn, celer, skglm, glum]
        yield from path_rows(f"Lasso, {shape}", Work.of(data), peers)
        work = Work.of(data, size=5)
        yield from path_rows(f"Group lasso, {shape}", work, [adelie, celer])
        for family in "poisson", "binomial":
            work = Work.of(simulate(n, p, family), family)
            name = f"{family.capitalize()} lasso, {shape}"
            yield from path_rows(name, work, [glmnet, adelie, glum])
    for name, work in others().items():
        yield from path_rows(f"Lasso, {name}", work, [glmnet, adelie, sklearn])
    huge = Work.of(simulate(1_000_000, 100))
    yield from path_rows("Lasso, 1,000,000 x 100", huge, [glmnet, sklearn])


def defaults() -> Iterator[Row]:
    for shape, (n, p) in SHAPES.items():
        data = simulate(n, p)
        plain, grouped = Work.of(data), Work.of(data, size=5)
        singles = {sf.sbite: plain, sf.subbotin_glm: plain}
        groups = {sf.group_lasso_cp: grouped}
        if shape == "wide":
            yield from default_rows(shape, singles, glmnet, plain.case)
            yield from default_rows(shape, groups, adelie, grouped.case)
        else:
            yield from default_rows(shape, singles | groups, sklearn, plain.case)
    for name, work in others().items():
        yield from default_rows(name, {sf.sbite: work}, glmnet, work.case)
    for family, n in ("gaussian", 100), ("binomial", 300):
        work = Work.of(simulate(n, 1000, family), family)
        if installed(abess):
            call = partial(sf.subbotin_glm, "y ~ .", work.data, family=family)
            name = f"Default `subbotin_glm`, {family}, {n} x 1,000"
            ours, theirs, _ = beside(call, abess, work.case)
            yield Row(name, ours, "abess", theirs)
