import importlib
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

import sparsefit as sf
from sparsefit import estimators
from sparsefit.estimators import (
    GroupLassoCpRegressor,
    SBITERegressor,
    SRAMletRegressor,
    SubbotinClassifier,
    SubbotinRegressor,
)

ALL = [getattr(estimators, name) for name in estimators.__all__]
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(150, 5)), columns=["y", "a b", "1", "class", "$"])
Y = 6 * X["y"] + 2 * X["1"] + RNG.normal(size=150)
LABELS = np.where(Y + RNG.logistic(size=150) > 0, "up", "down")
TABLE = X.assign(response=Y)


def target(kind):
    return LABELS if is_classifier(kind()) else Y


# The checks' small tables are often separable or overdispersed, of which we warn.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ALL)
def test_scikit_learns_own_checks_pass(kind):
    outcomes = check_estimator(kind(), on_skip=None)
    assert sum(each["status"] == "passed" for each in outcomes) > 45
    check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.parametrize("kind", ALL)
def test_the_parameters_are_the_functions_options(kind):
    options = getattr(sf, kind._function).__kwdefaults__
    absent = {"weights", "offset", "missing"}
    absent |= {"family", "sigma"} if is_classifier(kind()) else set()
    assert kind().get_params() == {k: options[k] for k in options.keys() - absent}


@pytest.mark.parametrize("kind", [k for k in ALL if not is_classifier(k())])
def test_a_regressor_is_its_formula_function(kind):
    fit = getattr(sf, kind._function)("response ~ .", TABLE, keep="$")
    named, bare = kind(keep="$").fit(X, Y), kind(keep=[4]).fit(X.to_numpy(), Y)
    assert named.result_.selected == fit.selected
    np.testing.assert_allclose(named.predict(X), fit.fittedvalues)
    np.testing.assert_allclose(bare.predict(X.to_numpy()), fit.fittedvalues)


def test_the_classifier_is_the_binomial_fit():
    fit = sf.subbotin_glm("c ~ .", X.assign(c=LABELS), family="binomial")
    model = SubbotinClassifier().fit(X, LABELS)
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], fit.fittedvalues)
    assert (model.predict(X) == np.where(fit.fittedvalues > 0.5, "up", "down")).all()


def test_several_classes_work_one_against_the_rest():
    labels = np.argmax(
        X.to_numpy()[:, :3] + np.random.default_rng(1).gumbel(0, 0.3, (150, 3)), 1
    )
    assert (
        OneVsRestClassifier(SubbotinClassifier(nu=1)).fit(X, labels).score(X, labels)
        > 0.6
    )


@pytest.mark.parametrize("kind", [k for k in ALL if is_classifier(k())])
def test_a_classifier_of_several_classes_is_the_multinomial_fit(kind):
    scores = X.to_numpy()[:, :3] + np.random.default_rng(1).gumbel(0, 0.6, (150, 3))
    labels = np.array(["p", "q", "r"])[scores.argmax(axis=1)]
    fit = getattr(sf, kind._function)("c ~ .", X.assign(c=labels), family="multinomial")
    model = kind().fit(X, labels)
    np.testing.assert_allclose(model.predict_proba(X), fit.fittedvalues, atol=1e-9)
    assert (model.predict(X) == fit.predict(which="class")).all()


def test_counts_are_predicted_on_their_own_scale():
    counts = np.random.default_rng(1).poisson(np.exp(X["y"]))
    fit = sf.subbotin_glm("c ~ .", X.assign(c=counts), family="poisson")
    model = SubbotinRegressor(family="poisson").fit(X, counts)
    np.testing.assert_allclose(model.predict(X), fit.fittedvalues)


def test_weights_that_are_not_counts_are_precisions():
    weights = np.linspace(0, 3, 150)
    fit = sf.sbite("response ~ .", TABLE, weights=weights)
    model = SBITERegressor().fit(X, Y, sample_weight=weights)
    np.testing.assert_allclose(model.coef_, fit.params.iloc[1:])
    with pytest.raises(ValueError, match="Divide them by their sum"):
        model.fit(X, Y, sample_weight=np.full(150, 10**9))


def test_counted_rows_are_not_spread_over_folds():
    weights, options = 1 + np.arange(150) % 3, {"select": "cv", "cv": KFold(3), "nu": 1}
    fit = sf.sbite("response ~ .", TABLE, weights=weights, **options)
    model = SBITERegressor(**options).fit(X, Y, sample_weight=weights)
    pd.testing.assert_frame_equal(model.result_.path, fit.path)


def test_groups_take_names_and_positions():
    model = GroupLassoCpRegressor(groups={"pair": ["y", 3]}, lam=5).fit(X, Y)
    assert np.flatnonzero(model.coef_).tolist() == [0, 2, 3]
    with pytest.raises(ValueError, match="no feature 5"):
        GroupLassoCpRegressor(keep=5).fit(X, Y)


@pytest.mark.parametrize("kind", [SubbotinRegressor, SRAMletRegressor])
def test_a_saved_row_number_does_not_shift_the_features(kind):
    saved = X.reset_index()
    with pytest.warns(UserWarning, match="saved row number"):
        selector = SelectFromModel(kind()).fit(saved, Y)
    assert list(selector.get_feature_names_out()) == kind().fit(X, Y).result_.selected


@pytest.mark.parametrize("kind", ALL)
def test_select_from_model_keeps_the_selected_features(kind):
    selector = SelectFromModel(kind()).fit(X, target(kind))
    assert (
        list(selector.get_feature_names_out()) == selector.estimator_.result_.selected
    )
    assert {"y", "1"} <= set(selector.get_feature_names_out())


@pytest.mark.parametrize("kind", [kind for kind in ALL if hasattr(kind, "lam")])
def test_a_grid_search_over_a_pipeline_prefers_the_real_model(kind):
    step = f"{kind.__name__.lower()}__lam"
    lam = 0.3 if kind is SRAMletRegressor else 2
    pipeline = make_pipeline(StandardScaler(), kind())
    search = GridSearchCV(pipeline, {step: [1e4, lam]}, cv=2, error_score="raise")
    assert search.fit(X, target(kind)).best_params_ == {step: lam}
    assert search.best_score_ > 0.8


def test_missing_scikit_learn_is_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "sparsefit.estimators")
    monkeypatch.delitem(sys.modules, "sparsefit._sklearn")
    with pytest.raises(ImportError, match=r'\A.*pip install "\.\[sklearn\]".*\Z'):
        importlib.import_module("sparsefit.estimators")
