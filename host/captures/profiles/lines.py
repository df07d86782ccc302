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
from scipy import fft, linalg, ndimage, signal, stats

from ....device.terms import WINDOW
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .conditioning import levels_of
from .multipath import possible_powers
from .pauses import Mask, moving_rows
from .repeats import autocorrelation

EVERYTHING = 8 * WINDOW  # as unseen bits: all that labels hold
_ROWS, _LEAST_ROWS = 4096, 96
_BATCH, _ROUNDS = 12, 6
_CANDIDATES = 96
_FINE_GRID = 128  # steps to a usual gap between irregular probes: lines are found up to 64 times the probing rate
_LARGEST_GRID = 2**19
_DOMINANT = 0.8  # with this share of the changes foretold, what is left is mostly the fit's own error
_DEVIATIONS = 3.5
_COMB_DEVIATIONS = 5.5
_POOLED_CONTEXTS, _POOLED_LINES = 12, 12
_STRETCHES, _SHORTEST_STRETCH = 8, 256
_STRETCH_MEMORIES = 80  # sinusoids can bridge a short gap in smooth fading, so a stretch grows with its memory
_PROMINENCE = 3.5  # of a pooled peak over its surroundings; twelve contexts' noise gets there once in a million


def _waves(times: Floats, frequencies: Floats) -> Floats:
    phases = np.outer(times, frequencies)
    return np.hstack([np.cos(phases), np.sin(phases), np.ones((len(times), 1))])


def _solve(features: Floats, target: Floats) -> Floats:
    """Least squares, with a ridge that keeps lines solvable when they coincide."""
    gram = features.T @ features
    sizes = np.sqrt(np.diag(gram)) + 1e-6
    factor = linalg.cho_factor(gram / np.outer(sizes, sizes) + 1e-7 * np.eye(len(gram)))
    return np.asarray(linalg.cho_solve(factor, features.T @ target / sizes) / sizes)


def _peaks(times: Floats, left: Floats, step: float) -> Floats:
    """The strongest frequencies, in radians for each unit of time. Each is taken out before the next is chosen."""
    grid = np.bincount(np.round(times / step).astype(np.intp), left)
    size = fft.next_fast_len(4 * len(grid), real=True)
    spectrum = np.abs(fft.rfft(grid.astype(np.float32), size))
    peaks = np.concatenate([[np.argmax(spectrum)], signal.find_peaks(spectrum)[0]])
    frequencies = 2 * np.pi * peaks[np.argsort(-spectrum[peaks])[:_CANDIDATES]] / (size * step)
    waves, chosen = np.exp(1j * np.outer(frequencies, times)), []
    for _ in range(_BATCH):
        sizes = waves.conj() @ left / len(left)
        chosen.append(int(np.argmax(np.abs(sizes))))
        left = left - 2 * (sizes[chosen[-1]] * waves[chosen[-1]]).real
    return np.unique(frequencies[chosen])


def _refined(times: Floats, target: Floats, frequencies: Floats) -> Floats:
    """Two Gauss-Newton steps on all frequencies at once, none by more than a quarter of the resolution."""
    count, reach, centred = len(frequencies), np.pi / 2 / times.max(), times - times.mean()
    for _ in range(2):
        waves = _waves(times, frequencies)
        sizes = _solve(waves, target)
        slopes = centred[:, None] * (waves[:, :count] * sizes[count:-1] - waves[:, count:-1] * sizes[:count])
        frequencies = frequencies + np.clip(_solve(np.hstack([waves, slopes]), target)[-count:], -reach, reach)
    return frequencies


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
        frequencies = _refined(known, target, np.concatenate([frequencies, _peaks(known, left, step)]))
        sizes = _solve(waves := _waves(known, frequencies), target)
        left = target - waves @ sizes
        share = _foretold(series[held_out], _waves(times[held_out], frequencies) @ sizes)
        if share <= best + 0.005 or share > _DOMINANT:
            return max(share, best)
        best = share
    return 1.0  # more lines would foretell more still, and there is no telling how much


def _is_comb(times: Floats, series: Floats) -> bool:
    """Whether the two halves have the same fine spectrum, as with more lines than could be fitted one by one."""
    grid = np.bincount(np.round(times).astype(np.intp), series)
    halves = grid[: len(grid) // 2 * 2].reshape(2, -1)
    spectra = np.log(np.abs(fft.rfft(halves * signal.windows.tukey(halves.shape[1], 0.2))) ** 2 + 1e-30)
    shape = ndimage.uniform_filter1d(spectra.mean(axis=0), 33)
    fine = spectra - ndimage.median_filter(spectra, (1, 11))  # a median follows the sharp edge of fading's band
    ranks = stats.rankdata(fine, axis=1) / spectra.shape[1] - 0.5
    products = 12 * ranks[0] * ranks[1]  # each has a deviation of 1 by chance
    strongest_first = np.cumsum(products[np.argsort(-shape)])  # outside the fading's band there is only noise
    counts = [count for count in (len(products) >> shift for shift in range(5)) if count >= 64]
    return any(strongest_first[count - 1] > _COMB_DEVIATIONS * math.sqrt(1.2 * count) for count in counts)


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
        waves = _waves(times[rows], frequencies)
        left += ((series[rows] - waves @ _solve(waves, series[rows])) ** 2).sum() / (1 - waves.shape[1] / len(rows))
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


def _shares(pair: Pair, may_be_comb: bool) -> Iterator[float]:
    for part in _parts(pair):
        for series, (times, step) in itertools.product(_series(part), _clocks(part)):
            is_comb = may_be_comb and step == 1 and _is_comb(times, series)
            yield 1.0 if is_comb else _share_in_lines(times, series, step)
    part = pair.rows(slice(2 * _ROWS))
    contexts = sorted((np.flatnonzero(part.contexts == name) for name in np.unique(part.contexts)), key=len)[::-1]
    if len(contexts) >= _POOLED_CONTEXTS:
        for series, (times, step) in itertools.product(_series(part), _clocks(part)):
            yield _share_in_common_lines(times, series, step, contexts)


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
    contexts, counts = np.unique(pair.contexts, return_counts=True)
    rows = np.flatnonzero(pair.contexts == contexts[counts.argmax()])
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
