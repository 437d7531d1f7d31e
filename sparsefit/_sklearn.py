"""What turns a formula function into a scikit-learn estimator."""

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
from sparsefit.tables.bundles import Bundle
from sparsefit.tables.table import warn_of_collecting

if not TYPE_CHECKING:
    import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

MOST_REPEATED_CELLS = 1 << 27
MATRIX: dict[str, Any] = {"dtype": np.float64, "accept_sparse": ["csr", "csc"]}
ABSENT = -700.0  # the logit of a class that the fit never saw

Estimator = TypeVar("Estimator")


@dataclass_transform(kw_only_default=True, eq_default=False)
def parameters(estimator: type[Estimator]) -> type[Estimator]:
    """Make the annotated attributes, inherited ones too, the estimator's parameters."""
    return dataclass(kw_only=True, eq=False, repr=False)(estimator)


@parameters
class Adapter(BaseEstimator):
    """Fits ``y ~ .`` by a formula function, whose options are the parameters."""

    _function: ClassVar[str]
    # SelectFromModel reads this, and then keeps the non-zero features, not the largest.
    penalty = "l1"

    keep: Any = None
    random_state: Any = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validate(self, X: Any, y: Any) -> tuple[Floats, Any]:
        warn_of_collecting(X)
        numeric = isinstance(self, RegressorMixin)
        return validate_data(
            self, X, y, **MATRIX, y_numeric=numeric, ensure_min_samples=2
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
        response = "y"
        while response in names:
            response += "_"
        data = self._table(X) | {response: y}
        function: Callable[..., Any] = getattr(sparsefit, self._function)
        self.result_ = function(f"{response} ~ .", data, weights=weights, **options)
        return np.array(self.result_._sample.spec.encoding.terms, dtype=np.intp)

    def _names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{position}" for position in range(self.n_features_in_)]

    def _table(self, X: Any) -> dict[str, Any]:
        return {"X": Bundle(X, self._names())}

    def _share_out(self, features: Indices) -> None:
        """Set each feature's share of the fit's variance."""
        model, sample = self.result_._predictor, self.result_._sample
        sizes = model.spreads(sample)
        squares = (sizes / (sizes.max(initial=0) or 1)) ** 2
        self.feature_importances_ = np.zeros(self.n_features_in_)
        self.feature_importances_[features[model.terms]] = squares / (
            squares.sum() or 1
        )

    def _predict(self, X: Any, which: str) -> Floats:
        table = self._table(self._new_rows(X))
        return self.result_.predict(table, which).to_numpy(copy=True)

    def _new_rows(self, X: Any) -> Floats:
        check_is_fitted(self)
        warn_of_collecting(X)
        return validate_data(self, X, **MATRIX, reset=False)


class Regressor(RegressorMixin, Adapter):
    def predict(self, X: Any) -> Floats:
        """The mean of the response in each row."""
        return self._predict(X, "mean")


@parameters
class LinearAdapter(Adapter):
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


class LinearRegressor(Regressor, LinearAdapter):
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


class Classifier(ClassifierMixin, Adapter):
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


class LinearClassifier(Classifier, LinearAdapter):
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
    if counts.sum() * X.size / len(y) > max(MOST_REPEATED_CELLS, X.size):
        raise ValueError(
            "Whole-number sample weights count repeated rows, and these add up to "
            f"{counts.sum():,.0f}, too many. Divide them by their sum to use them as "
            "precision weights."
        )
    rows = np.repeat(np.arange(len(y)), counts.astype(np.intp))
    return X[rows], y[rows]
