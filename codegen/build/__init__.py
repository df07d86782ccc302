"""Compilers, and the libraries and firmware images that are made from a table."""
