"""Which rungs Alice tries in incremental mode, as in fk_ladder.c. Every choice follows from what is already public."""

from .numbers import sqrt
from .table import NEVER, Table


def _step_bits(table: Table, ideal_source: bool) -> int:
    """Half the spread of a block's information, which grows with the root of its length. Real channels vary more."""
    return sqrt(table.length * 9 >> 4) << (not ideal_source)


def end_bits(incremental: bool, ideal_source: bool, cold: int) -> int:
    """What the ledger pays for the way a block ends: dropped, or kept at one of its attempts.

    A measured source has three ways to be kept, since who then has enough for a key also depends on the samples.
    """
    if not incremental:
        return 1 if ideal_source else 2
    return (3 if ideal_source else 5) + cold


def check_bits(table: Table, cold: int) -> int:
    """With nothing known there are many attempts, often on pure noise, and each could pass by chance."""
    return min(table.check_bits + 3 * cold, 16)


def attempt_limit(paid_bits: int, ideal_source: bool) -> int:
    return ((1 << paid_bits) - 1) // (1 if ideal_source else 3)


def _nearest_rung(table: Table, below: int, target: int, cost: int) -> int:
    nearest = NEVER
    distance = 1 << 20
    for rung in range(below - 1, -1, -1):
        if table.key_bits(rung) <= cost or abs(table.key_bits(rung) - target) >= distance:
            break
        nearest = rung
        distance = abs(table.key_bits(rung) - target)
    return nearest


def first_rung(table: Table, ideal_source: bool, tracked_bits: int, cost: int) -> int:
    """tracked_bits is four times the running mean of the rungs that worked, or 0 if nothing is known."""
    target = (tracked_bits + 9 * _step_bits(table, ideal_source)) >> 2 if tracked_bits else 32767
    return _nearest_rung(table, table.rung_count, target, cost)


def lower_rung(table: Table, ideal_source: bool, rung: int, cost: int, attempts_left: int, cold: int) -> int:
    """With nothing known the attempts spread evenly over the ladder. Otherwise they start small and grow."""
    if not attempts_left:
        return NEVER
    bits = table.key_bits(rung)
    step = (bits - cost) // (attempts_left + 1) if cold else (bits - cost) >> (2 * attempts_left - 1)
    return _nearest_rung(table, rung, bits - max(step, _step_bits(table, ideal_source)), cost)


def track(table: Table, ideal_source: bool, tracked_bits: int, rung: int, attempts: int) -> int:
    seen = 4 * table.key_bits(rung)
    if not tracked_bits:
        return seen
    if not ideal_source and attempts == 1:  # with steps that wide, the channel has changed
        return 0
    # Success at once hides how much more the block held, and a fall that chance cannot explain is a new channel.
    if attempts == 1 or tracked_bits - seen > 24 * _step_bits(table, ideal_source):
        return (tracked_bits + seen) >> 1
    return (7 * tracked_bits + seen + 4) >> 3
