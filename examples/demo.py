"""Select clinical measures for prostate, and predict fat from the meatspec spectra."""

import numpy as np

import sparsefit as sf


def prostate():
    data = sf.datasets.load_prostate()
    print("Prostate: which of eight measures explain log PSA?\n")
    print(sf.sbite("lpsa ~ .", data).summary(), end="\n\n")
    for model in sf.subbotin_glm, sf.group_lasso_cp:
        print(f"{model.__name__} selects {', '.join(model('lpsa ~ .', data).selected)}")


def meatspec():
    data = sf.datasets.load_meatspec()
    train, test = data.iloc[:172], data.iloc[172:]
    fit = sf.sbite("fat ~ .", train)
    error = np.sqrt(np.mean((fit.predict(test) - test["fat"]) ** 2))
    print("\nMeatspec: fat from 100 absorbances (Tecator Infratec analyser)\n")
    print(fit.summary(), end="\n\n")
    print(f"Root mean squared error on {len(test)} new samples: {error:.2f}")
    print(f"Standard deviation of their fat: {test['fat'].std():.2f}")


if __name__ == "__main__":
    prostate()
    meatspec()
