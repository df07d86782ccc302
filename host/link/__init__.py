"""The host end of the serial protocol, and the tools built on it."""
