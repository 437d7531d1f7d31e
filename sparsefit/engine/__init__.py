"""Paths of penalised fits, for any family, penalty and store of columns."""
