"""Key-rate sweeps and benchmarks."""

# The command line offers these, so they stand here, where nothing slow is imported.
SWEEP_SCHEMES = ("sp", "msp", "mspac", "carried", "incremental", "bch")
SWEEP_PRESETS = ("figure1", "figure2")
BENCH_PARTS = ("measured", "nrf51", "nrf52", "host", "micropython", "growth", "captures")
