"""`sramlet` beside Sardy and Ma's "Sparse additive models ... with wavelets".

Run as ``python -m benchmarks.studies.sramlet [PART ...] [--nir FILE]``.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

import sparsefit as sf
from benchmarks.studies.functions import FUNCTIONS, scaled
from benchmarks.tables import markdown
from sparsefit.sequences.blocks import mad
from sparsefit.wavelets.orthonormal import analyse, synthesise

PAPER = {"basis": "db4", "refit": False}
AMLET = PAPER | {"loss": "squared"}
TRUE_TERMS = {"x0", "x1", "x2", "x3"}
TEST_ROWS = 5000
# MSE, FDR and TPR of SRAMlet and of AMlet, by p.
TABLE_1 = {
    10: [(23.8, 0.07, 1), (22.0, 0.17, 1)],
    100: [(25.7, 0.12, 0.99), (22.6, 0.51, 1)],
    1000: [(28.0, 0.14, 0.94), (24.0, 0.73, 1)],
}
NOISES = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "Student's t, 3 df": lambda rng, n: rng.standard_t(3, n),
    "Student's t, 8 df": lambda rng, n: rng.standard_t(8, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Log-normal": lambda rng, n: rng.lognormal(size=n),
}


def rough(x):
    """Table 1's model: blocks, bumps, heavisine and Doppler, each with spread 3."""
    return sum(scaled(name, x[:, j], 3) for j, name in enumerate(FUNCTIONS))


def smooth(x):
    wave, bowl = 1.5 * np.sin(2 * np.pi * x[:, 0]), 8 * (x[:, 1] - 0.5) ** 2
    return wave + bowl + 2 * x[:, 2] + np.exp(2 * x[:, 3]) / 2


def table(x):
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(x.shape[1])], copy=False)


def draw(mean, n, p, run, outliers=0.0, decimals=None):
    """Training data with noise of sigma 1. Outliers are 10 to 100, 3 in 4 upwards."""
    rng = np.random.default_rng([n, p, run])
    x = rng.random((p, n)).T
    x = x if decimals is None else x.round(decimals)
    y = mean(x) + rng.normal(size=n)
    gross = rng.uniform(10, 100, n) * rng.choice([-1, 1, 1, 1], n)
    return table(x).assign(y=y + gross * (rng.permutation(n) < outliers * n))


def respond(family, eta, rng):
    """A response with this linear predictor. Quasi-Poisson's is negative binomial."""
    if family == "gaussian":
        return eta + rng.normal(size=eta.size)
    if family == "binomial":
        return rng.binomial(1, special.expit(eta))
    frailty = rng.exponential(size=eta.size) if family == "quasipoisson" else 1
    return rng.poisson(np.exp(eta) * frailty)


def new_rows(terms, run, decimals=None):
    """Test values of the true terms, which come first, and of these others."""
    names = sorted(TRUE_TERMS) + sorted(set(terms) - TRUE_TERMS)
    x = np.random.default_rng(run).random((len(names), TEST_ROWS)).T
    return pd.DataFrame(x if decimals is None else x.round(decimals), columns=names)


def authors_sigma(data):
    """AMlet's sigma in Sardy and Ma's own R code.

    One pass shrinks the residual along each covariate at its own QUT and MAD. Sigma is
    the mean of those MADs, which fall as the idle covariates take their part of it.
    """
    residual, spreads = (data.y - data.y.mean()).to_numpy(copy=True), []
    quantile = -special.ndtri((1 - 0.95 ** (1 / len(data))) / 2)
    for order in np.argsort(data.drop(columns="y").to_numpy().T):
        signal = residual[order]
        spreads.append(mad(signal[::2] - signal[1::2]) / np.sqrt(2))
        bound = quantile * spreads[-1]
        residual[order] = synthesise(analyse(signal, "db4").clip(-bound, bound), "db4")
    return float(np.mean(spreads))


def measure(mean, n, p, runs, outliers=0.0, decimals=None, sigma=None, **options):
    """The mean MSE against the noiseless function, FDR, TPR and sigma."""
    scores = []
    for run in range(runs):
        data = draw(mean, n, p, run, outliers, decimals)
        fit = sf.sramlet("y ~ .", data, sigma=sigma and sigma(data), **options)
        test = new_rows(fit.selected, run, decimals)
        error = np.mean((fit.predict(test) - mean(test.to_numpy())) ** 2)
        found, size = len(TRUE_TERMS.intersection(fit.selected)), len(fit.selected)
        scores.append([error, (size - found) / max(size, 1), found / 4, fit.sigma])
    return np.mean(scores, axis=0).tolist()


def spline_gam(x, y, new, segments=17):
    """Eilers and Marx's P-splines on [0, 1], with a penalty per term by GCV."""
    knots = np.arange(-3, segments + 4) / segments

    def expand(values):
        return np.hstack(
            [BSpline.design_matrix(each, knots, 3).toarray() for each in values.T]
        )

    design, second = expand(x), np.diff(np.eye(segments + 3), 2, axis=0)
    gram = design.T @ design

    def solve(penalties):
        roughness = block_diag(*(each * second.T @ second for each in penalties))
        inverse = np.linalg.inv(gram + roughness + 1e-6 * np.eye(len(gram)))
        coef = inverse @ (design.T @ y)
        # Kim and Gu's factor of 1.4 stops GCV's occasional undersmoothing.
        freedom = len(y) - 1.4 * np.sum(inverse * gram)
        return np.sum((y - design @ coef) ** 2) / freedom**2, coef

    penalties, grid = np.full(x.shape[1], 10.0), np.geomspace(0.01, 1e6, 17)
    for term in 2 * list(range(x.shape[1])):
        trials = np.tile(penalties, (grid.size, 1))
        trials[:, term] = grid
        penalties = min(trials, key=lambda trial: solve(trial)[0])
    return expand(new) @ solve(penalties)[1]


def paper():
    rows = []
    for name, options, runs, place in [
        ("SRAMlet", PAPER, 100, 0),
        ("AMlet", AMLET, 30, 1),
        ("AMlet, the authors' sigma", AMLET | {"sigma": authors_sigma}, 30, 1),
    ]:
        for p, published in TABLE_1.items():
            ours = measure(rough, 1024, p, runs, **options)
            pairs = zip(ours, published[place], strict=False)
            rows.append([name, p, *(each for pair in pairs for each in pair), ours[3]])
    header = ["Estimator", "p", "MSE", "paper", "FDR", "paper", "TPR", "paper"]
    print(markdown([*header, "sigma"], rows))


def growth():
    methods = {"SRAMlet": PAPER, "AMlet": AMLET, "Default": {}}
    rows = [
        [name, n, 2 * n, *measure(rough, n, 2 * n, 10, **options)]
        for name, options in methods.items()
        for n in (256, 512, 1024, 2048)
    ]
    print(markdown(["Estimator", "n", "p", "MSE", "FDR", "TPR", "sigma"], rows))


def default():
    rows = [
        ["Table 1", 1024, 100, *measure(rough, 1024, 100, 100)],
        ["Table 1", 777, 100, *measure(rough, 777, 100, 50)],
        ["Table 1, x to 3 decimals", 1024, 100, *measure(rough, 1024, 100, 20, 0, 3)],
        ["Table 1, by GCV", 1024, 100, *measure(rough, 1024, 100, 3, select="gcv")],
        ["Smooth", 500, 50, *measure(smooth, 500, 50, 50)],
    ]
    errors = []
    for run in range(50):
        data, new = draw(smooth, 500, 50, run).to_numpy(), new_rows([], run).to_numpy()
        estimate = spline_gam(data[:, :4], data[:, -1], new)
        errors.append(np.mean((estimate - smooth(new)) ** 2))
    rows.append(["Smooth, spline GAM", 500, 4, float(np.mean(errors)), "", "", ""])
    print(markdown(["Model", "n", "p", "MSE", "FDR", "TPR", "sigma"], rows))


def noise(n=256, p=20, runs=400):
    """How often anything is selected, with the rows sorted by y."""
    designs = {
        "Continuous": lambda rng: table(rng.random((n, p))),
        "Five values each": lambda rng: table(rng.integers(5, size=(n, p))),
        "Rounded to 2 decimals": lambda rng: table(rng.random((n, p)).round(2)),
        "Half of them factors": lambda rng: table(rng.integers(5, size=(n, 10))).astype(
            {f"x{j}": "category" for j in range(5)}
        ),
        "Correlated 0.99": lambda rng: table(
            rng.normal(size=(n, 1)) + 0.1 * rng.normal(size=(n, p))
        ),
    }
    huber = {"loss": "huber"}
    cases = [(name, "Gaussian", {}) for name in designs]
    cases += [
        ("Continuous", "Gaussian", each) for each in (PAPER, huber, {"alpha": 0.2})
    ]
    cases += [("Continuous", "Student's t, 3 df", each) for each in (PAPER, huber)]
    cases += [("Continuous", law, {}) for law in list(NOISES)[1:]]
    rows = []
    for name, law, options in cases:
        selections = 0
        for run in range(runs):
            rng = np.random.default_rng(run)
            data = designs[name](rng)
            y = NOISES[law](rng, n)
            fit = sf.sramlet("y ~ .", data.assign(y=np.sort(y)), **options)
            selections += bool(fit.selected)
        shown = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        rows.append([name, law, shown, selections / runs])
    print(markdown(["Covariates", "Noise", "Options", "Share with a selection"], rows))


def families(n=256, p=20, runs=400):
    """The same for counts, classes and weights. An exposure follows a covariate."""
    rows = []
    for family, level, option in [
        ("gaussian", 0, "weights"),
        *(("poisson", level, "") for level in (-2.5, 0, 3)),
        ("poisson", -1, "offset"),
        ("quasipoisson", 1, ""),
        ("quasipoisson", 1, "offset"),
        *(("binomial", level, "") for level in (0, -3)),
        ("binomial", -1, "weights"),
    ]:
        selections = 0
        for run in range(runs):
            rng = np.random.default_rng(run)
            data, eta, options = table(rng.random((n, p))), np.full(n, level), {}
            exposure = 3 * data.x0.to_numpy() + rng.normal(-1.5, 1, n)
            y = respond(family, eta + exposure * (option == "offset"), rng)
            if option == "offset":
                options["offset"] = exposure
            elif option:
                options["weights"] = trials = np.ceil(np.exp(exposure + 1))
                shares = rng.binomial(trials.astype(int), special.expit(eta)) / trials
                y = shares if family == "binomial" else y / np.sqrt(trials)
            fit = sf.sramlet("y ~ .", data.assign(y=y), family=family, **options)
            selections += bool(fit.selected)
        rows.append([family, level, option, selections / runs])
    print(markdown(["Family", "Intercept", "With", "Share with a selection"], rows))


def power(n=256, p=20, runs=100):
    """How often one weak or narrow curve is found, and how many false terms join it."""
    curves = {
        "A line": lambda x: 0.75 * x,
        "A sine": lambda x: np.sin(2 * np.pi * x) / 2,
        "A step": lambda x: (x > 0.4) / 2,
        "4 sigma on about 10 rows": lambda x: 4 * (np.abs(x - 0.4) < 0.02),
        "8 sigma on about 4 rows": lambda x: 8 * (np.abs(x - 0.4) < 0.008),
    }
    rows = []
    for name, curve in curves.items():
        tables = (draw(lambda x, f=curve: f(x[:, 0]), n, p, k) for k in range(runs))
        chosen = [sf.sramlet("y ~ .", data).selected for data in tables]
        found = float(np.mean(["x0" in terms for terms in chosen]))
        rows.append([name, found, float(np.mean([*map(len, chosen)])) - found])
    print(markdown(["Curve", "Found", "False terms"], rows))


def robust():
    rows = [
        [name, f"{share:.0%}", loss, *measure(mean, n, p, runs, share, loss=loss)[:3]]
        for name, mean, n, p in [
            ("Table 1", rough, 1024, 100),
            ("Smooth", smooth, 500, 50),
        ]
        for share, loss, runs in [
            (0, "sqrt", 20),
            (0, "huber", 20),
            (0.05, "sqrt", 10),
            (0.05, "huber", 20),
        ]
    ]
    print(markdown(["Model", "Outliers", "loss", "MSE", "FDR", "TPR"], rows))


def spectra(nir):
    """Table 2: twenty splits with 128 training rows."""
    tables = [("fat", sf.datasets.load_meatspec(), 133, 14)]
    if nir:
        mashes = pd.read_csv(nir)
        tables.append(("Ethanol", mashes.drop(columns="Glucose"), 2.7, 3.2))
        tables.append(("Glucose", mashes.drop(columns="Ethanol"), 119, 35))
    rows = []
    for response, data, *published in tables:
        scores = []
        for split in range(20):
            order = np.random.default_rng(split).permutation(len(data))
            train, test = data.iloc[order[:128]], data.iloc[order[128:]]
            scores.append([])
            for select in ("gcv", "qut"):
                fit = sf.sramlet(f"{response} ~ .", train, select=select)
                error = np.mean((fit.predict(test) - test[response]) ** 2)
                scores[-1] += [error, len(fit.selected)]
        rows.append([response, *np.mean(scores, axis=0).tolist(), *published])
    header = ["Response", "GCV", "terms", "QUT", "terms"]
    print(markdown([*header, "Paper's SRAMlet", "Paper's lasso"], rows))


if __name__ == "__main__":
    studies = paper, growth, default, noise, families, power, robust
    parts = {each.__name__: each for each in studies}
    parts["spectra"] = lambda: spectra(arguments.nir)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--nir", help="a CSV of Glucose, Ethanol and the channels")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in arguments.parts or parts:
        parts[part]()
