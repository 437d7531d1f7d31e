"""False events and power of `detect_bursts`."""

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
