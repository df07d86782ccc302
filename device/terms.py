"""How a profile's terms reach the ledger, as in fk_terms.c: in the low bits of `held`, so that none can be forgotten.

A `held` value's upper byte is the sample that there would be had the reading not moved. Below that come three bits
for the class of the wait since then, and five of a note.
"""

import struct
from array import array

from .numbers import ratio

WINDOW = 64  # samples that the monitor judges together
AGE_AT = 5
AGE_CLASSES = 8
ALL_FRESH = 255
WHITENED = 0  # as a pace: a version 1 front end has already put it into the fresh limit
LINEAR_SOURCE = 1  # as a pace: nothing is stale, since linear predictors are the best there are
DEFAULT_PACE = 49  # that of one column of Rayleigh fading

_NOTE_LENGTH = 16  # samples that carry one copy of the terms
_NOTE_START = 16  # this bit marks the first of them
_LAYOUT = "<HHHBB"
_DEFAULT_CEILING = 64  # with nothing known of the channel, a sample earns one bit at most


def marked(sample: int) -> int:
    """A version 2 front end makes the low four bits of its samples odd in number."""
    return sample & ~1 | ~(sample >> 1 ^ sample >> 2 ^ sample >> 3) & 1


def stale_share(change: int, pace: int) -> int:
    """In 1/256, for a correlation r of 1 - change/4096. It goes with r/(1 - r); fk_predictors.c says why."""
    return 0 if change >= 4096 else min(ratio(4096 - change, change + 1) * (pace - LINEAR_SOURCE) >> 10, 256)


class Terms:
    """What a front end tells the ledger; fk_state.h explains each."""

    def __init__(self) -> None:
        self.paid_bits = self.ceiling = self.unseen_bits = self.fresh_limit = self.pace = self._at = 0
        self._note = bytearray(_NOTE_LENGTH // 2)

    def next_note(self) -> int:
        """The five bits to put beside the next sample."""
        at = self._at
        self._at = (at + 1) % _NOTE_LENGTH
        if not at:
            fields = self.paid_bits, self.ceiling, self.unseen_bits, self.fresh_limit, self.pace
            struct.pack_into(_LAYOUT, self._note, 0, *fields)
        return self._note[at // 2] >> at % 2 * 4 & 15 | (0 if at else _NOTE_START)

    def _read_note(self, held: "array[int]", start: int) -> bool:
        for at in range(_NOTE_LENGTH):
            if held[start + at] & _NOTE_START != (0 if at else _NOTE_START):
                return False
        for at in range(0, _NOTE_LENGTH, 2):
            self._note[at // 2] = held[start + at] & 15 | (held[start + at + 1] & 15) << 4
        self.paid_bits, self.ceiling, self.unseen_bits, self.fresh_limit, self.pace = struct.unpack(_LAYOUT, self._note)
        return True

    def read(self, held: "array[int] | None", start: int, own_ceiling: int) -> bool:
        """Whether the window from `start` had notes. If not, the terms are the strict defaults."""
        notes = unseen_bits = 0
        fresh_limit = ALL_FRESH
        for at in range(start, start + WINDOW - _NOTE_LENGTH + 1):
            if held is not None and self._read_note(held, at):
                notes += 1
                unseen_bits = max(unseen_bits, self.unseen_bits)
                fresh_limit = min(fresh_limit, self.fresh_limit)
        # Any 64 values from a front end hold three whole notes, and other values hold two once in a million.
        noted = notes >= 2
        if not noted:
            self.paid_bits, self.ceiling, self.pace = 0, 0, DEFAULT_PACE
        self.unseen_bits, self.fresh_limit = (unseen_bits, fresh_limit) if noted else (0, ALL_FRESH)
        self.ceiling = min(self.ceiling or own_ceiling, own_ceiling or self.ceiling) or _DEFAULT_CEILING
        return noted
