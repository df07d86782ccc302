"""Code construction and Monte Carlo measurement."""

# The command line offers these, so they stand here, where nothing slow is imported.
MODES = ("one-shot", "incremental")


def taps_from_octal(text: str) -> tuple[int, ...]:
    """The usual notation: c0 is the leading bit, so 133 is 1,0,1,1,0,1,1."""
    return tuple(int(bit) for bit in f"{int(text, 8):b}")
