"""Reading new rows that hold levels which the fit has not seen."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from sparsefit._arrays import Floats, Indices
from sparsefit.formula.factors import Factor, Values
from sparsefit.formula.sample import Sample
from sparsefit.formula.spec import Spec
from sparsefit.tables.levels import Coded


@dataclass(frozen=True, eq=False)
class OpenFactor(Factor):
    """A factor that gives any new level the number `other`.

    That is -1 for a missing value, or one more level, which mixes the rest in `shares`.
    """

    shares: Floats = field(kw_only=True)
    other: int = field(kw_only=True)

    def number(self, coded: Coded) -> Indices:
        return coded.renumber(self.label, self.levels or [], self.other)

    def coding(self, reduced: bool) -> csr_array:
        own = super().coding(reduced)
        return vstack([own, csr_array(self.shares[None] @ own)], format="csr")

    def columns(self, values: Values, reduced: bool) -> Any:
        return self.coding(reduced)[values].toarray()


def level_shares(sample: Sample) -> dict[int, Floats]:
    """Each factor's share of the rows by level; equal if it is only in interactions."""
    spec, encoding = sample.spec, sample.spec.encoding
    sizes = {atom: len(f.levels) for atom, f in encoding.factors.items() if f.levels}
    shares = {atom: np.full(size, 1 / size) for atom, size in sizes.items()}
    for term in encoding.pieces:
        if isinstance(atom := encoding.terms[term], int) and spec.coding(term):
            counts = np.bincount(sample.codes(term), sample.weights, sizes[atom])
            shares[atom] = counts / counts.sum()
    return shares


def opened(spec: Spec, shares: dict[int, Floats], average: bool) -> Spec:
    """The same formula, in which a new level is the `average` one, or else missing."""
    factors = dict(spec.encoding.factors)
    for atom, own in shares.items():
        if average and atom in spec.strata_atoms:  # Baseline hazards have no average.
            continue
        fields, code = vars(factors[atom]), factors[atom].expression
        if code and code.dtypes and code.argument_of("C", "factor"):
            # An ordered column admits no new level, but C() makes no use of the order.
            dtypes = {
                alias: each | {"empty": each["empty"] | {"ordered": False}}
                if each["kind"] == "category"
                else each
                for alias, each in code.dtypes.items()
            }
            fields = fields | {"expression": replace(code, dtypes=dtypes)}
        factors[atom] = OpenFactor(
            **fields, shares=own, other=len(own) if average else -1
        )
    return replace(spec, encoding=replace(spec.encoding, factors=factors))
