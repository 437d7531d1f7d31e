"""The formula models as scikit-learn estimators, for tables of numbers."""

from typing import Any, Self

from sparsefit._arrays import Floats
from sparsefit._options import Grid
from sparsefit._sklearn import (
    ABSENT,
    Adapter,
    Classifier,
    LinearAdapter,
    LinearClassifier,
    LinearRegressor,
    Regressor,
    parameters,
)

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


@parameters
class SBITERegressor(LinearRegressor):
    """Smooth blockwise iterative thresholding, with the options of `sparsefit.sbite`.

    `keep` and `groups` give features by name or by position.

    Attributes
    ----------
    coef_, intercept_
        On the scale of the data, with exact zeros for the features left out.
    result_
        The regression function's result, with its summary, plots and inference.

    Examples
    --------
    >>> import sparsefit as sf
    >>> X = sf.datasets.load_prostate()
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


@parameters
class _Subbotin(LinearAdapter):
    _function = "subbotin_glm"

    select: str = "slic"
    nu: Grid = None
    alpha: float | None = 0.05
    scale: str = "unit"


@parameters
class SubbotinRegressor(_Subbotin, LinearRegressor):
    """Regression with an l_nu penalty, with the options of `sparsefit.subbotin_glm`.

    The attributes are those of `SBITERegressor`.

    Examples
    --------
    >>> import sparsefit as sf
    >>> X = sf.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> SubbotinRegressor(nu=0, select="bic").fit(X, y).coef_.round(2).tolist()
    [0.55, 0.51, 0.0, 0.0, 0.67, 0.0, 0.0, 0.0]
    """

    sigma: float | None = None
    family: Any = "gaussian"


@parameters
class SubbotinClassifier(_Subbotin, LinearClassifier):
    """Logistic or multinomial regression, with the options of `sparsefit.subbotin_glm`.

    The attributes are those of `SBITERegressor`, with `classes_`. As in scikit-learn's
    own classifiers, `coef_` has a row for each class, or for the second of two.

    Examples
    --------
    >>> import sparsefit as sf
    >>> X = sf.datasets.load_prostate()
    >>> y = X.pop("svi").map({0: "clear", 1: "invaded"})
    >>> SubbotinClassifier().fit(X, y).predict(X.iloc[[0, -1]]).tolist()
    ['clear', 'invaded']
    """


@parameters
class _ElasticNet(LinearAdapter):
    _function = "elastic_net"

    select: str = "loo"
    l1_ratio: Grid = None
    penalty_factor: Any = None
    bounds: Any = None
    groups: Any = None


@parameters
class ElasticNetRegressor(_ElasticNet, LinearRegressor):
    """The elastic net, with the options of `sparsefit.elastic_net`.

    The attributes are those of `SBITERegressor`.

    Examples
    --------
    >>> import sparsefit as sf
    >>> X = sf.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> float(ElasticNetRegressor(bounds=(0, None)).fit(X, y).coef_.min())
    0.0
    """

    sigma: float | None = None
    family: Any = "gaussian"


@parameters
class ElasticNetClassifier(_ElasticNet, LinearClassifier):
    """`ElasticNetRegressor` for classes, with `SubbotinClassifier`'s attributes."""


@parameters
class _Autofit(Adapter):
    _function = "autofit"

    curves: bool = True
    groups: Any = None

    def _fit_shares(
        self, X: Floats, y: Floats, sample_weight: Any, **fixed: Any
    ) -> Self:
        self._share_out(self._fit(X, y, sample_weight, **fixed))
        return self


@parameters
class AutofitRegressor(Regressor, _Autofit):
    """The best predictor, with the options of `sparsefit.autofit`.

    `family` is "gaussian" unless it is given. The attributes are those of
    `SRAMletRegressor`.

    Examples
    --------
    >>> import sparsefit as sf
    >>> X = sf.datasets.load_ozone()
    >>> y = X.pop("O3")
    >>> bool(AutofitRegressor().fit(X, y).score(X, y) > 0.75)
    True
    """

    family: Any = "auto"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose and fit the model. Weights are as in `SBITERegressor.fit`."""
        family = "gaussian" if self.family == "auto" else self.family
        return self._fit_shares(*self._validate(X, y), sample_weight, family=family)


@parameters
class AutofitClassifier(Classifier, _Autofit):
    """`AutofitRegressor` for two or more classes, which are in `classes_`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose and fit the model. Weights are as in `SBITERegressor.fit`."""
        X, codes, family = self._encode(X, y)
        return self._fit_shares(X, codes, sample_weight, family=family)

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the second of two classes, or each class's logit."""
        return self._widen(self._predict(X, "linear"), ABSENT)


@parameters
class GroupLassoCpRegressor(LinearRegressor):
    """The refitted group lasso, with the options of `sparsefit.group_lasso_cp`.

    The attributes are those of `SBITERegressor`.

    Examples
    --------
    >>> import sparsefit as sf
    >>> X = sf.datasets.load_prostate()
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


@parameters
class SRAMletRegressor(Regressor):
    """A sparse additive model, with the options of `sparsefit.sramlet`.

    Attributes
    ----------
    feature_importances_
        Each feature's share of the curves' variance, which is zero if it was left out.
    result_
        The regression function's result, with the curves as its `components`.

    Examples
    --------
    >>> import numpy as np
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
