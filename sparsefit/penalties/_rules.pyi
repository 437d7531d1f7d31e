from sparsefit._arrays import Floats
from sparsefit.penalties.rules import Rule

def shrink_powers(values: Floats, lam: float, nu: float) -> None: ...
def fill_slopes(
    rule: Rule, thresholds: Floats, norms: Floats, first: Floats, second: Floats
) -> None: ...
