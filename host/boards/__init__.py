"""Boards that run on the host and speak the same serial protocol as real ones."""

# The command line offers these, so they stand here, where nothing slow is imported.
BOARD_KINDS = ("native", "python", "micropython", "nrf51", "nrf52", "qemu")
RADIO_KINDS = ("microbit-v1", "microbit-v2", "nrf52840")  # each runs a radio image, alone in a room
FIRMWARE_BOARDS = ("microbit-v1", "microbit-v2", "nrf51", "nrf52", "nrf52840")
