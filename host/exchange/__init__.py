"""A job, its sources, and running it on two boards."""
