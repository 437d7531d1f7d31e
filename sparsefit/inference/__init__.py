"""Tests and resampling that allow for the selection."""
