"""subbotin_glm's false and true terms in the families beyond the first three."""

import warnings

import numpy as np

import sparsefit as sf
from benchmarks.designs import OTHER_FAMILIES, any_response, autoregressive
from benchmarks.tables import markdown

ROWS, COLUMNS, SIGNALS = 300, 1000, range(0, 1000, 200)
SIZES = {"multinomial": 1.0, "cox": 0.6, "negativebinomial": 0.4, "gamma": 0.4}


def selected(family, size, seed):
    rng = np.random.default_rng([seed, size > 0])
    X = autoregressive(rng, ROWS, COLUMNS, 0.5)
    formula, data = any_response(rng, X, family, size, SIGNALS)
    return {
        int(term[1:]) for term in sf.subbotin_glm(formula, data, family=family).selected
    }


def main(noise_runs=100, signal_runs=30):
    rows = []
    for family in OTHER_FAMILIES:
        empty = np.mean([not selected(family, 0, seed) for seed in range(noise_runs)])
        found = [selected(family, SIZES[family], seed) for seed in range(signal_runs)]
        true = np.mean([len(each & set(SIGNALS)) for each in found])
        rows.append(
            [
                family,
                f"{empty:.0%}",
                SIZES[family],
                true,
                np.mean([*map(len, found)]) - true,
            ]
        )
    print(
        markdown(
            ["Family", "Empty on noise", "Signals' size", "True terms", "False terms"],
            rows,
        )
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
