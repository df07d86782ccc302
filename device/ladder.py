"""Which rungs Alice tries in incremental mode, as in fk_ladder.c. Every choice follows from what is already public.

A block is `cold` if nothing is known of the link, so that its attempts must cover the whole ladder.
"""

from .numbers import clamp, sqrt
from .table import NEVER, Table

_FAILURE_LIMIT = 3  # blocks in a row that net nothing, before a measured link counts as unknown again


def end_bits(incremental: bool, ideal_source: bool, cold: int, attempt: int = 1) -> int:
    """What the ledger pays for telling how a block ended, as by a prefix code; fk_ladder.c gives the sums."""
    if not incremental:
        return 1 if ideal_source else 2
    if ideal_source:
        return 3 + cold
    return 6 if cold else max(attempt, 4)


def check_bits(table: Table, cold: int) -> int:
    """With nothing known there are many attempts, often on pure noise, and each could pass by chance."""
    return min(table.check_bits + 3 * cold, 16)


def attempt_limit(incremental: bool, ideal_source: bool, cold: int) -> int:
    if not incremental:
        return 1
    return (15 if cold else 7) if ideal_source else (21 if cold else 10)


def _nearest_rung(table: Table, below: int, target: int, cost: int) -> int:
    nearest = NEVER
    distance = 1 << 20
    for rung in range(below - 1, -1, -1):
        if table.key_bits(rung) <= cost or abs(table.key_bits(rung) - target) >= distance:
            break
        nearest = rung
        distance = abs(table.key_bits(rung) - target)
    return nearest


class Tracker:
    """What Alice has learnt of the link. Its mean and its step are in 1/4 bit."""

    def __init__(self, table: Table, ideal_source: bool) -> None:
        self._table = table
        self._measured = not ideal_source
        self._least_step = sqrt(table.length * 9 >> 4)  # half the spread of an ideal block's information
        self.bits = 0  # the running mean of the rungs that worked; 0 if nothing is known
        self._step = self._failures = 0
        self._settled = False  # the mean rests on more than the coarse steps of a cold block

    def first_rung(self, cost: int, most_bits: int) -> int:
        """A little above the mean; a cold block starts at `most_bits`."""
        lead = 9 * self._least_step
        if self._measured:
            lead = self._step if self._settled and not self._failures else 9 * self._step >> 2
        return _nearest_rung(
            self._table, self._table.rung_count, (self.bits + lead) >> 2 if self.bits else most_bits, cost
        )

    def lower_rung(self, rung: int, cost: int, attempts: int) -> int:
        """With nothing known the attempts spread evenly over the ladder. Otherwise they start small and grow."""
        cold = not self.bits
        left = attempt_limit(True, not self._measured, cold) - attempts
        if not left:
            return NEVER
        bits, least = self._table.key_bits(rung), self._least_step
        step = (bits - cost) // (left + 1) if cold else (bits - cost) >> (2 * left - 1)
        if self._measured:
            least = 2 * least if cold else self._step * max(attempts, 4) >> 4
        return _nearest_rung(self._table, rung, bits - max(step, least), cost)

    def success(self, rung: int, attempts: int) -> None:
        seen = 4 * self._table.key_bits(rung)
        self._failures = 0
        if not self.bits:
            self.bits, self._step, self._settled = seen, 8 * self._least_step, False
        elif self._measured:
            self._follow_measured(seen, attempts)
        elif attempts == 1 or self.bits - seen > 24 * self._least_step:
            # Success at once hides how much more the block held, and a fall beyond chance is a new channel.
            self.bits = (self.bits + seen) >> 1
        else:
            self.bits = (7 * self.bits + seen + 4) >> 3

    def _follow_measured(self, seen: int, attempts: int) -> None:
        """The step follows the distance of the rungs that work from their mean, for about three attempts a block."""
        least, step = 6 * self._least_step, self._step
        miss = seen + (step // 2 if attempts == 1 else 0) - self.bits
        changed = not self._settled or attempts == 1 or abs(miss) > 3 * step
        self.bits = max(self.bits + (miss >> (1 if changed else 2)), 1)
        self._step = clamp(step + ((abs(miss) * 3 // 4 - step) >> 2), least, 3 * least)
        self._settled = True

    def failure(self) -> None:
        """A measured block often fails only because the radio lay still, which says nothing of the link."""
        self._failures += 1
        if not self._measured or self._failures == _FAILURE_LIMIT:
            self.bits = self._failures = 0
