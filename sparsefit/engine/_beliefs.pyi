from scipy.sparse import csc_array

from sparsefit._arrays import Floats

def propagate(
    matrix: csc_array, weights: Floats, ridge: Floats
) -> tuple[Floats, Floats]: ...
