"""The noise behind an estimate, when rows differ in leverage and in variance.

Each row's variance is estimated from its own residual, as in MacKinnon and White's HC2.
An estimate that rests on a few rows then has few degrees of freedom: those of Bell and
McCaffrey. Several columns keep their F statistic, with the distribution of Brunner,
Dette and Munk's "Box-type approximations in nonparametric factorial designs".
"""

import numpy as np

from sparsefit._arrays import Floats

# A row whose leverage is this near to 1 has no residual to tell its variance.
ALONE = 1e-6


class Sandwich:
    """A fit's weighted columns and Pearson residuals.

    The dispersion is never taken to be below the `pooled` one of all rows, nor that to
    be below `floor`, or below 1 if the family's is `known`.
    """

    def __init__(
        self, columns: Floats, residuals: Floats, known: bool, floor: float
    ) -> None:
        self.basis, self.known = np.linalg.qr(columns)[0], known
        room = 1 - np.square(self.basis).sum(axis=1)
        self.seen = room > ALONE
        self.unknown = ~self.seen & (not known)
        self.room = np.where(self.seen, room, np.inf)
        self.variances = residuals**2 / self.room
        spare = len(columns) - columns.shape[1]
        self.pooled = max(residuals @ residuals / spare, 1 if known else floor)
        self.dof = np.inf if known else spare

    def behind(
        self, influence: Floats, strongest: Floats
    ) -> tuple[float, float, float]:
        """The dispersion behind ``influence.T @ y``, and the two dof of its F test.

        The effect lies along the contrast `strongest`, which may rest on fewer rows
        than the others, as a factor's smallest level does.
        """
        directions = np.linalg.qr(influence)[0]
        rank, shares = directions.shape[1], np.square(directions).sum(axis=1)
        rows = self._rows(shares)
        if rank > 1:
            rows = min(rows, self._rows(np.square(influence @ strongest)))
        total = float(shares @ self.variances)
        scale = max(total / rank, self.pooled)
        # Satterthwaite's rule, for the usual dispersion plus the share beyond it.
        excess = 1 - (1 if self.known else self.pooled) / scale
        dof = 1 / max((1 - excess) ** 2 / self.dof + excess**2 / rows, 1e-300)
        if not self.known:  # A few rows may show no excess by chance.
            dof = min(dof, self.dof, rows**2)
        spread = (directions.T * self.variances) @ directions / (total or 1)
        top = 1 / max((1 - excess) / rank + excess * np.square(spread).sum(), 1 / rank)
        return scale, top, dof

    def _rows(self, shares: Floats) -> float:
        """Bell and McCaffrey's dof for a variance to which rows add these shares."""
        # With M the residual projection, the sum of w_i w_j M_ij^2.
        w = shares / self.room
        square = np.square((self.basis.T * w) @ self.basis).sum()
        square += w[self.seen] ** 2 @ (2 * self.room[self.seen] - 1)
        return max(shares[self.seen].sum() ** 2 / square, 1) if square > 0 else 1
