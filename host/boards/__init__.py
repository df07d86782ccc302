"""Boards that run on the host and speak the same serial protocol as real ones."""
