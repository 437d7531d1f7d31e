"""Sequences and signals: ``threshold``, ``denoise`` and ``detect_bursts``."""
