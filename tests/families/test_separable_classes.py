import numpy as np
import pandas as pd
import pytest

import sparsefit as sf


@pytest.mark.filterwarnings("ignore:The selected terms separate")
def test_sbite_tells_apart_classes_that_many_columns_separate():
    rng, labels = np.random.default_rng(0), np.arange(460) % 4
    X = rng.standard_normal((460, 500))
    X[:, :40] += 1.6 * (labels[:, None] == np.arange(40) % 4)
    data = pd.DataFrame(X).add_prefix("x").assign(y=np.array(list("abcd"))[labels])
    fit, plain = (
        sf.sbite("y ~ .", data[:60], family="multinomial", select=rule)
        for rule in ("auto", "bic")
    )
    assert "stops far short" in " ".join(str(fit.summary()).split())
    assert fit.score(data[60:]) < 0.5 * plain.score(data[60:])
