"""What the plots read of a result."""

from typing import Any, Protocol

import pandas as pd

from sparsefit._record import Record
from sparsefit.families import Family
from sparsefit.formula import Sample


class Drawable(Protocol):
    _sample: Sample
    _record: Record
    _family: Family
    _predictor: Any

    @property
    def selected(self) -> list[str]: ...
    @property
    def path(self) -> pd.DataFrame: ...
    @property
    def coef_path(self) -> pd.DataFrame: ...
    @property
    def resid(self) -> Any: ...
    def predict(self, data: Any = None, which: str = "mean") -> Any: ...
