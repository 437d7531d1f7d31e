"""Every atom of an additive model, in one and a half times the memory of its data.

The atoms come in orthonormal blocks, which a term and a *kind* name. Kind 0 is the
term's own columns, and kind k > 0 the k-th wavelet along a single covariate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sparsefit._arrays import Floats, Indices, Mask
from sparsefit._indices import slices
from sparsefit._threads import in_threads
from sparsefit.additive._bases import Basis, StoredAtoms, Wavelets
from sparsefit.additive._ranks import sort_rows
from sparsefit.wavelets.filters import get_filters
from sparsefit.wavelets.orthonormal import pyramid

LINEAR = 0
CHUNK_VALUES = 2**17  # handled at a time, so that temporaries stay in the cache
SCAN_VALUES = 2**20
RANK_TOLERANCE = 1e-9
LEAST_WEIGHT = 1e-20  # over the largest, lest a part lose its digits in such a row


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The blocks of all terms.

    `fixed` is an orthonormal basis, an atom a row, of the intercept and the kept terms.
    Rows ``starts[j]:starts[j + 1]`` of `lines` are one of term j's columns, centred
    if there is an intercept, and padded with zeros. `orders` sort the covariates, and
    ``sizes[j, kind]`` counts the atoms of a block: zero where there is none, or where
    it repeats an earlier one.
    `curved` marks the covariates: the terms that are one column of over two values.
    With weights, the rows of every atom and of every signal carry their `roots`.
    """

    fixed: Floats
    lines: Floats
    starts: Indices
    orders: NDArray[np.int32]
    wavelets: tuple[str, ...]
    sizes: Indices
    curved: Mask
    intercept: bool = True
    roots: Floats | None = None

    @property
    def rows(self) -> int:
        return self.fixed.shape[1]

    def columns(self, term: int) -> Floats:
        """The orthonormal basis of a term's columns, an atom a row."""
        atoms = self.lines[self.starts[term] : self.starts[term + 1]]
        return atoms[: np.count_nonzero(atoms.any(axis=1))]

    def basis(self, term: int, kind: int) -> Basis:
        return (
            StoredAtoms(self.columns(term))
            if kind == LINEAR
            else self._along(term, kind)
        )

    def blocks_in_use(self, linear: bool) -> Mask:
        """The blocks that have atoms; unless `linear`, less the covariates' lines."""
        used = self.sizes > 0
        if not linear:
            used[:, LINEAR] &= ~self.curved
        return used

    def project_out(self, signals: Floats) -> Floats:
        """What the intercept and the kept terms leave of each row of `signals`."""
        return signals - (signals @ self.fixed.T) @ self.fixed

    def peaks(self, signals: Floats, wanted: Mask) -> Floats:
        """Each wanted block's dual norm of each signal, as [term, kind, signal].

        That is the largest coefficient of a wavelet, and the norm for a term's columns.
        """
        peaks = np.zeros((*self.sizes.shape, len(signals)))
        if wanted[:, LINEAR].any():
            norms = _norms(self.lines @ signals.T, self.starts)
            peaks[:, LINEAR] = norms * wanted[:, LINEAR, None]

        curved = wanted[:, 1:].sum(axis=1) > 0
        if not curved.any():
            return peaks
        filters = [get_filters(name) for name in self.wavelets]
        longest = 1 + int(np.argmax([each.low.size for each in filters]))
        pyramids = tuple(map(pyramid, filters))

        def scan(terms: Indices) -> None:
            found = self._along(terms[0], longest).peaks(signals, terms, pyramids)
            peaks[terms, 1:] = found * wanted[terms, 1:, None]

        parts = _split(curved, SCAN_VALUES // signals.size)
        list(in_threads(scan, parts, len(curved) * signals.size))
        return peaks

    def only(self, term: int) -> "Dictionary":
        """The fixed part and one term, which becomes term 0."""
        first, stop = self.starts[term : term + 2]
        own = slice(term, term + 1)
        return replace(
            self,
            lines=self.lines[first:stop],
            starts=np.array([0, stop - first]),
            orders=self.orders[own],
            sizes=self.sizes[own],
            curved=self.curved[own],
        )

    def weighted(self, weights: Floats, overwrite: bool = False) -> "Dictionary":
        """The same blocks, orthonormal under other weights, whose scale is ignored.

        Equal weights keep the wavelets of a dictionary that has none.
        """
        if self.roots is None and np.ptp(weights) <= 1e-12 * weights.max():
            return self
        roots = np.sqrt(np.maximum(weights / weights.max(), LEAST_WEIGHT))
        ratios = roots if self.roots is None else roots / self.roots
        lines = np.multiply(self.lines, ratios, out=self.lines if overwrite else None)
        constant = roots / np.linalg.norm(roots)
        for chunk in _split(np.ones(len(lines), bool), CHUNK_VALUES // self.rows):
            values = lines[chunk[0] : chunk[-1] + 1]
            values -= np.outer(values @ constant * self.intercept, constant)
            standardise(values, centre=False)
        for term in np.flatnonzero(np.diff(self.starts) > 1).tolist():
            first = self.starts[term]
            atoms = lines[first : first + len(self.columns(term))]
            atoms[:] = np.linalg.qr(atoms.T)[0].T
        fixed = np.ascontiguousarray(np.linalg.qr((self.fixed * ratios).T)[0].T)
        return replace(self, fixed=fixed, lines=lines, roots=roots)

    def _along(self, term: int, kind: int) -> Wavelets:
        filters = get_filters(self.wavelets[kind - 1])
        return Wavelets(self.orders, pyramid(filters), term, self.roots)


def build_dictionary(
    fetch: Callable[[Indices], Floats],
    rows: int,
    starts: Indices,
    kept: Mask,
    wavelets: tuple[str, ...],
    intercept: bool = True,
) -> Dictionary:
    """Sort and standardise the design, of which `fetch` returns a copy of any columns.

    Term j has columns ``starts[j]:starts[j + 1]``. It gets wavelets if that is a single
    column of more than two values.
    """
    widths = np.diff(starts)
    lines = np.zeros((starts[-1], rows))
    orders = np.zeros((len(widths) if wavelets else 0, rows), np.int32)
    sizes = np.zeros((len(widths), 1 + len(wavelets)), np.intp)
    hashes = np.zeros(len(widths), np.uint64)

    def add_covariates(terms: Indices) -> None:
        values = np.ascontiguousarray(fetch(starts[terms]).T)
        if wavelets:
            orders[terms], distinct, hashes[terms] = sort_rows(values)
            sizes[terms, 1:] = np.where(distinct > 2, distinct - 1, 0)[:, None]
        sizes[terms, LINEAR] = standardise(values, intercept) > 0
        lines[starts[terms]] = values

    parts = _split(widths == 1, CHUNK_VALUES // rows)
    list(in_threads(add_covariates, parts, lines.size))
    for term in np.flatnonzero(widths > 1):
        values = fetch(np.arange(starts[term], starts[term + 1])).T
        standardise(values, intercept)
        atoms = orthonormalise(values)
        lines[starts[term] : starts[term] + len(atoms)] = atoms
        sizes[term, LINEAR] = len(atoms)
    curved = sizes[:, 1:].sum(axis=1) > 0
    _drop_copies(lines, starts, sizes, kept)
    sizes[kept, LINEAR] = 0
    if wavelets:
        _drop_repeats(orders, hashes, sizes, kept)
    constant = np.full((int(intercept), rows), rows**-0.5)
    fixed = np.vstack([constant, orthonormalise(lines[np.repeat(kept, widths)])])
    return Dictionary(fixed, lines, starts, orders, wavelets, sizes, curved, intercept)


def standardise(values: Floats, centre: bool = True) -> Floats:
    """Give each row norm 1, in place and after centring; return the divisors."""
    if centre:
        values -= values[:, :1].copy()  # so that a constant becomes exactly zero
        values -= values.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("ij,ij->i", values, values))
    for row in np.flatnonzero(~((norms > 1e-140) & (norms < 1e140))):
        norms[row] = np.hypot.reduce(values[row], initial=0)
    values *= 1 / np.where(norms > 0, norms, 1)[:, None]
    return norms


def orthonormalise(atoms: Floats) -> Floats:
    """An orthonormal basis of the span of rows whose norms are 1 or 0."""
    _, singular, directions = np.linalg.svd(atoms, full_matrices=False)
    return directions[singular > RANK_TOLERANCE]


def _drop_copies(lines: Floats, starts: Indices, sizes: Indices, kept: Mask) -> None:
    """Empty the terms that span the same columns as a kept or an earlier one."""
    terms = np.flatnonzero(sizes[:, LINEAR])
    probe = np.random.default_rng(0).standard_normal(lines.shape[1])
    marks = _norms(lines @ probe, starts)
    terms = terms[np.argsort(marks[terms])]
    runs = np.cumsum(np.diff(marks[terms], prepend=-1) > RANK_TOLERANCE)
    for run in np.flatnonzero(np.bincount(runs) > 1):
        first, *others = sorted(terms[runs == run], key=lambda j: (not kept[j], j))
        span = lines[starts[first] : starts[first + 1]]
        for term in others:
            atoms = lines[starts[term] : starts[term + 1]]
            if np.linalg.norm(atoms - atoms @ span.T @ span) < RANK_TOLERANCE:
                sizes[term] = 0


def _drop_repeats(
    orders: NDArray[np.int32], hashes: NDArray[np.uint64], sizes: Indices, kept: Mask
) -> None:
    """Leave wavelets to the first of covariates that sort alike, such as x and log x.

    Otherwise the solution is not unique, and relaxation selects them all.
    """
    terms = np.flatnonzero(sizes[:, 1])
    _, codes, counts = np.unique(hashes[terms], return_inverse=True, return_counts=True)
    terms = terms[counts[codes] > 1]
    terms = terms[np.argsort(~kept[terms], kind="stable")]
    seen: dict[int, int] = {}
    for term, digest in zip(terms.tolist(), hashes[terms].tolist(), strict=True):
        first = seen.setdefault(digest, term)
        if first != term and (_ranks(orders[first]) == _ranks(orders[term])).all():
            sizes[term, 1:] = 0


def unsigned(order: NDArray[np.int32]) -> Indices:
    """The row numbers of an order, without its marks of ties."""
    return np.maximum(order, ~order).astype(np.intp)


def _norms(products: Floats, starts: Indices) -> Floats:
    """The norm over each term's rows of `products`."""
    if len(products) == len(starts) - 1:
        return np.abs(products)
    return np.sqrt(np.add.reduceat(np.square(products), starts[:-1]))


def _ranks(order: NDArray[np.int32]) -> Indices:
    ranks = np.empty(order.size, np.intp)
    ranks[unsigned(order)] = np.cumsum(order >= 0)
    return ranks


def _split(wanted: Mask, most: int) -> list[Indices]:
    terms = np.flatnonzero(wanted)
    return [terms[part] for part in slices(terms.size, most)]
