"""`denoise` on what real recordings bring: photographs, outliers, correlated channels,
high frequencies, gaps, clipping and rounding.
"""

import time
import warnings

import numpy as np
import pywt

import sparsefit as sf
from benchmarks.studies.functions import FUNCTIONS, sampled
from benchmarks.tables import markdown

SIZE, CHANNELS = 1024, 16
GREY = ["camera", "brick", "coins", "moon", "gravel", "text"]
COLOUR = ["astronaut", "chelsea", "coffee", "rocket"]
SIGMAS = (10, 25, 50)
OSCILLATING = ["HiSine", "LinChirp", "TwoChirp", "MishMash", "WernerSorrows", "Riemann"]


def with_outliers(rng, size):
    noise = rng.normal(size=size)
    places = rng.choice(size, size // 100, replace=False)
    noise[places] += rng.choice([-10, 10], places.size)
    return noise


NOISES = {
    "Gaussian": lambda rng, size: rng.normal(size=size),
    "1% outliers": with_outliers,
    "t(3)": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
}
SHARING = {
    "one signal": lambda f, rng: np.tile(f, (CHANNELS, 1)),
    "random multiples": lambda f, rng: np.outer(rng.normal(size=CHANNELS), f),
    "shifted copies": lambda f, rng: np.array(
        [np.roll(f, 61 * k) for k in range(CHANNELS)]
    ),
}


def correlated(correlation, shape, rng):
    """Unit noise, channels first, with one correlation between every two channels."""
    own, shared = rng.normal(size=shape), rng.normal(size=shape[1:])
    return np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared


def measure(y, truth, **options):
    """The mean squared error, whether there was a warning, and sigma."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sf.denoise(y, **options)
    return np.mean((fit.estimate - truth) ** 2), bool(caught), np.mean(fit.sigma)


def timed_psnr(smoother, truth, sigma):
    y = np.random.default_rng(0).normal(truth, sigma)
    start = time.process_time()
    error = np.mean((smoother(y, sigma) - truth) ** 2)
    return 10 * np.log10(255**2 / error), time.process_time() - start


def ours(y, sigma):
    return sf.denoise(y, channel_axis=2 if y.ndim > 2 else None).estimate


def by_bm3d(y, sigma):
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return (bm3d.bm3d_rgb if y.ndim > 2 else bm3d.bm3d)(y, sigma, profile)


def photographs():
    from skimage import data

    rows = []
    for kind, names in {"Grey": GREY, "Colour": COLOUR}.items():
        scores = []
        for name in names:
            whole = getattr(data, name)().astype(float)
            top, left = (max(side - 256, 0) // 2 for side in whole.shape[:2])
            truth = whole[top : top + 256, left : left + 256]
            runs = [[timed_psnr(f, truth, s) for s in SIGMAS] for f in (ours, by_bm3d)]
            scores.append(np.mean(runs, axis=1))
        labels = [*names, f"{kind}, mean"]
        for label, each in zip(labels, [*scores, np.mean(scores, 0)], strict=True):
            (psnr, seconds), (peer, theirs) = each
            figures = psnr, peer, peer - psnr, seconds / theirs
            rows.append([label, *(f"{figure:.2f}" for figure in figures)])
    print(markdown(["PSNR, dB", "sparsefit", "BM3D", "Gap", "Time over BM3D's"], rows))


def heavy_tails(runs=40):
    def mean(name, kind, **options):
        truth = sampled(name, SIZE, 7)
        draws = (NOISES[kind](np.random.default_rng(k), SIZE) for k in range(runs))
        return np.mean([measure(truth + e, truth, **options) for e in draws], axis=0)

    clean, rows = np.array([mean(name, "Gaussian")[0] for name in FUNCTIONS]), []
    for kind in NOISES:
        for noise in ("white", "heavy"):
            errors, warned, _ = np.transpose(
                [mean(f, kind, noise=noise) for f in FUNCTIONS]
            )
            ratios = [
                f"{each:.2f}" for each in (*errors / clean, np.mean(errors / clean))
            ]
            rows.append([f'{kind}, `"{noise}"`', *ratios, f"{warned.mean():.0%}"])
    print(markdown(["Noise, and `noise`", *FUNCTIONS, "Mean", "Warned"], rows))


def channels(runs=3):
    rng, rows = np.random.default_rng(0), []
    for correlation in (0, 0.5, 0.9):
        row = [correlation]
        for spread in SHARING.values():
            errors = np.zeros((len(FUNCTIONS), 2))
            for k, name in runs * list(enumerate(FUNCTIONS)):
                truth = spread(sampled(name, SIZE, 7), rng)
                y = truth + correlated(correlation, truth.shape, rng)
                alone = np.mean(
                    [measure(*pair)[0] for pair in zip(y, truth, strict=True)]
                )
                errors[k] += measure(y, truth, channel_axis=0)[0], alone
            row.append(f"{np.mean(errors[:, 0] / errors[:, 1]):.2f}")
        rows.append(row)
    print(markdown(["Correlation", *SHARING], rows))


def awkward(runs=20):
    """Each case draws the data, and gives what an estimate should come close to."""
    wave, kept = sampled("heavisine", SIZE, 7), np.abs(np.arange(SIZE) - 500) > 300
    cases = {
        "60% zeros": lambda e: ((wave + e) * kept, wave * kept),
        "clipped at ±6": lambda e: (np.clip(wave + e, -6, 6), np.clip(wave, -6, 6)),
        "sd 0.3, rounded": lambda e: (np.round(wave / 3 + 0.3 * e), wave / 3),
    }
    for name in OSCILLATING:
        f = pywt.data.demo_signal(name, SIZE).real
        f *= 7 / f.std()
        cases[name] = lambda e, f=f: (f + e, f)
    rows = []
    for name, case in cases.items():
        draws = [case(e) for e in np.random.default_rng(0).normal(size=(runs, SIZE))]
        error, warned, sigma = np.mean([measure(*each) for each in draws], axis=0)
        ratio = error / np.mean([(y - truth) ** 2 for y, truth in draws])
        rows.append([name, f"{sigma:.2f}", f"{ratio:.2f}", f"{warned:.0%}"])
    print(markdown(["Signal", "Sigma", "Error over the input's", "Warned"], rows))


if __name__ == "__main__":
    photographs()
    heavy_tails()
    channels()
    awkward()
