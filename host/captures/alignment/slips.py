"""A list of slips as it would be told in public, and the length of that message.

The rows are paired from the list alone. So whatever the search saw in the samples reaches an eavesdropper only through
this message, and the ledger loses no more than its length.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .path import Numbers

_SINGLE = 0.75  # the share of slips that are by one row, which the code favours


def _count_bits(count: int) -> float:
    """For a number from 0 up, in the code that gives n the probability 1 / ((n + 1)(n + 2)). Those sum to 1."""
    return math.log2((count + 1) * (count + 2))


def _step_bits(step: int) -> float:
    """For a change of offset, which is never 0: its sign, then its size."""
    return 1 - math.log2(_SINGLE) if abs(step) == 1 else 1 - math.log2(1 - _SINGLE) + _count_bits(abs(step) - 2)


def places_bits(places: int, count: int) -> float:
    """For how many of so many places are marked, and which."""
    ways = math.lgamma(places + 1) - math.lgamma(count + 1) - math.lgamma(places - count + 1)
    return _count_bits(count) + ways / math.log(2)


def slip_bits(rows: int, slips: int) -> float:
    """About what one more slip adds to the message."""
    return math.log2(max(rows / (slips + 1), 2)) + _step_bits(1)


@dataclass(frozen=True)
class Slips:
    """From our row `starts[k]` on, row i goes with their row i + `offsets[k]`. The first start is 0."""

    rows: int
    starts: Numbers
    offsets: Numbers

    @classmethod
    def of(cls, offsets: Numbers) -> "Slips":
        """From an offset for each row, without the stretches that pair nothing."""
        starts = np.flatnonzero(np.diff(offsets, prepend=offsets[0] - 1))
        whole = cls(len(offsets), starts, offsets[starts])
        useful = whole._ends() > np.maximum(starts, -whole.offsets)
        useful[-1] = True
        starts, kept = starts[useful], whole.offsets[useful]
        changed = np.diff(kept, prepend=kept[0] - 1) != 0
        return cls(len(offsets), np.r_[0, starts[changed][1:]], kept[changed])

    def from_start(self) -> "Slips":
        """With the first slip moved to the first row, where it is cheaper to tell."""
        return self if len(self.starts) < 2 else Slips(self.rows, np.r_[0, self.starts[2:]], self.offsets[1:])

    def _ends(self) -> Numbers:
        """Where each stretch stops: at the next, or at the first of their rows that a later stretch takes."""
        taken = np.minimum.accumulate((self.starts + self.offsets)[:0:-1])[::-1]
        return np.append(np.minimum(self.starts[1:], taken - self.offsets[:-1]), self.rows)

    def partners(self) -> tuple[Numbers, NDArray[np.bool_]]:
        """Their row for each of ours, and which of ours have one. Their rows rise, so none is used twice."""
        lengths, rows = np.diff(self.starts, append=self.rows), np.arange(self.rows)
        return rows + np.repeat(self.offsets, lengths), rows < np.repeat(self._ends(), lengths)

    @property
    def bits(self) -> float:
        """The first offset, the number of slips, the set of rows at which they come, and the step of each."""
        first = 1 + (_step_bits(int(self.offsets[0])) if self.offsets[0] else 0)
        where = places_bits(self.rows - 1, len(self.starts) - 1)
        return first + where + sum(map(_step_bits, np.diff(self.offsets).tolist()))
