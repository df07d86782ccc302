"""Whether a table without names has a row for each probe, or a column."""

from ....codegen.formats.errors import InputError
from .capture import MAX_COLUMNS
from .options import Reading

# The widths that CSI comes in, for one antenna pair: Intel's 30, then 802.11's used tones and its FFT sizes.
_TONES = (30, 52, 56, 64, 114, 117, 128, 234, 242, 245, 256, 484, 512, 996, 1024, 1992, 2048)
_USUAL_WIDTHS = {*_TONES, *(tones * paths for tones in (30, 56, 114) for paths in (2, 3, 4, 6, 9))}
_SHORTEST_SERIES = 32
_FEW_ROWS = 4  # both sides, an eavesdropper and a clock


def is_transposed(rows: int, width: int, name: str, reading: Reading, doubts: list[str]) -> bool:
    """Adds to `doubts` where it is only likely that the rows are probes.

    A guess is made only where the rows are far too few to be probes. Elsewhere it could turn the fixed spectrum of a
    still room into a series that seems to move, so the user is asked.
    """
    if reading.transposed is not None:
        return reading.transposed
    if width > MAX_COLUMNS or (rows == 1 and width >= _SHORTEST_SERIES):
        return True
    if rows <= _FEW_ROWS and width >= 2 * _SHORTEST_SERIES and width not in _USUAL_WIDTHS:
        return True
    if width > max(rows, _SHORTEST_SERIES):
        shape = f"{name} looks transposed, with {rows:,} rows of {width:,} values"
        if width > max(2 * rows, 3 * _SHORTEST_SERIES) and width not in _USUAL_WIDTHS:
            raise InputError(f"{shape}: add --transposed if each column is a probe, or --no-transposed if each row is")
        if width > 2 * rows or width not in _USUAL_WIDTHS:
            doubts.append(f"{shape}: add --transposed if each column is a probe")
    return False
