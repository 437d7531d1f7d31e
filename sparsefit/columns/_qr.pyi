from sparsefit._arrays import Floats, Indices, Mask

def orthonormalise(
    matrix: Floats,
    starts: Indices,
    limits: Floats,
    offsets: Indices,
    inverses: Floats,
    factors: Floats,
    hashes: Floats,
) -> Mask: ...
