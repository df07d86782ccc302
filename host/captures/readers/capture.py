"""One side's recording, however it was stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

MAX_FILE_SIZE = 2**31
MAX_ROWS = 4_000_000
MAX_COLUMNS = 4096
# Sizes between these can be squared and summed in single precision. A larger value is damage, and a smaller one is 0.
LARGEST_VALUE, SMALLEST_VALUE = 1e15, 1e-18
Values = NDArray[Any]  # float64 or complex64
Role = Literal["measured", "context", "ignored"]
ROLES: tuple[Role, ...] = ("measured", "context", "ignored")


@dataclass(frozen=True)
class Column:
    """What became of one of a file's columns, and why."""

    name: str  # as the file spells it; a column without a name has its number, from 1
    role: Role
    reason: str


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a message. A long list gives its ends."""
    return ", ".join(names) if len(names) <= most else f"{names[0]}, {names[1]} ... {names[-1]} ({len(names)} in all)"


def grouped(columns: Sequence[Column]) -> list[tuple[Role, str, str]]:
    """Each role and reason once, with the names that it covers; measured columns first."""
    groups: dict[tuple[Role, str], list[str]] = {}
    for column in sorted(columns, key=lambda column: ROLES.index(column.role)):
        groups.setdefault((column.role, column.reason), []).append(column.name)
    return [(role, listed(names), reason) for (role, reason), names in groups.items()]


@dataclass
class Capture:
    """The measurements, all finite, and what is public about each probe."""

    name: str
    format: str
    values: Values  # a row for each probe
    positions: NDArray[np.int64]  # sequence numbers, or else each row's place in the file, damaged rows counted
    numbered: bool
    columns: list[str] | None = None
    skipped: list[tuple[int, str]] = field(default_factory=list)  # line and cause
    contexts: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # each context column, by its name
    times: NDArray[np.float64] | None = None  # seconds
    account: list[Column] = field(default_factory=list)  # every column of the file
    places: NDArray[np.int64] | None = None  # each row's place in the file, even if `positions` holds numbers
    usable: NDArray[np.bool_] | None = None  # the columns that hold channel, where the format says
    labels: list[tuple[str, ...]] = field(default_factory=list)  # the file's columns behind each of `values`
    decibels: bool = False
    spare: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # columns that were not understood
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # advice, should there be no key
