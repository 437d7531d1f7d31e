"""Sparse regression and denoising that tunes itself."""

from sparsefit import datasets
from sparsefit.denoising.bursts import detect_bursts
from sparsefit.denoising.denoise import denoise
from sparsefit.denoising.threshold import threshold

__version__ = "0.1.0"

__all__ = ["datasets", "denoise", "detect_bursts", "threshold"]
