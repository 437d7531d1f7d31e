"""Penalised splines for any family, with a smoothness estimated for each term."""
