"""New rows in a Dask DataFrame: lazy predictions, and sums over its partitions."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import pandas as pd
from pandas.api import types

from sparsefit._runtime import Workers, import_extra
from sparsefit._wording import shown
from sparsefit.formula.encoding import all_atoms
from sparsefit.formula.spec import Spec
from sparsefit.partitions.passes import Partitions, slabs_of
from sparsefit.tables.table import is_dask


def with_columns(data: Any, **given: Any) -> tuple[Any, dict[str, Any]]:
    """The table with any Dask Series among some arguments, and their columns' names."""
    if getattr(data, "ndim", 0) != 2 or not hasattr(data, "columns"):
        raise TypeError(
            f"data must be a Dask DataFrame, not a Dask {type(data).__name__}. Make "
            "one with to_frame or dask.dataframe.from_dask_array."
        )
    names = dict(given)
    for argument, value in given.items():
        if is_dask(value) and value.ndim == 1 and hasattr(value, "to_frame"):
            # As with an array in memory, a column that it came from stays in the dot.
            names[argument] = name = argument + "'" * (argument in data.columns)
            data = data.assign(**{name: value})
        elif is_dask(value) or types.is_list_like(value):
            raise TypeError(
                f"For a Dask DataFrame, {argument} must be the name of a column or a "
                f"Dask Series, not a {type(value).__name__}. Add it to data."
            )
    return data, names


def variables(spec: Spec, terms: Collection[int]) -> set[str]:
    """The columns that some terms and the offset read. Their code must be rowwise."""
    encoding, names = spec.encoding, {str(spec.offset_argument)}
    atoms = all_atoms([encoding.terms[term] for term in sorted(terms)]).tolist()
    for atom in [*atoms, *spec.offset_atoms, *spec.strata_atoms]:
        if (factor := encoding.factors.get(atom)) is not None and not factor.rowwise:
            raise ValueError(
                f"The term {shown(factor.label)} depends on the other rows, so it "
                "cannot be computed partition by partition. Compute it as a column, "
                "and fit again."
            )
        names.update([encoding.names[atom]] if factor is None else factor.variables)
    return names


def map_rows(
    function: Callable[[pd.DataFrame], Any], data: Any, names: set[str], width: int
) -> Any:
    """A lazy Series or DataFrame of what a function gives for each row.

    Only the named columns are read. It is tried at once on no rows, so that a wrong
    option or an absent column is refused before anything is computed.
    """
    blank = import_extra("dask.dataframe.utils", "dask").make_meta(data)
    meta = function(blank)
    data = data[[label for label in data.columns if str(label) in names]]
    return data.map_partitions(partial(_by_slabs, function, width), meta=meta)


def _by_slabs(function: Callable[..., Any], width: int, part: pd.DataFrame) -> Any:
    return pd.concat(map(function, list(slabs_of(part, width)) or [part]))


def sum_rows(
    function: Callable[[pd.DataFrame], Any], data: Any, names: set[str], width: int
) -> Any:
    """The sum of a function's tallies, from one pass over the named columns."""
    read = [name for name in map(str, data.columns) if name in names]
    return Partitions(data, Workers()).tally(
        partial(_each, function), read, width, "score"
    )


def _each(function: Callable[..., Any], _: int, slabs: Iterator[Any]) -> Iterator[Any]:
    return map(function, slabs)
