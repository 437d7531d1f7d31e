"""The compiled solver of penalised least squares on a working set."""
