"""False events and power of `detect_bursts`, and the SBITE paper's section 4.4."""

import warnings

import numpy as np
from scipy.signal import lfilter

import sparsefit as sf
from benchmarks.tables import markdown

ALPHA = 0.05
BURSTS = [(1.3, (1, 3, 0.2)), (1.5, (1, 3, 0.2)), (1.7, (1, 3, 0.2)), (2.5, (1, 1, 1))]
# Denominators of autoregressive filters.
SPECTRA = {
    "white": [1],
    "AR(1), 0.9": [1, -0.9],
    "band-pass AR(2)": [1, -1.2, 0.8],
    "narrow resonance": [1, -1.9, 0.998],
    "twice integrated": [1, -2, 1],
}


def noise(spectrum, size, rng):
    shocks = rng.normal(size=(size + 5000, 3))
    return lfilter([1], SPECTRA[spectrum], shocks, axis=0)[5000:]


def false_share(spectrum, size, runs, mixing=0.0, **options):
    rng = np.random.default_rng(0)
    draws = (noise(spectrum, size, rng) @ (np.eye(3) + mixing) for _ in range(runs))
    found = [len(sf.detect_bursts(y, alpha=ALPHA, **options)) > 0 for y in draws]
    return f"{np.mean(found):.1%}"


def unsteady(runs=100):
    """AR(1) noise that breaks an assumption: how often it gives events."""

    def shaped(shocks):
        return lfilter([1], SPECTRA["AR(1), 0.9"], shocks, axis=0)

    def cases(rng, size):
        t, shape = np.linspace(0, 1, size)[:, None], (size, 3)
        y = shaped(rng.normal(size=shape))
        return {
            **{
                f"t({df}) shocks": shaped(rng.standard_t(df, shape))
                for df in (3, 10, 20)
            },
            "sd rises by half": y * (1 + t / 2),
            "sd rises tenfold": y * 10**t,
            "sd triples midway": y * (1 + 2 * (t > 0.6)),
            "sd doubles in the last tenth": y * (1 + (t > 0.9)),
            "sd swings by half, 20 times": y * (1 + np.sin(40 * np.pi * t) / 2),
            "40% zeros, mean 100": (y + 100) * (np.abs(t - 0.5) > 0.2),
            "sd 0.3, rounded": np.round(0.3 * y / y.std()),
            "clipped at one sd": np.clip(y, -y.std(), y.std()),
        }

    rng, sizes, outcomes = np.random.default_rng(0), (2**11, 2**13), {}
    for size in np.repeat(sizes, runs):
        for name, y in cases(rng, size).items():
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = len(sf.detect_bursts(y, alpha=ALPHA)) > 0
            outcomes.setdefault(name, []).append([found, found and not caught])
    rows = [
        [name, *(f"{x:.0%}" for x in np.reshape(each, (2, runs, 2)).mean(axis=1).flat)]
        for name, each in outcomes.items()
    ]
    labels = [f"{size:,}: {what}" for size in sizes for what in ("any", "unwarned")]
    print(markdown(["False events", *labels], rows))


def injection(height, runs=40, size=2**14, centre=1500):
    """Section 4.4: levelwise SURE, on blocks of channels and on each alone."""
    lags, rng = np.arange(size) - centre, np.random.default_rng(0)
    burst = height * np.exp(-((lags / 12) ** 2)) * np.sin(2 * np.pi * lags / 12)
    truth, near = np.outer(burst, (1, 3, 0.2)), np.abs(lags) < 50
    options = {"method": "sbite", "select": "sure", "noise": "colored"}
    options |= {"spin": False, "wavelet": "sym8", "level": 10}
    errors, found = [], []
    for _ in range(runs):
        y = noise("band-pass AR(2)", size, rng) + truth
        blockwise = sf.denoise(y, channel_axis=1, **options).estimate
        alone = np.transpose([sf.denoise(each, **options).estimate for each in y.T])
        squares = np.square([blockwise - truth, alone - truth])
        relative = squares[:, near].sum(axis=1) / np.sum(truth**2, axis=0)
        errors.append(
            np.column_stack([relative, squares[:, ~near].mean(axis=(1, 2)) / y.var()])
        )
        found.append(finds(y, ALPHA, centre))
    pairs = (f"{a:.2g} ({b:.2g})" for a, b in np.mean(errors, axis=0).T)
    return [height, *pairs, f"{np.mean(found):.0%}"]


def power(height, amplitudes, runs=600, size=2**14):
    """The share of runs in which each way of searching finds a sine-Gaussian burst."""
    rng, found = np.random.default_rng(0), []
    for _ in range(runs):
        centre = rng.uniform(1000, size - 1000)
        lags = np.arange(size) - centre
        burst = height * np.exp(-((lags / 12) ** 2)) * np.sin(2 * np.pi * lags / 12)
        y = noise("AR(1), 0.9", size, rng) + np.outer(burst, amplitudes)
        searches = [[(y, ALPHA)], [(channel, ALPHA / 3) for channel in y.T]]
        found.append([any(finds(*each, centre) for each in way) for way in searches])
    joint, apart = np.transpose(found)
    return (
        f"{joint.mean():.1%}",
        f"{apart.mean():.1%}",
        np.sum(joint > apart),
        np.sum(apart > joint),
    )


def finds(y, alpha, centre):
    return (np.abs(sf.detect_bursts(y, alpha=alpha)["peak"] - centre) < 50).any()


def main():
    sizes = {256: 500, 2**11: 500, 2**14: 300}
    cases = {name: {"spectrum": name} for name in SPECTRA}
    cases["AR(1), correlated channels"] = {"spectrum": "AR(1), 0.9", "mixing": 1.0}
    cases['AR(1), norm="min"'] = {"spectrum": "AR(1), 0.9", "norm": "min"}
    rows = [
        [
            name,
            *(
                false_share(size=size, runs=runs, **case)
                for size, runs in sizes.items()
            ),
        ]
        for name, case in cases.items()
    ]
    print(markdown(["Any false event", *(f"{size:,} samples" for size in sizes)], rows))
    long = false_share("AR(1), 0.9", 2**18, 100)
    print(f"AR(1) noise of 262,144 samples, in four segments: {long}\n")

    unsteady()
    header = ["Height", "Channel 1", "Channel 2", "Channel 3", "Noise left", "Detected"]
    print(markdown(header, map(injection, (3, 5, 10))))

    rows = [[*burst, *power(*burst)] for burst in BURSTS]
    header = [
        "Height",
        "Amplitudes",
        "Together",
        "Apart",
        "Only together",
        "Only apart",
    ]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
