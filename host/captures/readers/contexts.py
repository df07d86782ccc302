"""Each probe's public context: the channel, antenna, rate and power that the two files give for it, as one number."""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .capture import Capture

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
_MOST_VALUES, _LEAST_REPEATS = 256, 4  # in a column that could be a schedule


def numbered(columns: Sequence[Floats], rows: int) -> NDArray[np.uint32]:
    """Equal numbers for equal rows, and the same in any file: a lone small whole number as it is, else a checksum."""
    columns = [column for column in columns if np.ptp(column)]
    if not columns:
        return np.zeros(rows, np.uint32)
    if len(columns) == 1 and np.array_equal(columns[0], np.round(columns[0]).clip(0, 2**32 - 1)):
        return columns[0].astype(np.uint32)
    groups = np.zeros(rows, np.intp)
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        _, first, groups = np.unique(groups * len(values) + own, return_index=True, return_inverse=True)
    numbers: dict[int, None] = {}
    for row in np.column_stack([column[first] for column in columns]) + 0.0:  # which turns -0 into 0
        number = zlib.crc32(row.astype("<f8").tobytes())
        while number in numbers:
            number = (number + 1) % 2**32
        numbers[number] = None
    return np.array(list(numbers), np.uint32)[groups]


def of_capture(capture: Capture) -> NDArray[np.uint32]:
    """The contexts of one side's rows, from its own file."""
    return numbered([capture.contexts[name] for name in sorted(capture.contexts, key=str.lower)], len(capture.values))


def of_pair(alice: Capture, bob: Capture, ours: Indices, theirs: Indices) -> tuple[list[Floats], NDArray[np.bool_]]:
    """The context columns of these rows from both files, and the rows on which the files agree.

    A column that the sides nearly always agree on is one setting, and a row where they differ is mispaired. One that
    often differs, as the rate of each direction, is two.
    """
    columns = {name.lower(): values[ours] for name, values in alice.contexts.items()}
    agreed = np.ones(len(ours), np.bool_)
    for name, values in bob.contexts.items():
        same = columns.setdefault(name.lower(), values[theirs]) == values[theirs]
        if same.mean() > 0.98:
            agreed &= same
        else:
            columns[f"{name.lower()} of Bob"] = values[theirs]
    return [columns[name] for name in sorted(columns)], agreed


def _roughness(levels: Floats, columns: Sequence[Floats]) -> float:
    """The power of the steps from row to row that the contexts leave unexplained, for each degree of freedom left."""
    _, groups, counts = np.unique(numbered(columns, len(levels)), return_inverse=True, return_counts=True)
    rest = levels - np.column_stack([np.bincount(groups, column) / counts for column in levels.T])[groups]
    return float((np.diff(rest, axis=0) ** 2).sum() / max(len(levels) - len(counts), 1))


def _is_schedule(column: Floats, levels: Floats, known: Sequence[Floats] = ()) -> bool:
    """Whether a column takes a few values again and again, each with a level of its own beyond the `known` contexts."""
    kinds = len(np.unique(column))
    if not 1 < kinds <= min(_MOST_VALUES, len(column) // _LEAST_REPEATS):
        return False
    chance = 5 * np.sqrt(2 * kinds) / len(column)  # five deviations of what random groups would explain
    return bool(_roughness(levels, [*known, column]) < (0.95 - chance) * _roughness(levels, known))


def schedules(
    alice: Capture, bob: Capture, rows: tuple[Indices, Indices], levels: Floats, known: list[Floats]
) -> dict[str, Floats]:
    """The columns of unknown meaning that act as a channel or an antenna would."""
    spare = {name: values[rows[1]] for name, values in bob.spare.items()}
    for name, values in alice.spare.items():
        # A schedule is the same on both sides. A column that differs is each radio's own reading of something.
        if np.mean(spare.setdefault(name, values[rows[0]]) == values[rows[0]]) < 0.9:
            del spare[name]
    found: dict[str, Floats] = {}
    for name, values in spare.items():
        if _is_schedule(values, levels, [*known, *found.values()]):
            found[name] = values
    return found
