"""Drawings of results, by matplotlib."""
