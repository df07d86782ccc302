"""Turns a file's clocks into seconds, and its counters into numbers that do not wrap."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .names import Meaning, time_unit
from .patterns import Series, is_whole, judged
from .sheet import Field

_NEAR = 64  # a step up to this size is an ordinary loss of packets
# Unix time has ten digits of seconds from 2001 to 2286.
_UNIX_SECONDS = 1e9, 1e10
# The years 2000 to 2099, in days as spreadsheets and as MATLAB count them.
_SERIAL_DAYS = (36526, 73051), (730486, 767011)
_DAY = 86400.0


def _round_periods(top: float) -> list[float]:
    """The least power of two, power of ten and span of a clock's dial that lie above `top`."""
    top = max(top, 1)
    dials = [dial for dial in (60, 3600, 86400) if dial > top][:1]
    return [2.0 ** (math.floor(math.log2(top)) + 1), 10.0 ** (math.floor(math.log10(top)) + 1), *dials]


def unwrapped_counters(counters: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Several radios' whole-number counters, with one period for all and their starts brought as close as it allows."""
    trusted = []
    for counter in counters:
        steps = np.abs(np.diff(counter))
        near = steps <= _NEAR * max(np.median(steps), 1) if len(steps) else steps > 0
        # A garbled number is far from both of its neighbours.
        trusted.append(np.r_[near, False] | np.r_[False, near] if near.any() else np.ones(len(counter), np.bool_))
    low = min(int(counter[good].min()) for counter, good in zip(counters, trusted, strict=True))
    top = max(int(counter[good].max()) for counter, good in zip(counters, trusted, strict=True))
    usual = min(_round_periods(top)[:2])
    period = int(usual) if usual - top <= _NEAR // 8 else top + 1 - min(low, 1)
    result, wrapped = [], False
    for counter, good in zip(counters, trusted, strict=True):
        steps = np.diff(counter[good], prepend=counter[good][0])
        turns = np.zeros(len(counter), np.int64)
        if np.median(np.abs(steps)) <= period / 8 and (steps < -period / 2).any():  # else shuffled, or never wrapped
            turns[good], wrapped = (steps < -period / 2).astype(np.int64) - (steps > period / 2), True
        result.append(counter + period * np.cumsum(turns))
    starts = [int(numbers[good][0]) for numbers, good in zip(result, trusted, strict=True)]
    return [n + wrapped * period * round((starts[0] - start) / period) for n, start in zip(result, starts, strict=True)]


def _unit_of(field: Field, values: Series) -> float:
    """Where neither format nor name tells, a date shows by its size, or else probes are 2 ms to 2 s apart."""
    if unit := field.unit or time_unit(field.name):
        return unit
    start, step = float(np.median(judged(values))), float(np.median(np.abs(np.diff(judged(values)))))
    if any(first <= start < last for first, last in _SERIAL_DAYS) and step * _DAY < 20 and not is_whole(values):
        return _DAY
    for unit in 1.0, 1e-3, 1e-6, 1e-9:
        # Ten digits that rise by thousands are a 32-bit count of microseconds.
        if _UNIX_SECONDS[0] <= start * unit < _UNIX_SECONDS[1] and (unit < 1 or step < 2000):
            return unit
    return 1.0 if step < 2 or not is_whole(values) else 1e-3 if step < 2000 else 1e-6


def _seconds(field: Field) -> Series | None:
    known = np.flatnonzero(np.abs(field.values) < 1e20)
    if len(known) > 2:  # a garbled time lies far from both of its neighbours, and they lie close together
        steps = np.diff(field.values[known].real)
        far = np.abs(steps) > _NEAR**2 * np.median(np.abs(steps)) + 1
        known = known[~(np.r_[True, far] & np.r_[far, True] & np.r_[True, steps[1:] * steps[:-1] < 0, True])]
    if len(known) < max(2, 0.9 * len(field.values)):
        return None
    values = np.interp(np.arange(len(field.values)), known, field.values[known].real)
    if field.meaning is Meaning.GAP:
        values = np.cumsum(values)
    unit, steps = _unit_of(field, values), np.diff(values, prepend=values[0])
    if (falls := steps < -np.ptp(values) / 2).any():
        period = min(_round_periods(float(values.max())))
        if period + steps[falls].min() > _NEAR * np.median(np.abs(steps)):  # a restart, or a period that is not round
            period = float(np.median(np.abs(steps)) - steps[falls].min())
        values = values + period * np.cumsum(falls)
    return np.asarray(values * unit)


def probe_times(clocks: list[Field]) -> tuple[Series | None, list[Field]]:
    """Each probe's time from the first of these columns that keeps rising, and the columns that gave it."""
    candidates = [(field, [field]) for field in clocks if field.meaning is Meaning.TIME][:8]
    parts = {unit: field for field, _ in reversed(candidates) if (unit := time_unit(field.name))}
    # Hours, minutes and so on may each have a column. Then all but the largest stay below the unit above them.
    units = sorted(parts)
    with np.errstate(all="ignore"):
        if len(units) > 1 and all(
            (judged(parts[unit].values) * unit <= above).all() for unit, above in itertools.pairwise(units)
        ):
            total = np.asarray(sum(field.values * unit for unit, field in parts.items()))
            candidates.insert(0, (Field("", total, known=Meaning.TIME, unit=1.0), list(parts.values())))
    candidates += [(field, [field]) for field in clocks if field.meaning is Meaning.GAP][:1]
    for field, used in candidates:
        if (seconds := _seconds(field)) is not None and np.mean(np.diff(seconds) > 0) > 0.8:
            return seconds, used
    return None, []
