"""Matrices among the values of a dict, whose columns are columns of the table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sparsefit._wording import shown
from sparsefit.tables import _columns, sparse
from sparsefit.tables.limits import check_size
from sparsefit.tables.matrix import RawMatrix


@dataclass(frozen=True)
class Bundle:
    """An array or a SciPy sparse matrix, and the names of its columns."""

    matrix: Any
    names: list[str]

    def columns(self, key: str) -> RawMatrix:
        """Views of the matrix where its dtype and format allow it, else a copy."""
        matrix = self.matrix
        if matrix.dtype.kind not in "biuf":
            raise TypeError(
                f"The matrix {shown(key)} must hold real numbers, not values of dtype "
                f"{matrix.dtype}. Convert it with .astype(float), or pass its columns "
                "one by one."
            )
        if issparse(matrix):
            check_size(matrix.nnz // len(self.names), len(self.names))
            own = RawMatrix.of(sparse.canonical(matrix))
            return replace(
                own, borrowed=np.full(len(self.names), matrix.format == "csc")
            )
        places = np.arange(matrix.shape[1])
        layout = _columns.locate([matrix.T], np.zeros_like(places), places)
        if layout[0, 2] < 0:
            return RawMatrix.of(np.asarray(np.ma.filled(matrix.astype(float), np.nan)))
        return RawMatrix((), layout, len(matrix), None, [matrix], places >= 0)


def split(data: Any) -> tuple[Any, dict[Any, Bundle]]:
    """A table without its matrices, and those. Column j of "X" is named "Xj"."""
    if not isinstance(data, Mapping):
        return data, {}
    plain, bundles = {}, {}
    for key, value in data.items():
        is_array = isinstance(value, np.ndarray) or issparse(value)
        if isinstance(value, Bundle):
            bundles[key] = value
        elif not is_array or (value.ndim < 2 and not issparse(value)):
            plain[key] = value
        elif value.shape[1:] in ((), (1,)):
            dense = value.toarray() if issparse(value) else value
            plain[key] = np.ma.ravel(dense) if np.ma.isMA(dense) else np.ravel(dense)
        elif value.ndim > 2 or not value.shape[1]:
            raise ValueError(
                f"The value {shown(key)} of data must be a column or a matrix of them, "
                f"but its shape is {value.shape}."
            )
        else:
            check_size(1, value.shape[1])
            bundles[key] = Bundle(value, [f"{key}{j}" for j in range(value.shape[1])])
    return plain, bundles
