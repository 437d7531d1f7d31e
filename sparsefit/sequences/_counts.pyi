from sparsefit._arrays import Floats

def threshold_counts(
    counts: Floats, background: float, lam: float, nu: float
) -> Floats: ...
