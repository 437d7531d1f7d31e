"""Orthonormal and undecimated wavelet transforms: arrays in, arrays out."""
