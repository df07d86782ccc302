"""Finds which of two sides' rows are the same probe: by number, by time, by schedule, or from the samples."""
