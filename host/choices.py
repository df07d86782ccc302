"""Names and notations that the command line offers. This imports nothing, so that --help stays quick."""

BOARD_KINDS = ("native", "python", "micropython", "nrf51", "nrf52", "qemu")
RADIO_KINDS = ("microbit-v1", "microbit-v2", "nrf52840")  # each runs a radio image, alone in a room
FIRMWARE_BOARDS = ("microbit-v1", "microbit-v2", "nrf51", "nrf52", "nrf52840")
MODES = ("one-shot", "incremental")
SWEEP_SCHEMES = ("sp", "msp", "mspac", "carried", "incremental", "bch")
SWEEP_PRESETS = ("figure1", "figure2")
BENCH_PARTS = ("measured", "nrf51", "nrf52", "host", "micropython", "growth", "captures")


def taps_from_octal(text: str) -> tuple[int, ...]:
    """The usual notation: c0 is the leading bit, so 133 is 1,0,1,1,0,1,1."""
    return tuple(int(bit) for bit in f"{int(text, 8):b}")
