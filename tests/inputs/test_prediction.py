"""New rows as people bring them, for every kind of result."""

import numpy as np
import pandas as pd
import pytest

import sparsefit as sf


@pytest.fixture
def result(model, data):
    result = model(
        "y ~ x + log(t) + noise + f",
        data.assign(y=lambda d: d.y - d.t / 20 + np.log(d.t)),
        **({"curves": False} if model is sf.autofit else {}),
    )
    assert result.selected == ["x", "log(t)", "f"]
    return result


def test_missing_values_give_nan_in_place(result, data):
    new = data[:6].set_axis(list("aabbcc")).astype({"t": "Int64"})
    new.iloc[0, 0], new.iloc[2, 1], new.iloc[4, 3] = np.nan, pd.NA, None
    expected = result.fittedvalues[:6].set_axis(new.index)
    expected.iloc[::2] = np.nan
    pd.testing.assert_series_equal(result.predict(new), expected)
    assert result.predict(new, which="terms").isna().to_numpy().sum() == 3
    assert result.predict(new.assign(f=np.nan, t=None)).isna().all()
    assert result.predict(new[:0]).empty


def test_fewer_levels_and_reordered_columns(result, data):
    new = data[data.f != "a"].iloc[:, ::-1]
    for each in (new, new.assign(f=pd.Categorical(new.f, list("zcb")))):
        np.testing.assert_allclose(result.predict(each), result.fittedvalues[new.index])


def test_a_column_that_was_not_selected_is_not_needed(result, data):
    for new in (
        data[["x", "t", "f"]],
        data.assign(noise=np.nan),
        data.assign(noise="?"),
    ):
        np.testing.assert_allclose(result.predict(new), result.fittedvalues)


def test_unusable_rows_get_an_error_that_names_the_cause(result, data):
    for new, message in [
        (data.assign(f="d"), "'f' holds levels that the fit has not seen: 'd'"),
        (data.assign(f=1), "'f' holds numbers, not labels: 1"),
        (data.assign(x="1,5"), "'x' was numeric in the fit, but holds.*'1,5'"),
        (data.assign(t="1,5"), "'t' is mostly numbers but is stored as text"),
        (data.assign(x=np.inf), "'x' is infinite"),
        (data.assign(t=0), r"'log\(t\)' is infinite"),
        (data.rename(columns={"t": "T"}), "'t' is not a column.*Did you mean 'T'"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.predict(new)


def test_b_splines_are_constant_beyond_the_training_range(model, data):
    result = model("y ~ bs(x, df=4) + t + f", data)
    assert "bs(x, df=4)" in result.selected
    ends = data.loc[[data.x.idxmin(), data.x.idxmax()]]
    beyond = result.predict(ends.assign(x=[-1e6, 1e6]))
    np.testing.assert_allclose(beyond, result.fittedvalues[ends.index])
