"""Finds the part of a capture that is a sum of sinusoids, at whatever times it was probed.

A fan or any other periodic thing makes such lines in the level. Steady motion past reflectors makes them in the power.
A few numbers fix them for good, so they are no secret. Lines are fitted to most of the rows, and judged on the rest.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg, signal

from ....device.terms import WINDOW
from ...coding.theory import Floats
from ..pairing import Pair
from .multipath import possible_powers

EVERYTHING = 8 * WINDOW  # as unseen bits: all that labels hold
_ROWS, _LEAST_ROWS = 4096, 96
_BATCH, _ROUNDS = 12, 6
_CANDIDATES = 96
_FINE_GRID = 32  # steps to a usual gap between irregular probes: lines are found up to 16 times the probing rate
_LARGEST_GRID = 2**19
_DOMINANT = 0.8  # with this share of the changes foretold, what is left is mostly the fit's own error
_DEVIATIONS = 3.5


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


def line_bits(pair: Pair) -> int:
    """What the lines in Alice's capture give away in 64 samples."""
    share = 0.0
    for part in _parts(pair):
        for column in np.unique(part.used[[len(part.used) // 3, 2 * len(part.used) // 3]]):
            for power in possible_powers(part.alice[:, [column]], part.kind):
                if (spread := power.std()) > 0 and share <= _DOMINANT:
                    series = (power[:, 0] - power.mean()) / spread
                    share = max(share, *(_share_in_lines(times, series, step) for times, step in _clocks(part)), 0)
    return EVERYTHING if share > _DOMINANT else math.ceil(-WINDOW / 2 * math.log2(1 - share))
