"""Which rungs Alice tries in incremental mode, as in fk_ladder.c. Every choice follows from what is already public.

A block is `cold` if nothing is known of the link, so that its attempts must cover the whole ladder.
"""

from .numbers import clamp, const, sqrt
from .table import NEVER, Table

_FAILURE_LIMIT = const(3)  # blocks in a row that net nothing, before a measured link counts as unknown again
_QUARTERS = const(4)  # the tracker counts in 1/4 bit

# Attempts that a block may take. On an ideal source that is one fewer than its ending's bits can tell apart.
_IDEAL_END_BITS = const(3)  # and one more for a cold block
_IDEAL_ATTEMPTS = const(7)
_IDEAL_COLD_ATTEMPTS = const(15)
_MEASURED_ATTEMPTS = const(10)
_MEASURED_COLD_ATTEMPTS = const(21)  # with three ways to be kept at each, that makes 63 endings
_MEASURED_COLD_END_BITS = const(6)
_EARLY_ATTEMPTS = const(4)  # of a measured block, which all take the same step and pay the same
_COLD_CHECK_BITS = const(3)  # more than usual
_MAX_CHECK_BITS = const(16)  # what a message has room for

# These trade attempts against yield, and have no bearing on secrecy. Each is a number of steps, in 1/4.
_WIDE_LEAD = const(9)  # how far above its mean a link starts, unless it is measured and settled
_FIRST_STEP = const(8)  # of a measured link, in least steps
_NARROWEST_STEP = const(6)  # the same; the widest is three times that
_NEW_CHANNEL_FALL = const(24)  # in least steps: three times the spread of an ideal block


def end_bits(incremental: bool, ideal_source: bool, cold: int, attempt: int = 1) -> int:
    """What the ledger pays for telling how a block ended, as by a prefix code; fk_ladder.c gives the sums."""
    if not incremental:
        return 1 if ideal_source else 2
    if ideal_source:
        return _IDEAL_END_BITS + cold
    return _MEASURED_COLD_END_BITS if cold else max(attempt, _EARLY_ATTEMPTS)


def check_bits(table: Table, cold: int) -> int:
    """With nothing known there are many attempts, often on pure noise, and each could pass by chance."""
    return min(table.check_bits + _COLD_CHECK_BITS * cold, _MAX_CHECK_BITS)


def attempt_limit(incremental: bool, ideal_source: bool, cold: int) -> int:
    """How many attempts a block may take."""
    if not incremental:
        return 1
    if ideal_source:
        return _IDEAL_COLD_ATTEMPTS if cold else _IDEAL_ATTEMPTS
    return _MEASURED_COLD_ATTEMPTS if cold else _MEASURED_ATTEMPTS


def _nearest_rung(table: Table, below: int, target: int, cost: int) -> int:
    """Of the rungs under `below` that can pay `cost`, the one whose key bits are nearest to `target`; or NEVER."""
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
        self._least_step = sqrt(table.length * 9 >> 4)  # 3/4 of the root: half the spread of a block's information
        self.bits = 0  # the running mean of the rungs that worked; 0 if nothing is known
        self._step = self._failures = 0
        self._settled = False  # the mean rests on more than the coarse steps of a cold block

    def first_rung(self, cost: int, most_bits: int) -> int:
        """A little above the mean; a cold block starts at `most_bits`."""
        lead = _WIDE_LEAD * self._least_step
        if self._measured:
            lead = self._step if self._settled and not self._failures else _WIDE_LEAD * self._step >> 2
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
            least = 2 * least if cold else self._step * max(attempts, _EARLY_ATTEMPTS) >> 4
        return _nearest_rung(self._table, rung, bits - max(step, least), cost)

    def success(self, rung: int, attempts: int) -> None:
        """Moves the mean towards the rung on which a block was kept."""
        seen = _QUARTERS * self._table.key_bits(rung)
        self._failures = 0
        if not self.bits:
            self.bits, self._step, self._settled = seen, _FIRST_STEP * self._least_step, False
        elif self._measured:
            self._follow_measured(seen, attempts)
        elif attempts == 1 or self.bits - seen > _NEW_CHANNEL_FALL * self._least_step:
            # Success at once hides how much more the block held, and a fall beyond chance is a new channel.
            self.bits = (self.bits + seen) >> 1
        else:
            self.bits = (7 * self.bits + seen + 4) >> 3  # an eighth of the way, rounded

    def _follow_measured(self, seen: int, attempts: int) -> None:
        """The step follows the distance of the rungs that work from their mean, for about three attempts a block."""
        least, step = _NARROWEST_STEP * self._least_step, self._step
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
