"""Check an installed sparsefit: its files, and every model on the bundled data."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sparsefit as sf

CHECKOUT = Path(__file__).resolve().parents[1]
INSTALLED = Path(sf.__file__).resolve().parent


def check_files() -> None:
    source = CHECKOUT / "sparsefit"
    assert source != INSTALLED, "This is the checkout, and not an installed copy."
    code = [*source.rglob("*.py"), *source.rglob("*.pyi"), source / "py.typed"]
    data = [*CHECKOUT.glob("datasets/*.csv"), CHECKOUT / "datasets/README.md"]
    wanted = [INSTALLED / file.relative_to(source) for file in code]
    wanted += [INSTALLED / "_data" / file.name for file in data]
    missing = [str(file) for file in wanted if not file.is_file()]
    assert not missing, f"The package lacks {missing}."


def check_autofit() -> None:
    """Beat the model with no terms in four families, and survive the model file."""
    cases = [
        ("O3 ~ .", sf.datasets.load_ozone()),
        ("gender ~ . - id", sf.datasets.load_hsb()),
        ("prog ~ . - id", sf.datasets.load_hsb()),
        ("Surv(time, status) ~ .", sf.datasets.load_veteran()),
    ]
    for formula, data in cases:
        train, test = data[::2], data[1::2]
        fit = sf.autofit(formula, train)
        empty = sf.autofit(formula.partition("~")[0] + "~ 1", train)
        assert fit.converged
        assert fit.score(test) < empty.score(test)
        with TemporaryDirectory() as folder:
            fit.save(path := Path(folder, "model.json"))
            assert sf.load(path).predict(test).equals(fit.predict(test))
        print(fit)


def check_models() -> None:
    prostate = sf.datasets.load_prostate()
    linear = sf.elastic_net, sf.sbite, sf.subbotin_glm, sf.group_lasso_cp
    for model in (*linear, sf.sramlet):
        fit = model("lpsa ~ .", prostate)
        assert fit.converged
        assert "lcavol" in fit.selected
        assert "lcavol" in str(fit.summary())
        np.testing.assert_allclose(fit.predict(prostate), fit.fittedvalues, atol=1e-8)
        print(f"{model.__name__}: {', '.join(fit.selected)}")


def check_denoising() -> None:
    steps = np.repeat([0.0, 5.0, 2.0], 200)
    noisy = steps + np.random.default_rng(0).normal(size=steps.size)
    assert np.mean((sf.denoise(noisy).estimate - steps) ** 2) < 0.5


if __name__ == "__main__":
    check_files()
    check_autofit()
    check_models()
    check_denoising()
    print(f"sparsefit {sf.__version__} works in {INSTALLED}")
