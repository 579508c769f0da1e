"""Measurements, run by hand. `python -m benchmarks` runs the speed figures, `python -m benchmarks.soak` the soak."""
