"""Three tables and one call: a small model, curves, and nearly collinear spectra."""

import sparsefit as sf


def prostate():
    print("Prostate: which of eight clinical measures explain log PSA?\n")
    fit = sf.autofit("lpsa ~ .", sf.datasets.load_prostate())
    print(fit.summary(), end="\n\n")
    print("P-values and intervals that allow for the selection:")
    print(fit.inference().drop(columns="frequency").head(4).round(3))


def ozone():
    print("\n\nOzone: the weather's effects are curves, and autofit finds that out.\n")
    data = sf.datasets.load_ozone()
    test = data[::5]
    fit = sf.autofit("O3 ~ .", data.drop(test.index))
    print(fit.candidates.round(2), end="\n\n")
    bounds = fit.predict(test, interval="prediction", level=0.9)
    inside = test["O3"].between(bounds["lower"], bounds["upper"])
    print(f"90% prediction intervals hold {inside.sum()} of {len(test)} new days.")


def meatspec():
    print("\n\nMeatspec: fat from 100 absorbances (Tecator Infratec analyser).\n")
    data = sf.datasets.load_meatspec()
    train, test = data[:172], data[172:]
    fit = sf.autofit("fat ~ .", train)
    print(fit.summary(), end="\n\n")
    error = fit.score(test) ** 0.5
    print(f"Root mean squared error on {len(test)} new samples: {error:.2f}")
    print(f"Standard deviation of their fat: {test['fat'].std():.2f}")


if __name__ == "__main__":
    prostate()
    ozone()
    meatspec()
