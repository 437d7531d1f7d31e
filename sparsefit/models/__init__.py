"""One file per formula function: formula in, result out."""
