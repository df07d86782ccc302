"""Code construction and Monte Carlo measurement."""
