"""Finds the part of a capture that is a sum of sinusoids, at whatever times it was probed.

A fan or any other periodic thing makes such lines in the level. Steady motion past reflectors makes them in the power.
A few numbers fix them for good, so they are no secret. Lines are fitted to most of the rows, and judged on the rest.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from ....device.terms import WINDOW
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .combs import has_a_spiky_spectrum, repeats_its_spectrum
from .conditioning import levels_of
from .multipath import possible_powers
from .pauses import Mask, moving_rows
from .reflectors import hidden_sizes
from .repeats import autocorrelation
from .sinusoids import least_squares, refined, strongest, waves_at
from .sparsity import bits_saved_by_lines

EVERYTHING = 8 * WINDOW  # as unseen bits: all that labels hold
_ROWS, _LEAST_ROWS = 4096, 96
_COMB_ROWS = 32768  # the longer the stretch, the more lines it tells apart
_SHORT_ROWS = 1024  # up to here, too few rows are left out of the fit to judge it by
_FEWEST_ROWS, _SHORT_CONTEXTS = 32, 3  # a continuous spectrum needs so many rows to be fitted
_ALL_SAVED = 0.5  # bits a sample; lines that save so much over a continuous spectrum count as the whole
_BATCH, _ROUNDS = 12, 6
_FINE_GRID = 128  # steps to a usual gap between irregular probes: lines are found up to 64 times the probing rate
_LARGEST_GRID = 2**19
_DOMINANT = 0.8  # with this share of the changes foretold, what is left is mostly the fit's own error
_DEVIATIONS = 3.5
_POOLED_CONTEXTS, _POOLED_LINES = 12, 12
_STRETCHES, _SHORTEST_STRETCH = 8, 256
_STRETCH_MEMORIES = 80  # sinusoids can bridge a short gap in smooth fading, so a stretch grows with its memory
_PROMINENCE = 3.5  # of a pooled peak over its surroundings; twelve contexts' noise gets there once in a million


def _foretold(actual: Floats, predicted: Floats) -> float:
    """The largest share of the changes, over 1, 4 or 16 rows, that the prediction gets beyond chance."""
    best = 0.0
    for rows in (rows for rows in (1, 4, 16) if len(actual) >= 16 * rows):
        x, y = (
            np.diff(part[: len(part) // rows * rows].reshape(-1, rows).mean(axis=1)) for part in (actual, predicted)
        )
        if not (x.any() and y.any()):
            continue
        x, y = x / np.linalg.norm(x), y / np.linalg.norm(y)
        echoes = sum((x[lag:] @ x[:-lag]) * (y[lag:] @ y[:-lag]) for lag in range(1, len(x) // 16 + 1))
        correlation, chance = max(float(x @ y), 0), math.sqrt(max(1 + 2 * echoes, 1) / len(x))  # Bartlett's formula
        if correlation > _DEVIATIONS * chance or correlation**2 > _DOMINANT:
            best = max(best, correlation**2)
    return best


def _share_in_lines(times: Floats, series: Floats, step: float) -> float:
    held_out = np.zeros(len(series), np.bool_)
    held_out[2 * len(series) // 5 : 3 * len(series) // 5] = True
    known, target = times[~held_out], series[~held_out]
    frequencies, left, best = np.zeros(0), target - target.mean(), 0.0
    for _ in range(_ROUNDS):
        if 8 * len(frequencies) > len(target):
            break
        frequencies = refined(
            known, target, np.concatenate([frequencies, strongest(known, left, step, frequencies, _BATCH)])
        )
        sizes = least_squares(waves := waves_at(known, frequencies), target)
        left = target - waves @ sizes
        share = _foretold(series[held_out], waves_at(times[held_out], frequencies) @ sizes)
        if share <= best + 0.005 or share > _DOMINANT:
            return max(share, best)
        best = share
    return 1.0  # more lines would foretell more still, and there is no telling how much


def _share_in_common_lines(times: Floats, series: Floats, step: float, contexts: list[NDArray[np.intp]]) -> float:
    """Each context may have too few probes to show a line, but all have their lines at the same frequencies."""
    size, power = fft.next_fast_len(2 * round(times.max() / step) + 2, real=True), 0.0 * series[:1]
    for rows in contexts[:_POOLED_CONTEXTS]:
        own = series[rows] - series[rows].mean()
        grid = np.bincount(np.round(times[rows] / step).astype(np.intp), own / (np.linalg.norm(own) + 1e-300))
        power = power + np.abs(fft.rfft(grid.astype(np.float32), size)) ** 2
    prominence = power / (ndimage.uniform_filter1d(power, 129) + 1e-30)
    peaks = signal.find_peaks(prominence, _PROMINENCE)[0]
    peaks = peaks[np.argsort(-power[peaks])[: min(_POOLED_LINES, len(contexts[0]) // 8)]]
    below, at, above = (np.log(power[peaks + shift] + 1e-30) for shift in (-1, 0, 1))
    offsets = np.clip((below - above) / (2 * (below - 2 * at + above) - 1e-12), -0.5, 0.5)  # the top of a parabola
    frequencies, left, whole = 2 * np.pi * (peaks + offsets) / (size * step), 0.0, 1e-300
    for rows in (rows for rows in contexts[: 4 * _POOLED_CONTEXTS] if len(rows) > 4 * len(peaks) > 0):
        waves = waves_at(times[rows], frequencies)
        left += ((series[rows] - waves @ least_squares(waves, series[rows])) ** 2).sum() / (
            1 - waves.shape[1] / len(rows)
        )
        whole += series[rows].var() * len(rows)
    return max(1 - left / whole, 0) if left else 0.0


def _clocks(pair: Pair) -> Iterator[tuple[Floats, float]]:
    """The times by probe number and, if they are irregular, by the clock; each with a step that is fine enough."""
    numbers = (pair.positions - pair.positions.min()).astype(np.float64)
    if numbers.max() > 0:
        yield numbers, max(1.0, numbers.max() / _LARGEST_GRID)
    if pair.times is not None and np.ptp(pair.times) > 0:
        times = (pair.times - pair.times.min()) * max(numbers.max(), len(numbers)) / np.ptp(pair.times)
        if np.abs(times - numbers).max() > 0.01:
            yield times, max(1 / _FINE_GRID, times.max() / _LARGEST_GRID)


def _parts(pair: Pair) -> Iterator[Pair]:
    """The two busiest contexts; of a long one, its start and its end."""
    contexts, counts = np.unique(pair.contexts, return_counts=True)
    for context in contexts[np.argsort(-counts, kind="stable")[:2]]:
        rows = np.flatnonzero(pair.contexts == context)
        for part in [rows[:_ROWS], rows[-_ROWS:]][: (len(rows) >= _LEAST_ROWS) + (len(rows) > 1.5 * _ROWS)]:
            yield pair.rows(part)


def _series(pair: Pair) -> Iterator[Floats]:
    """Two of Alice's columns, in each unit in which they might be a sum of lines."""
    for column in np.unique(pair.used[[len(pair.used) // 3, 2 * len(pair.used) // 3]]):
        for power in possible_powers(pair.alice[:, [column]], pair.kind):
            if (spread := power.std()) > 0:
                yield (power[:, 0] - power.mean()) / spread


def _busiest_rows(pair: Pair) -> NDArray[np.intp]:
    contexts, counts = np.unique(pair.contexts, return_counts=True)
    return np.flatnonzero(pair.contexts == contexts[counts.argmax()])


def _shares_in_all_rows(part: Pair, may_be_comb: bool) -> Iterator[float]:
    """Of one context, by the tests that leave no rows out."""
    if len(part.alice) < _LEAST_ROWS:
        return
    for series, (times, step) in itertools.product(_series(part), _clocks(part)):
        if may_be_comb and step == 1 and has_a_spiky_spectrum(times, series):
            yield 1.0
        if len(part.alice) <= _SHORT_ROWS:
            yield bits_saved_by_lines(times, series, step) / _ALL_SAVED


def _is_all_reflectors(part: Pair) -> bool:
    """Of one column of one context. A true solution foretells nearly all, and Jakes's band edges up to 0.7."""
    powers = possible_powers(part.alice[:, part.used[[len(part.used) // 3]]], part.kind)
    sizes = hidden_sizes(part.positions, [power[:, 0] for power in powers])
    return sizes is not None and _foretold(*sizes) > _DOMINANT


def _shares_in_short_contexts(pair: Pair, contexts: list[NDArray[np.intp]]) -> Iterator[float]:
    """Too few contexts to pool, each too short to be judged alone. One may show lines by chance, but not two."""
    parts = [pair.rows(rows) for rows in contexts[:_SHORT_CONTEXTS] if _FEWEST_ROWS <= len(rows) < _LEAST_ROWS]
    trials = (itertools.product(_series(part), _clocks(part)) for part in parts if len(parts) > 1)
    saved = [
        max((bits_saved_by_lines(times, series, step) for series, (times, step) in each), default=0) for each in trials
    ]
    yield from sorted(bits / _ALL_SAVED for bits in saved)[-2:-1]


def _shares(pair: Pair, may_be_comb: bool) -> Iterator[float]:
    for part in _parts(pair):
        for series, (times, step) in itertools.product(_series(part), _clocks(part)):
            is_comb = may_be_comb and step == 1 and repeats_its_spectrum(times, series)
            yield 1.0 if is_comb else _share_in_lines(times, series, step)
    part = pair.rows(slice(2 * _ROWS))
    contexts = sorted((np.flatnonzero(part.contexts == name) for name in np.unique(part.contexts)), key=len)[::-1]
    if len(contexts) >= _POOLED_CONTEXTS:
        for series, (times, step) in itertools.product(_series(part), _clocks(part)):
            yield _share_in_common_lines(times, series, step, contexts)
    else:
        yield from _shares_in_short_contexts(part, contexts)
    if len(pair.alice):
        busiest = pair.rows(_busiest_rows(pair)[:_COMB_ROWS])
        yield from _shares_in_all_rows(busiest, may_be_comb)
        if may_be_comb and _is_all_reflectors(busiest):
            yield 1.0


def _all_shares(pair: Pair, moving: Mask | None) -> Iterator[float]:
    """Pauses hide lines: a fan turns on while it is not seen, and a robot that stops goes on from where it was.

    Their edges leave ripples in the spectrum, which could pass for a comb.
    """
    yield from _shares(pair, moving is None)
    if moving is not None:
        clock_stopped = dataclasses.replace(pair, positions=pair.positions - np.cumsum(~moving), times=None)
        yield from _shares(pair.rows(moving), False)
        yield from _shares(clock_stopped.rows(moving), True)


def _stretches(pair: Pair, moving: Mask | None) -> list[Pair]:
    """A few short stretches in motion, spread over the busiest context."""
    rows = _busiest_rows(pair)
    in_motion = np.ones(len(rows), np.bool_) if moving is None else moving[rows]
    if in_motion.sum() < _SHORTEST_STRETCH:
        return []
    column = pair.used[[len(pair.used) // 3]]
    levels = levels_of(pair.alice[rows[in_motion][:_ROWS]][:, column], pair.kind)[:, 0]
    memory = int(np.argmax([*(autocorrelation(levels) < 0.5), True]))
    length = max(_SHORTEST_STRETCH, _STRETCH_MEMORIES * memory)
    runs = np.split(rows[in_motion], np.flatnonzero(np.diff(np.flatnonzero(in_motion)) > 1) + 1)
    parts = [run[at : at + length] for run in runs for at in range(0, len(run) - length // 2, length)]
    return [pair.rows(part) for part in parts[:: max(math.ceil(len(parts) / _STRETCHES), 1)]]


def _is_all_lines(stretch: Pair) -> bool:
    trials = itertools.product(_series(stretch), _clocks(stretch))
    return any(_share_in_lines(times, series, step) > _DOMINANT for series, (times, step) in trials)


def _passing_bits(pair: Pair, moving: Mask | None) -> float:
    """For lines that drift, start afresh or come and go. One stretch of them may be chance; half take everything."""
    found = [_is_all_lines(stretch) for stretch in _stretches(pair, moving)]
    return 2 * EVERYTHING * sum(found) / len(found) if sum(found) > 1 else 0


def line_bits(pair: Pair) -> int:
    """What the lines in Alice's capture give away in 64 samples."""
    most, moving = 0.0, moving_rows(pair)
    for share in _all_shares(pair, moving):
        if (most := max(most, share)) > _DOMINANT:
            return EVERYTHING
    return min(math.ceil(-WINDOW / 2 * math.log2(1 - most) + _passing_bits(pair, moving)), EVERYTHING)
