"""Sparse regression and denoising that tunes itself."""

from sparsefit import datasets

__version__ = "0.1.0"

__all__ = ["datasets"]
