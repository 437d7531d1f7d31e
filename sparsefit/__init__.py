"""Sparse regression and denoising that tunes itself."""

from sparsefit import datasets
from sparsefit.denoising.bursts import detect_bursts
from sparsefit.denoising.denoise import denoise
from sparsefit.denoising.threshold import threshold
from sparsefit.models.autofit import autofit
from sparsefit.models.elastic_net import elastic_net
from sparsefit.models.group_lasso_cp import group_lasso_cp
from sparsefit.models.lasso_path import lasso_path
from sparsefit.models.sbite import sbite
from sparsefit.models.sramlet import sramlet
from sparsefit.models.subbotin_glm import subbotin_glm
from sparsefit.results.additive import AdditiveResult
from sparsefit.results.autofit import AutofitResult
from sparsefit.results.base import Result
from sparsefit.results.compare import compare
from sparsefit.results.estimates import DenoiseResult, ThresholdResult
from sparsefit.results.linear import LinearResult, RefittedResult
from sparsefit.results.model_file import LoadedModel, load
from sparsefit.results.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "AdditiveResult",
    "AutofitResult",
    "DenoiseResult",
    "LinearResult",
    "LoadedModel",
    "RefittedResult",
    "Result",
    "Summary",
    "ThresholdResult",
    "autofit",
    "compare",
    "datasets",
    "denoise",
    "detect_bursts",
    "elastic_net",
    "group_lasso_cp",
    "lasso_path",
    "load",
    "sbite",
    "sramlet",
    "subbotin_glm",
    "threshold",
]
