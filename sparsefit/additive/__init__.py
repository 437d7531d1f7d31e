"""The additive models' bases, solvers and tuning."""
