"""`denoise` beside scikit-image, the Subbotin paper's Table 2, section 3.1 of the
SRAMlet paper, and Anscombe's transform.
"""

import numpy as np
import pywt
from scipy.stats import poisson
from skimage.restoration import denoise_wavelet

import sparsefit as sf
from benchmarks.studies.functions import FUNCTIONS, sampled, scaled
from benchmarks.tables import markdown

TABLE_2_RULES = {
    "hard, BIC": {"method": "hard", "select": "bic"},
    "hard, SURE": {"method": "hard", "select": "sure"},
    "soft, SLIC": {"method": "soft", "select": "slic"},
    "soft, SURE": {"method": "soft", "select": "sure"},
    "l_nu, SLIC": {"method": "subbotin", "select": "slic"},
    "l_nu, SURE": {"method": "subbotin", "select": "sure"},
}
TABLE_2 = {
    ("blocks", 256): [73, 77, 68, 66, 64, 68],
    ("blocks", 1024): [39, 37, 43, 36, 34, 35],
    ("blocks", 4096): [18, 15, 21, 16, 15, 15],
    ("bumps", 256): [88, 124, 75, 83, 90, 92],
    ("bumps", 1024): [40, 47, 52, 44, 44, 40],
    ("bumps", 4096): [17, 15, 18, 16, 15, 14],
    ("heavisine", 256): [35, 22, 23, 22, 22, 22],
    ("heavisine", 1024): [19, 11, 8.9, 9.5, 9.5, 9.9],
    ("heavisine", 4096): [10, 3.6, 3.6, 3.7, 3.3, 3.8],
    ("Doppler", 256): [38, 49, 69, 52, 45, 47],
    ("Doppler", 1024): [21, 19, 25, 19, 19, 18],
    ("Doppler", 4096): [10, 4.9, 8.1, 6.4, 5.3, 5],
    ("zero", 256): [29, 15, 6, 11, 9, 12],
    ("zero", 1024): [16, 4.1, 1.7, 3.8, 2.8, 4.3],
    ("zero", 4096): [8.5, 1.1, 0.4, 1, 0.8, 1.2],
}


def error(smoother, truth, runs, sigma=1):
    """The mean squared error under Gaussian noise, the same for every smoother."""
    draws = np.random.default_rng(0).normal(truth, sigma, (runs, *truth.shape))
    return float(np.mean([(smoother(y) - truth) ** 2 for y in draws]))


def ours(**options):
    return lambda y: sf.denoise(y, **options).estimate


def against_scikit_image():
    smoothers = {
        "sparsefit": ours(),
        "scikit-image": denoise_wavelet,
        "scikit-image, sym8": lambda y: denoise_wavelet(y, wavelet="sym8"),
    }
    rows = [
        [
            f"{name}, N = {size}",
            *(
                100 * error(each, sampled(name, size, 7), 100)
                for each in smoothers.values()
            ),
        ]
        for size in (1024, 1000)
        for name in FUNCTIONS
    ]
    camera = pywt.data.camera().astype(float)
    for sigma in (10, 25, 50):
        errors = (error(each, camera, 1, sigma) for each in smoothers.values())
        rows.append(
            [f"camera, sigma = {sigma}", *(100 * each / sigma**2 for each in errors)]
        )
    print(markdown(["MISE x 100 / sigma²", *smoothers], rows))


def table_2():
    rows = []
    for (name, size), published in TABLE_2.items():
        truth = np.zeros(size) if name == "zero" else sampled(name, size, 7)
        row = [f"{name}, N = {size}"]
        for options, theirs in zip(TABLE_2_RULES.values(), published, strict=True):
            smoother = ours(**options, wavelet="sym8", spin=False, sigma=1)
            mise = 100 * error(smoother, truth, 30)
            row.append(f"{mise:.{int(mise < 9.95)}f} ({theirs})")
        rows.append(row)
    print(markdown(["MISE x 100", *TABLE_2_RULES], rows))


def neighbours():
    cai = {"method": "block", "lam": np.sqrt(4.505 * 7), "nu": 2, "s": 1}
    rules = {
        "Single details": {"method": "sbite", "spin": False},
        "Blocks": {"method": "block", "spin": False},
        "Cai's threshold": cai | {"spin": False},
        "Single, spun": {"method": "sbite"},
        "Blocks, spun": {"method": "block"},
    }
    smoothers = [ours(**each, wavelet="sym8", sigma=1) for each in rules.values()]
    rows = [
        [name, *(100 * error(each, sampled(name, 1024, 7), 30) for each in smoothers)]
        for name in FUNCTIONS
    ]
    print(markdown(["MISE x 100", *rules], rows))


def haar_details(signal):
    return np.concatenate(pywt.wavedec(signal, "haar", level=7)[1:])


def square_root():
    """Thresholding all the orthonormal details at once is waveshrink."""
    rng, scores, needles = np.random.default_rng(0), {}, []
    for _ in range(100):
        truth = scaled("blocks", np.sort(rng.uniform(size=1024)), 3)
        y = rng.normal(truth)
        means, details = haar_details(truth), haar_details(y)
        support = np.abs(means) > 1e-9
        needles.append(support.sum())
        sigma = sf.denoise(y, wavelet="haar", spin=False).sigma
        fits = {
            "square-root, QUT": sf.threshold(details, method="sqrt"),
            "soft, QUT": sf.threshold(
                details, method="soft", select="qut", sigma=sigma
            ),
            "square-root, SURE": sf.threshold(
                details, method="sqrt", select="sure", sigma=sigma
            ),
            "soft, SURE": sf.threshold(details, method="soft", sigma=sigma),
        }
        lams = np.linspace(0.5, 3, 101)
        losses = [np.sum((pywt.threshold(details, lam) - means) ** 2) for lam in lams]
        fits["oracle"] = sf.threshold(
            details, method="soft", lam=lams[np.argmin(losses)], sigma=1
        )
        for name, fit in fits.items():
            false = np.sum(fit.selected & ~support) / max(fit.selected.sum(), 1)
            loss = np.sum((fit.estimate - means) ** 2) / y.size
            scores.setdefault(name, []).append(
                [false, fit.selected[support].mean(), loss, fit.sigma]
            )
    rows = [[name, *np.median(each, axis=0)] for name, each in scores.items()]
    print(markdown(["Median", "FDR", "TPR", "Loss per sample", "Sigma"], rows))
    print(f"Median number of non-zero details: {np.median(needles):g} (56)\n")


def anscombe(counts, unbiased):
    """The Gaussian default on 2 sqrt(y + 3/8), inverted by algebra or without bias."""
    roots = sf.denoise(2 * np.sqrt(counts + 3 / 8), sigma=1).estimate
    if not unbiased:
        return np.maximum(roots**2 / 4 - 3 / 8, 0)
    means, values = np.linspace(0, 30, 301) ** 2, np.arange(1100)
    expected = poisson.pmf(values, means[:, None]) @ (2 * np.sqrt(values + 3 / 8))
    return np.interp(roots, expected, means)


def counts():
    smoothers = {
        "Default": ours(family="poisson"),
        "l1 likelihood": ours(family="poisson", spin=False),
        "Anscombe": lambda y: anscombe(y, unbiased=False),
        "Anscombe, unbiased inverse": lambda y: anscombe(y, unbiased=True),
    }
    rng, rows = np.random.default_rng(0), []
    for mean in (0.25, 1, 4):
        for name in FUNCTIONS:
            shape = sampled(name, 1024, 1)
            shape -= shape.min()
            truth = mean * (0.1 + 0.9 * shape / shape.mean())
            draws = rng.poisson(truth, (20, truth.size))
            errors = (
                np.mean([(each(y) - truth) ** 2 for y in draws])
                for each in smoothers.values()
            )
            rows.append(
                [f"{name}, mean {mean}", *(100 * each / mean for each in errors)]
            )
    print(markdown(["MISE x 100 / mean", *smoothers], rows))


if __name__ == "__main__":
    against_scikit_image()
    table_2()
    neighbours()
    square_root()
    counts()
