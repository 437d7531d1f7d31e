"""The formula models as scikit-learn estimators, for tables of numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

import sparsefit
from sparsefit._arrays import Floats, Indices
from sparsefit._options import Grid
from sparsefit._runtime import import_extra
from sparsefit.models.options import BY_FOLDS
from sparsefit.results.predictor import spreads

if not TYPE_CHECKING:
    import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = [
    "AutofitClassifier",
    "AutofitRegressor",
    "ElasticNetClassifier",
    "ElasticNetRegressor",
    "GroupLassoCpRegressor",
    "SBITERegressor",
    "SRAMletRegressor",
    "SubbotinClassifier",
    "SubbotinRegressor",
]

MOST_REPEATED_CELLS = 1 << 27
ABSENT = -700.0  # the logit of a class that the fit never saw

Estimator = TypeVar("Estimator")


@dataclass_transform(kw_only_default=True, eq_default=False)
def _parameters(estimator: type[Estimator]) -> type[Estimator]:
    """Make the annotated attributes, inherited ones too, the estimator's parameters."""
    return dataclass(kw_only=True, eq=False, repr=False)(estimator)


@_parameters
class _Estimator(BaseEstimator):
    """Fits ``y ~ .`` by a formula function, whose options are the parameters."""

    _function: ClassVar[str]
    # SelectFromModel reads this, and then keeps the non-zero features, not the largest.
    penalty = "l1"

    keep: Any = None
    random_state: Any = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def _validate(self, X: Any, y: Any) -> tuple[Floats, Any]:
        numeric = isinstance(self, RegressorMixin)
        return validate_data(
            self, X, y, dtype=np.float64, y_numeric=numeric, ensure_min_samples=2
        )

    def _fit(self, X: Floats, y: Floats, sample_weight: Any, **fixed: Any) -> Indices:
        """Set `result_`, and return the feature of each of its terms."""
        names, options = self._names(), self.get_params(deep=False) | fixed
        if not (folds := options.get("select") in BY_FOLDS):
            options.pop("cv", None)  # A search over `select` sets it for one rule only.
        weights = None if sample_weight is None else _check_weights(sample_weight, y)
        # Copies of a row must not fall into different folds.
        if weights is not None and not (folds or (weights % 1).any()):
            X, y, weights = *_repeat(X, y, weights), None
        options["keep"] = _by_name(options["keep"], names)
        if isinstance(groups := options.get("groups"), Mapping):
            options["groups"] = {key: _by_name(groups[key], names) for key in groups}
        for name in {"penalty_factor", "bounds"} & options.keys():
            if isinstance(given := options[name], Mapping):
                options[name] = {_by_name(key, names): given[key] for key in given}
        response, frame = "y", self._frame(X)
        while response in names:
            response += "_"
        frame[response] = y
        function: Callable[..., Any] = getattr(sparsefit, self._function)
        self.result_ = function(f"{response} ~ .", frame, weights=weights, **options)
        return np.array(self.result_._sample.spec.encoding.terms, dtype=np.intp)

    def _names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{position}" for position in range(self.n_features_in_)]

    def _frame(self, X: Floats) -> pd.DataFrame:
        # The result keeps its rows, and nothing tells it when an array is changed.
        return pd.DataFrame(X, columns=self._names(), copy=True)

    def _share_out(self, features: Indices) -> None:
        """Set each feature's share of the fit's variance."""
        model, sample = self.result_._predictor, self.result_._sample
        sizes = spreads(model.parts(sample.matrix(model.columns)))
        squares = (sizes / (sizes.max(initial=0) or 1)) ** 2
        self.feature_importances_ = np.zeros(self.n_features_in_)
        self.feature_importances_[features[model.terms]] = squares / (
            squares.sum() or 1
        )

    def _predict(self, X: Any, which: str) -> Floats:
        frame = self._frame(self._new_rows(X))
        return self.result_.predict(frame, which).to_numpy(copy=True)

    def _new_rows(self, X: Any) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)


@_parameters
class _Linear(_Estimator):
    select: str = "auto"
    lam: Grid = None
    cv: Any = None

    def _fit_linear(
        self, X: Floats, y: Floats, sample_weight: Any, **fixed: Any
    ) -> tuple[Floats, Any]:
        """The coefficient of each feature, and the intercept."""
        features = self._fit(X, y, sample_weight, **fixed)
        params = self.result_.params.to_numpy()
        coef = np.zeros((self.n_features_in_, *params.shape[1:]))
        coef[features] = params[1:]
        return coef, params[0] if params.ndim > 1 else float(params[0])


class _LinearRegressor(RegressorMixin, _Linear):
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select the features and estimate their coefficients.

        Weights that are all whole numbers count repeated rows, as scikit-learn expects.
        Any others, and all with ``select="cv"``, are precision weights.
        """
        X, y = self._validate(X, y)
        self.coef_, self.intercept_ = self._fit_linear(X, y, sample_weight)
        return self

    def predict(self, X: Any) -> Floats:
        """The mean of the response in each row."""
        predictor = self._new_rows(X) @ self.coef_ + self.intercept_
        return self.result_._family.mean(predictor)


class _Classifier(ClassifierMixin, _Estimator):
    def _encode(self, X: Any, y: Any) -> tuple[Floats, Floats, str]:
        """Set `classes_`; return the features, the classes' numbers and the family."""
        X, y = self._validate(X, y)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class, so there is nothing to tell apart.")
        family = "binomial" if len(self.classes_) == 2 else "multinomial"
        return X, codes.astype(np.float64), family

    def _widen(self, values: Floats, fill: float) -> Floats:
        """Give a column to each class whose rows all had no weight."""
        if values.ndim == 1:
            return values
        wide = np.full((len(values), len(self.classes_)), fill)
        wide[:, self.result_._sample.spec.classes] = values
        return wide

    def decision_function(self, X: Any) -> Floats:
        raise NotImplementedError

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities of the classes, a row for each row."""
        logits = self.decision_function(X)
        if logits.ndim == 1:
            logits = np.column_stack([-logits, logits])
        return self.result_._family.mean(logits)

    def predict(self, X: Any) -> Any:
        """The most probable class of each row."""
        logits = self.decision_function(X)
        best = logits > 0 if logits.ndim == 1 else logits.argmax(axis=1)
        return self.classes_[best.astype(np.intp)]


class _LinearClassifier(_Classifier, _Linear):
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select the features. Weights are as in `SBITERegressor.fit`."""
        X, codes, family = self._encode(X, y)
        coef, intercept = self._fit_linear(X, codes, sample_weight, family=family)
        self.coef_ = np.atleast_2d(self._widen(coef, 0.0).T)
        self.intercept_ = self._widen(np.array([intercept]), ABSENT).ravel()
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the second of two classes, or each class's logit."""
        logits = self._new_rows(X) @ self.coef_.T + self.intercept_
        return logits[:, 0] if len(self.coef_) == 1 else logits


@_parameters
class SBITERegressor(_LinearRegressor):
    """Smooth blockwise iterative thresholding, with the options of `sparsefit.sbite`.

    `keep` and `groups` give features by name or by position.

    Attributes
    ----------
    coef_, intercept_
        On the scale of the data, with exact zeros for the features left out.
    result_
        The formula function's result, with its summary, plots and inference.

    Examples
    --------
    >>> X = sparsefit.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> SBITERegressor(select="bic").fit(X, y).result_.selected[:2]
    ['lcavol', 'lweight']
    """

    _function = "sbite"

    nu: Grid = None
    s: float | None = None
    pilot: str = "auto"
    scale: str = "auto"
    sigma: float | None = None
    family: Any = "gaussian"
    groups: Any = None


@_parameters
class _Subbotin(_Linear):
    _function = "subbotin_glm"

    select: str = "slic"
    nu: Grid = None
    alpha: float | None = 0.05
    scale: str = "unit"


@_parameters
class SubbotinRegressor(_Subbotin, _LinearRegressor):
    """Regression with an l_nu penalty, with the options of `sparsefit.subbotin_glm`.

    The attributes are those of `SBITERegressor`.

    Examples
    --------
    >>> X = sparsefit.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> SubbotinRegressor(nu=0, select="bic").fit(X, y).coef_.round(2).tolist()
    [0.55, 0.51, 0.0, 0.0, 0.67, 0.0, 0.0, 0.0]
    """

    sigma: float | None = None
    family: Any = "gaussian"


@_parameters
class SubbotinClassifier(_Subbotin, _LinearClassifier):
    """Logistic or multinomial regression, with the options of `sparsefit.subbotin_glm`.

    The attributes are those of `SBITERegressor`, with `classes_`. As in scikit-learn's
    own classifiers, `coef_` has a row for each class, or for the second of two.

    Examples
    --------
    >>> X = sparsefit.datasets.load_prostate()
    >>> y = X.pop("svi").map({0: "clear", 1: "invaded"})
    >>> SubbotinClassifier().fit(X, y).predict(X.iloc[[0, -1]]).tolist()
    ['clear', 'invaded']
    """


@_parameters
class _ElasticNet(_Linear):
    _function = "elastic_net"

    select: str = "loo"
    l1_ratio: Grid = None
    penalty_factor: Any = None
    bounds: Any = None
    groups: Any = None


@_parameters
class ElasticNetRegressor(_ElasticNet, _LinearRegressor):
    """The elastic net, with the options of `sparsefit.elastic_net`.

    The attributes are those of `SBITERegressor`.

    Examples
    --------
    >>> X = sparsefit.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> float(ElasticNetRegressor(bounds=(0, None)).fit(X, y).coef_.min())
    0.0
    """

    sigma: float | None = None
    family: Any = "gaussian"


@_parameters
class ElasticNetClassifier(_ElasticNet, _LinearClassifier):
    """The same for two or more classes, with the attributes of `SubbotinClassifier`."""


@_parameters
class _Autofit(_Estimator):
    _function = "autofit"

    curves: bool = True
    groups: Any = None

    def _fit_shares(
        self, X: Floats, y: Floats, sample_weight: Any, **fixed: Any
    ) -> Self:
        self._share_out(self._fit(X, y, sample_weight, **fixed))
        return self


@_parameters
class AutofitRegressor(RegressorMixin, _Autofit):
    """The best predictor, with the options of `sparsefit.autofit`.

    `family` is "gaussian" unless it is given. The attributes are those of
    `SRAMletRegressor`.

    Examples
    --------
    >>> X = sparsefit.datasets.load_ozone()
    >>> y = X.pop("O3")
    >>> bool(AutofitRegressor().fit(X, y).score(X, y) > 0.75)
    True
    """

    family: Any = "auto"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose and fit the model. Weights are as in `SBITERegressor.fit`."""
        family = "gaussian" if self.family == "auto" else self.family
        return self._fit_shares(*self._validate(X, y), sample_weight, family=family)

    def predict(self, X: Any) -> Floats:
        """The mean of the response in each row."""
        return self._predict(X, "mean")


@_parameters
class AutofitClassifier(_Classifier, _Autofit):
    """The same for two or more classes, which are in `classes_`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose and fit the model. Weights are as in `SBITERegressor.fit`."""
        X, codes, family = self._encode(X, y)
        return self._fit_shares(X, codes, sample_weight, family=family)

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the second of two classes, or each class's logit."""
        return self._widen(self._predict(X, "linear"), ABSENT)


@_parameters
class GroupLassoCpRegressor(_LinearRegressor):
    """The refitted group lasso, with the options of `sparsefit.group_lasso_cp`.

    The attributes are those of `SBITERegressor`.

    Examples
    --------
    >>> X = sparsefit.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> model = GroupLassoCpRegressor(groups={"size": ["lcavol", "lweight"]})
    >>> model.fit(X, y).result_.selected[:2]
    ['lcavol', 'lweight']
    """

    _function = "group_lasso_cp"

    select: str = "mirror"
    sigma: float | None = None
    family: Any = "gaussian"
    groups: Any = None


@_parameters
class SRAMletRegressor(RegressorMixin, _Estimator):
    """A sparse additive model, with the options of `sparsefit.sramlet`.

    Attributes
    ----------
    feature_importances_
        Each feature's share of the curves' variance, which is zero if it was left out.
    result_
        The formula function's result, with the curves as its `components`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, (200, 5))
    >>> y = np.abs(X[:, 3]) + rng.normal(0, 0.2, 200)
    >>> int(SRAMletRegressor().fit(X, y).feature_importances_.argmax())
    3
    """

    _function = "sramlet"

    select: str = "qut"
    lam: Grid = None
    alpha: float = 0.05
    qut: str = "auto"
    basis: Any = ("linear", "db4", "haar")
    refit: bool = True
    loss: str = "sqrt"
    sigma: float | None = None
    family: Any = "gaussian"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select the features and fit their curves, weighted as in `SBITERegressor`."""
        self._share_out(self._fit(*self._validate(X, y), sample_weight))
        return self

    def predict(self, X: Any) -> Floats:
        """The mean of the response in each row."""
        return self._predict(X, "mean")


def _by_name(features: Any, names: list[str]) -> Any:
    """A feature or a list of them, with names in place of positions."""
    if pd.api.types.is_list_like(features):
        return [_by_name(each, names) for each in features]
    if isinstance(features, bool) or not isinstance(features, Integral):
        return features
    if not 0 <= int(features) < len(names):
        raise ValueError(
            f"X has no feature {features}. Give a name, or a position from 0 to "
            f"{len(names) - 1}."
        )
    return names[int(features)]


def _check_weights(sample_weight: Any, y: Floats) -> Floats:
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != y.shape or weights.min() < 0:
        raise ValueError(
            f"sample_weight must hold {len(y):,} numbers of at least 0, one per row."
        )
    if not weights.any():
        raise ValueError("The sample weights are all zero, so there is nothing to fit.")
    return weights


def _repeat(X: Floats, y: Floats, counts: Floats) -> tuple[Floats, Floats]:
    if counts.sum() * X.shape[1] > max(MOST_REPEATED_CELLS, X.size):
        raise ValueError(
            "Whole-number sample weights count repeated rows, and these add up to "
            f"{counts.sum():,.0f}, too many. Divide them by their sum to use them as "
            "precision weights."
        )
    rows = np.repeat(np.arange(len(y)), counts.astype(np.intp))
    return X[rows], y[rows]
