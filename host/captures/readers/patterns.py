"""What a column's values say about it: whether it is a clock, a counter, or a reading in dBm."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]
JUDGED_ROWS = 8192
_CALENDAR = ((1, 12), (1, 31), (0, 24), (0, 60), (0, 61))  # the ranges of month, day, hour, minute and second
_PART_SECONDS = (86400.0, 3600.0, 60.0, 1.0)


def judged(values: Series) -> Series:
    """The first values that are numbers of a sane size."""
    head = values[:JUDGED_ROWS].real
    return np.asarray(head[np.abs(head) < 1e30], np.float64)


def in_dbm(values: Series) -> bool:
    """Whether these could be received powers in dBm. Some loggers write 0 or 127 for a packet that has none."""
    known = judged(values)
    return bool(len(known) and -150 <= np.median(known) <= -15 and np.mean((known < 0) & (known > -200)) > 0.9)


def is_whole(values: Series) -> bool:
    known = judged(values)
    return bool((known == np.round(known)).all())


def is_constant(values: Series) -> bool:
    known = values[np.isfinite(values)]
    return not len(known) or bool((known == known[0]).all())


def counts_up(values: Series, least_steps: int = 8) -> bool:
    """Whether a column rises as a clock or a counter does, perhaps wrapping around, or runs down as steadily."""
    known = judged(values)
    steps = np.diff(known)
    steps = steps[steps != 0]
    if len(steps) < least_steps:
        return False
    if abs(np.sign(steps).mean()) > 0.85:
        return True
    # A counter with a short period often falls, but seen on a dial it always turns the same way. A channel does not.
    turns = np.sin(2 * np.pi * steps / (np.ptp(known) + np.abs(steps).min()))
    return bool(abs(turns.mean()) > 0.3 + 3 / math.sqrt(len(steps)))


def numbers_packets(values: Series) -> bool:
    """Whether a counter mostly moves by one fixed step, as a sequence number does and a clock does not."""
    steps = np.abs(np.diff(judged(values)))
    moves, counts = np.unique(steps[steps > 0], return_counts=True)
    return is_whole(values) and len(moves) > 0 and 3 * counts[0] > len(steps) and np.mean(steps % moves[0] == 0) > 0.8


def _within(values: Series, low: float, high: float) -> bool:
    known = judged(values)
    return len(known) > 0 and low <= known.min() and known.max() <= high


def _never_falls(values: Series) -> bool:
    return bool((np.diff(judged(values)) < 0).sum() <= len(judged(values)) // 100)


def _from_parts(parts: Sequence[Series]) -> Series:
    """Seconds, from the last few of day, hour, minute and second."""
    return np.asarray(sum(part * unit for part, unit in zip(parts, _PART_SECONDS[-len(parts) :], strict=True)))


def _is_date(parts: Sequence[Series]) -> bool:
    """Whether three columns are a year, a month and a day, in one of the usual orders."""
    return all(map(is_whole, parts)) and any(
        _within(parts[year], 1970, 2100) and _within(parts[month], *_CALENDAR[0]) and _within(parts[day], *_CALENDAR[1])
        for year, month, day in ((0, 1, 2), (2, 1, 0), (2, 0, 1))
    )


def clock_at(columns: Sequence[Series], at: int) -> tuple[int, Series | None]:
    """How many columns from this one on spell a date or a time between them, and the seconds that they give."""
    with np.errstate(all="ignore"):
        dated = len(columns) >= at + 3 and _is_date(columns[at : at + 3])
        start = at + 3 * dated
        for count in 3, 2:  # hours, minutes and seconds, or the last two
            parts = columns[start : start + count]
            fits = len(parts) == count and all(map(is_whole, parts[:-1]))
            if fits and all(_within(part, *limits) for part, limits in zip(parts, _CALENDAR[-count:], strict=True)):
                seconds = _from_parts(parts)
                if dated or (counts_up(seconds, 24) and np.mean(np.diff(judged(parts[0])) == 0) > 0.5):
                    return _with_fraction(columns, at, start + count, seconds)
        if not dated and len(columns) > at + 1 and is_whole(columns[at]) and _never_falls(columns[at]):
            width, seconds = _with_fraction(columns, at, at + 1, columns[at])
            if width == 2:
                return width, seconds
    return 3 * dated, None


def _with_fraction(columns: Sequence[Series], first: int, end: int, seconds: Series) -> tuple[int, Series]:
    """Takes in a next column of milli-, micro- or nanoseconds, which rises for as long as the second stands."""
    if end < len(columns) and is_whole(seconds) and is_whole(columns[end]) and _within(columns[end], 0, 1e9):
        ticks, parts = np.diff(seconds[:JUDGED_ROWS]), np.diff(columns[end][:JUDGED_ROWS])
        rises, restarts = parts[ticks == 0] > 0, parts[ticks > 0] < 0
        if len(rises) >= 16 and rises.mean() > 0.98 and len(restarts) and restarts.mean() > 0.8:
            scale = 1000 ** math.ceil(math.log(judged(columns[end]).max() + 1, 1000))
            return end + 1 - first, seconds + columns[end] / scale
    return end - first, seconds


def is_gap_of(values: Series, clock: Series) -> bool:
    """Whether a column holds the steps of this clock, in any unit."""
    with np.errstate(all="ignore"):
        steps, head = np.diff(clock[:JUDGED_ROWS]), values[:JUDGED_ROWS]
        return any(
            correlation(steps, gaps, (steps > 0) & (steps < 4 * np.nanmedian(steps))) > 0.95
            for gaps in (head[1:], head[:-1])
            if np.isfinite(steps).any()
        )


def correlation(x: Series, y: Series, where: NDArray[np.bool_] | bool = True) -> float:
    """Over the places where both are numbers; 0 if there are few of those, or if either stands still."""
    both = where & (np.abs(x) < 1e30) & (np.abs(y) < 1e30)
    if both.sum() < 8:
        return 0.0
    x, y = x[both] - x[both].mean(), y[both] - y[both].mean()
    size = math.sqrt(x @ x) * math.sqrt(y @ y)
    return float(x @ y / size) if size > 0 else 0.0


def moves_with(x: Series, y: Series) -> float:
    """The correlation of two columns' steps, which a common trend does not raise."""
    with np.errstate(all="ignore"):
        return correlation(np.diff(x[:JUDGED_ROWS].real), np.diff(y[:JUDGED_ROWS].real))


def is_copy(ours: Series, theirs: Series) -> bool:
    """Whether two sides' columns agree to the last digit, even if their rows are out of step.

    It looks for runs of our values among theirs. The runs are long enough that chance would not repeat them.
    """
    ours, theirs = judged(ours), judged(theirs)
    _, counts = np.unique(np.diff(ours), return_counts=True)
    if len(counts) < 2:
        return False
    bits = -math.log2(float(((counts / counts.sum()) ** 2).sum()))  # of surprise in a step
    length = math.ceil((math.log2(len(theirs) + 1) + 10) / bits) + 1
    if length > min(32, len(ours) // 2, len(theirs)):
        return False
    runs = {theirs[at : at + length].tobytes() for at in range(len(theirs) - length + 1)}
    starts = range(0, len(ours) - length + 1, len(ours) // 256 + 1)
    return 2 * sum(ours[at : at + length].tobytes() in runs for at in starts) > len(starts)
