"""The largest designs that we build. Each is checked before the memory is taken."""

from collections.abc import Sequence

import numpy as np

from sparsefit._arrays import Indices

MAX_COLUMNS = 1_000_000
MAX_CELLS = 2_000_000_000
MAX_TERM_COLUMNS = 5_000
# That of a term of factors, which stores an entry or a few for each row.
MAX_LEVELS = 50_000
# Those of a Dask DataFrame, whose columns' products are held, once for each fold.
MAX_DASK_COLUMNS, MAX_FOLD_CELLS = 5_000, 50_000_000
# Up to this size, dense arithmetic is the faster even for sparse columns.
FEW_CELLS = 1 << 20


def is_large(rows: int, columns: int) -> bool:
    """Whether sparse columns of this size must stay sparse."""
    return rows * columns > FEW_CELLS


def check_size(rows: int, columns: int) -> None:
    """Refuse a model matrix with too many columns, or cells if each stores `rows`."""
    if columns > MAX_COLUMNS:
        count = f"{columns:,}" if columns <= MAX_COLUMNS**2 else "over a trillion"
        raise ValueError(
            f"The formula expands to {count} columns, and the limit is "
            f"{MAX_COLUMNS:,}. Use fewer variables or lower-order interactions."
        )
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"The design has {rows:,} rows and {columns:,} columns, which take "
            f"{8e-9 * rows * columns:,.0f} GB, and the limit is {MAX_CELLS:,} cells. "
            "Use fewer terms or a sample of the rows."
        )


def check_term_size(
    term: str, columns: int, unit: str = "columns", most: int = MAX_TERM_COLUMNS
) -> None:
    """Refuse a single term that has too many columns."""
    if columns > most:
        raise ValueError(
            f"The term {term!r} has {columns:,} {unit}, and the limit is "
            f"{most:,} columns for one term. Drop it, or merge levels or "
            "lower the degrees of freedom."
        )


def check_dask_size(columns: int, rows: int | None = None) -> None:
    """Refuse a Dask DataFrame whose products are too large, or no smaller than it."""
    if columns > MAX_DASK_COLUMNS:
        raise ValueError(
            f"The formula expands to {columns:,} columns, and the limit for a Dask "
            f"DataFrame is {MAX_DASK_COLUMNS:,}. Use fewer terms, or merge levels."
        )
    if rows is not None and rows <= 2 * (columns + 1):
        raise ValueError(
            f"The Dask DataFrame has {rows:,} usable rows, and passes need over twice "
            f"as many as its {columns + 1:,} parameters. So small a table fits in "
            "memory: pass data.compute()."
        )


def check_dask_folds(folds: int, rows: int, columns: int) -> None:
    """Refuse a cross-validation whose folds' products are too large together."""
    if folds > rows:
        raise ValueError(
            f"cv={folds} asks for more folds than the {rows} rows. Use fewer."
        )
    if folds * columns**2 > MAX_FOLD_CELLS:
        raise ValueError(
            f"With a Dask DataFrame, {folds} folds of {columns:,} columns take "
            f"{folds * columns**2:,} products, and the limit is {MAX_FOLD_CELLS:,}. "
            "Use fewer folds, or the default rule, which needs none."
        )


def check_widths(terms: Sequence[str], widths: Indices, model: str) -> None:
    """Refuse a term too wide for a model that holds its columns' products densely."""
    for place in np.flatnonzero(widths > MAX_TERM_COLUMNS).tolist():
        raise ValueError(
            f"The term {terms[place]!r} has {widths[place]:,} columns, and "
            f"the limit is {MAX_TERM_COLUMNS:,} in {model}. Merge levels, or use sbite "
            "or elastic_net."
        )
