"""Choosing, fitting and bounding a front end."""
