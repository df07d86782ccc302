"""A simulated room, and emulated nRF5 boards that run the radio image in it."""
