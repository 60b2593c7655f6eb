"""Transport solvers and the per-trial adapters that keep a fixed classifier working."""
