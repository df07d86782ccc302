"""One side's recording, however it was stored."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_FILE_SIZE = 2**31
MAX_ROWS = 4_000_000
MAX_COLUMNS = 4096
Values = NDArray[Any]  # float64 or complex64


@dataclass
class Capture:
    name: str
    format: str
    values: Values  # a row for each probe
    positions: NDArray[np.int64]  # sequence numbers, or else each row's place in the file, damaged rows counted
    numbered: bool
    columns: list[str] | None = None
    skipped: list[tuple[int, str]] = field(default_factory=list)  # line and cause


def counts_probes(numbers: NDArray[Any]) -> bool:
    """A column that hardly ever changes is a device's id or a channel, whatever its name or place suggests."""
    return len(numbers) < 4 or bool(np.mean(np.diff(numbers) != 0) > 0.1)
