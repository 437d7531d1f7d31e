import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.uniform(1, 2, 40),
            "x": rng.normal(size=40),
            "z": rng.uniform(1, 2, 40),
            "k": rng.integers(1, 9, 40),
            "f": list("abcd") * 10,
        }
    )
