"""Key-rate sweeps and benchmarks."""
